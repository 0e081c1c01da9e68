"""The option `derivative_test`: a problem's derivatives against differences, near the start."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from meritlag.diagnosis.differences import Claim, Mismatch, Site
from meritlag.diagnosis.vocabulary import Vocabulary
from meritlag.linalg.arrays import Indices, Vector, scatter
from meritlag.model.inputs import Inputs
from meritlag.options.fields import Options
from meritlag.problem import Problem
from meritlag.run.log import SUMMARY_LEVEL, Log

MOST_LISTED = 20
# Zeros and equal entries of a start hide mistakes, so the point moves by this share of each size,
# and by less while the model is undefined there.
SHIFT = 0.1
RETREATS = (1.0, 1e-3, 1e-6, 1e-12, 0.0)


def check_derivatives(problem: Problem, inputs: Inputs, options: Options, log: Log) -> None:
    """Write the wrong entries to the log. If that is silent, warn of them."""
    if options.derivative_test == "none":
        return
    lines, is_alarming = _report(problem, inputs, options)
    log.tell("\n".join([*lines, ""]))
    if is_alarming and options.print_level < SUMMARY_LEVEL:
        warnings.warn("\n".join(lines), stacklevel=3)


def _report(problem: Problem, inputs: Inputs, options: Options) -> tuple[list[str], bool]:
    functions = _Functions(problem)
    if (site := _site(functions, inputs, options.point_perturbation_radius)) is None:
        return ["The derivatives were not checked: the model is undefined near the start."], True
    test, notes = _Test(functions, site, options.derivative_test_tol), []
    orders = [] if options.derivative_test == "only-second-order" else [test.first_order()]
    if options.derivative_test != "first-order":
        if options.hessian == "exact" and (pattern := problem.hessian_pattern()) is not None:
            orders.append(test.second_order(pattern))
        else:
            notes.append("Second derivatives were not checked, since the solve uses none.")
    if not orders:
        return notes, False
    wrong = list(islice(chain(*orders), MOST_LISTED + 1))
    if undecided := sum(claim.undecided for claim in test.claims):
        notes.append(f"Rounding, noise or a kink left {undecided:,} comparison(s) open.")
    if not wrong:
        return ["No errors detected by derivative checker.", *notes], False
    count = f"over {MOST_LISTED}" if len(wrong) > MOST_LISTED else len(wrong)
    return [*wrong[:MOST_LISTED], f"Derivative checker detected {count} error(s).", *notes], True


class _Functions:
    """The rows and then the objective, as one vector. None stands for undefined."""

    def __init__(self, problem: Problem):
        self.problem, n, m = problem, problem.n, problem.m
        rows, columns = (np.asarray(each, np.intp) for each in problem.jacobian_pattern() or ())
        self.rows, self.columns = np.append(rows, np.full(n, m)), np.append(columns, np.arange(n))

    def evaluate(self, x: Vector) -> tuple[Vector, Vector] | None:
        """Return the values, and the slopes at `rows` and `columns`."""
        try:
            f, g, gradient, jacobian = self.problem.evaluate(x)
        except Exception:
            return None
        values = np.append(g, f)
        return (values, np.append(jacobian, gradient)) if np.isfinite(values).all() else None

    def values(self, x: Vector) -> Vector | None:
        return None if (both := self.evaluate(x)) is None else both[0]

    def gradient(self, x: Vector, weights: Vector) -> Vector | None:
        if (both := self.evaluate(x)) is None:
            return None
        gradient = scatter(self.columns, both[1] * weights[self.rows], x.size)
        return gradient if np.isfinite(gradient).all() else None


def _site(functions: _Functions, inputs: Inputs, radius: float | None) -> Site | None:
    n, rng = functions.problem.n, np.random.default_rng(0)
    lower, upper = inputs.lower[:n], inputs.upper[:n]
    start = np.clip(inputs.x0, lower, upper)
    # A start of 0 gives no size, but two bounds do.
    widths = upper - lower
    sizes = np.where(start != 0, abs(start), np.where(widths < np.inf, widths, 1.0))
    sizes = np.minimum(sizes, widths)
    shift = rng.uniform(0.5, 1, n) * (SHIFT * sizes if radius is None else radius)
    shift = np.minimum(shift, widths / 2) * np.where(upper - start >= start - lower, 1, -1)
    for share in RETREATS:
        x = np.clip(start + share * shift, lower, upper)
        if functions.evaluate(x) is not None:
            # Unequal shares keep two mistakes within a group from cancelling.
            sizes = np.maximum(abs(x), sizes * (share or 1.0)) * rng.uniform(0.5, 1, n)
            return Site(x, np.minimum(sizes, widths), lower, upper)
    return None


def _matrix(entries: Vector, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    from scipy.sparse import csc_array  # a solve without the test never needs it

    return csc_array((entries, (rows, columns)), shape)


class _Test:
    def __init__(self, functions: _Functions, site: Site, tolerance: float):
        self._functions, self._site, self._tolerance = functions, site, tolerance
        self._problem = problem = functions.problem
        self._words = Vocabulary(problem)
        self._free = np.flatnonzero(site.lower < site.upper)
        evaluated = functions.evaluate(site.x)
        assert evaluated is not None
        self._values, slopes = evaluated
        self._slopes = _matrix(
            slopes, functions.rows, functions.columns, (problem.m + 1, problem.n)
        )
        self.claims: list[Claim] = []

    def first_order(self) -> Iterator[str]:
        claim = self._claim(self._functions.values, self._slopes, abs(self._values))
        self.claims.append(claim)
        for mismatch in claim.mismatches(self._free):
            yield self._describe(mismatch, mismatch.row, [mismatch.variable])

    def second_order(self, pattern: Any) -> Iterator[str]:
        """Try the sum of all functions, each in a unit of its own, and then trace each mistake."""
        spans = abs(self._slopes) @ self._site.sizes
        spans = np.where((spans > 0) & (spans < np.inf), spans, 1.0)
        weights = np.random.default_rng(1).uniform(0.5, 1, spans.size) / spans
        self.claims.append(claim := self._hessian_claim(pattern, weights))
        traced, listed = set(), set()
        for variable in (mismatch.variable for mismatch in claim.mismatches(self._free)):
            if variable in traced:
                continue
            traced.add(variable)
            for function, found in self._traced(pattern, weights, np.arange(spans.size), variable):
                pair = sorted((found.row, variable))
                if (function, *pair) not in listed:
                    listed.add((function, *pair))
                    yield self._describe(found, function, pair)

    def _traced(
        self, pattern: Any, weights: Vector, among: Indices, variable: int
    ) -> Iterator[tuple[int, Mismatch]]:
        """Halve the functions until one whose Hessian is wrong in this column stands alone."""
        chosen = np.zeros(weights.size)
        chosen[among] = weights[among] if among.size > 1 else 1.0
        found = list(self._hessian_claim(pattern, chosen).mismatches(np.array([variable])))
        if among.size == 1:
            yield from ((int(among[0]), mismatch) for mismatch in found)
        elif found:
            for half in reversed(np.array_split(among, 2)):  # the objective first
                yield from self._traced(pattern, weights, half, variable)

    def _hessian_claim(self, pattern: Any, weights: Vector) -> Claim:
        rows, columns = (np.asarray(each, np.intp) for each in pattern)
        try:
            entries = np.array(self._problem.hessian(self._site.x, weights[-1], weights[:-1]))
        except Exception:
            entries = np.full(rows.size, np.nan)
        off, n = rows != columns, self._problem.n
        places = np.append(rows, columns[off]), np.append(columns, rows[off])
        matrix = _matrix(np.append(entries, entries[off]), *places, (n, n))
        terms = abs(self._slopes).T @ weights
        return self._claim(lambda x: self._functions.gradient(x, weights), matrix, terms)

    def _claim(self, function: Any, matrix: Any, terms: Vector) -> Claim:
        sums = (np.nan_to_num(each, posinf=0) for each in (terms, abs(matrix) @ abs(self._site.x)))
        return Claim(self._site, function, matrix, np.add(*sums), self._tolerance)

    def _describe(self, mismatch: Mismatch, function: int, variables: list[int]) -> str:
        words, is_row = self._words, function < self._problem.m
        unit = (words.row_units[function] if is_row else 1) / words.variable_units[variables].prod()
        kind = "slope" if len(variables) == 1 else "second derivative"
        return (
            f"* The {kind} of {words.row(function) if is_row else 'the objective'} in "
            f"{' and '.join(map(words.variable, variables))} is given as "
            f"{mismatch.claimed * unit:.6g}, but differences give {mismatch.measured * unit:.6g}."
        )
