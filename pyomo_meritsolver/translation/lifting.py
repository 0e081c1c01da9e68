"""Derivatives of a translated model in its parameters, without translating it again.

The constants that depend on a parameter are lifted into variables, after the n true ones. Only the
terms that hold such a constant are kept, so the work is in proportion to them.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from meritlag.linalg.arrays import Indices, Mask, Vector
from meritlag.sensitivity.point import NoSensitivity
from pyomo_meritsolver.translation.constants import Constants
from pyomo_meritsolver.translation.external import External
from pyomo_meritsolver.translation.folding import VARIABLE
from pyomo_meritsolver.translation.problem import TermProblem
from pyomo_meritsolver.translation.terms import Group, Tape, Terms

_TESTS = {"less", "at_most", "equal", "unequal", "both"}


class Derivatives:
    """Those of some terms at a point. Row 0 is the terms' objective."""

    def __init__(self, terms: Terms, constants: Sequence[float], at: Vector):
        self._at, self._n = at, terms.n
        shift = np.array([1, 0, 0])  # A gradient is dense, so the objective moves down a row.
        groups = [group._replace(rows=group.rows + 1) for group in terms.groups]
        shifted = Terms(terms.offsets[:0], terms.linear + shift, groups, terms.n, terms.m + 1)
        problem = self._problem = TermProblem(shifted, [], [])
        problem.set_parameters(
            problem.parameters(constants, np.ones(terms.m + 2), np.ones(terms.n))
        )
        slopes = problem.evaluate(at)[3]
        self.jacobian = csr_array((slopes, problem.jacobian_pattern()), (terms.m + 1, terms.n))

    def hessian(self, weights: Vector) -> Any:
        """Return that of the rows' weighted sum. Only its off-diagonal blocks are to be used."""
        problem = self._problem
        if any(each.hessian_is_too_large() for each in problem._groups):
            raise NoSensitivity("Too many parameters sit in one nonlinear term. Ask for fewer.")
        entries = problem.hessian(self._at, 0.0, weights)
        triangle = csr_array((entries, problem.hessian_pattern()), (self._n, self._n))
        return triangle + triangle.T


class Dependence:
    """Which constants move with which parameters, and how fast."""

    def __init__(self, constants: Constants, parameters: Sequence[Any]):
        self._constants, self._count = constants, len(parameters)
        column = {id(parameter): k for k, parameter in enumerate(parameters)}
        sources = constants._sources.items()
        self._seeds = {slot: column[id(source)] for slot, source in sources if id(source) in column}
        moving = set(self._seeds)
        self._formulas = {}
        for slot, (op, args) in constants._formulas.items():
            if not moving.isdisjoint(args) and op not in _TESTS:
                moving.add(slot)
                self._formulas[slot] = op, args
        self.moving: Mask = np.zeros(len(constants.values), bool)
        self.moving[list(moving)] = True

    def folded(self) -> Mask:
        """Say which parameters left the translation in places, as a factor of 0 does."""
        answers = self._constants._answers.items()
        lost = {slot for (slot, number), was in answers if was and number in (0, 1)}
        for slot, (_, args) in reversed(self._formulas.items()):
            if slot in lost:
                lost.update(args)
        folded = np.zeros(self._count, bool)
        folded[[column for slot, column in self._seeds.items() if slot in lost]] = True
        return folded

    def slopes(self) -> Any:
        """Return the sparse derivative of each constant in each parameter."""
        constants, size, seeds = self._constants, self.moving.size, self._seeds
        total = step = coo_array(
            (np.ones(len(seeds)), (list(seeds), list(seeds.values()))), (size, self._count)
        ).tocsr()
        if not self._formulas:
            return total
        kinds: defaultdict[tuple[Any, int], list[tuple[int, ...]]] = defaultdict(list)
        for slot, (op, args) in self._formulas.items():
            kinds[op, len(args)].append((slot + 1, *args))
        groups = [_formula_group(op, np.array(kinds[op, k]), constants.one) for op, k in kinds]
        none = np.zeros((0, 3), np.intp)
        terms = Terms(none[:, :2], none, groups, 0, size)
        partials = self.derivatives(terms, np.zeros(0)).jacobian[1:]
        while (step := partials @ step).nnz:  # The chain rule, one level of nesting at a time.
            total = total + step
        return total

    def derivatives(self, terms: Terms, x: Vector) -> Derivatives:
        """Return the derivatives in x followed by the constants. Those in x alone are partial."""
        n, moving, one = terms.n, self.moving, self._constants.one
        rows, slots = terms.offsets[moving[terms.offsets[:, 1]]].T
        linear = np.column_stack((rows, np.full(rows.size, one), n + slots))
        rows, slots, columns = terms.linear[moving[terms.linear[:, 1]]].T[:, :, None]
        identity = Tape(((VARIABLE,),), (0,))
        groups = [Group([identity], columns, columns[:, :0], rows, slots), *terms.groups]
        lifted = [each for group in groups if (each := self._lifted(group, n))]
        values = self._constants.values
        terms = Terms(terms.offsets, linear, lifted, n + moving.size, terms.m)
        return Derivatives(terms, values, np.concatenate((x, values)))

    def _lifted(self, group: Group, n: int) -> Group | None:
        slots = np.hstack((group.constants, group.coefficients))
        copies = np.asarray(self.moving[slots].any(axis=1))
        if not copies.any():
            return None
        lifter = _Lifter(group, copies, self.moving, n, self._constants.one)
        tapes = [lifted for tape in group.tapes if (lifted := lifter.lift(tape))]
        count = np.count_nonzero(copies)
        arrays = (np.array(each, np.intp).reshape(-1, count).T.copy() for each in lifter.kept)
        return Group(tapes, *arrays)


def _formula_group(op: str | External, lines: Indices, one: int) -> Group:
    """Each line holds a row, then the slots of the operands."""
    tape = Tape(((op, *(~k for k in range(lines.shape[1] - 1))),), (0,))
    return Group([tape], lines[:, :0], lines[:, 1:], lines[:, :1], np.full((len(lines), 1), one))


class _Lifter:
    """Rewrites a group's tapes in turn. Each input is a vector with an entry for each copy."""

    def __init__(self, group: Group, copies: Mask, moving: Mask, n: int, one: int):
        arrays = group.columns, group.constants, group.rows, group.coefficients
        self._inputs = [iter(array[copies].T) for array in arrays]
        self._moving, self._n, self._one = moving, n, one
        self.kept: list[list[Indices]] = [[], [], [], []]
        """The columns, constants, rows and coefficients of the lifted tapes."""

    def lift(self, tape: Tape) -> Tape | None:
        """Return None for a tape in which nothing moves."""
        old_columns, old_constants, old_rows, old_coefficients = self._inputs
        steps: list[tuple[Any, ...]] = []
        place: list[int] = []
        columns, constants, coefficients, outputs = [], [], [], []

        def variable(at: Indices) -> int:
            columns.append(at)
            steps.append((VARIABLE,))
            return len(steps) - 1

        def operand(old: int) -> int:
            if old >= 0:
                return place[old]
            if self._moving[slots := next(old_constants)].any():
                return variable(self._n + slots)
            constants.append(slots)
            return -len(constants)

        for op, *operands in tape.steps:
            if op == VARIABLE:
                variable(next(old_columns))
            else:
                steps.append((op, *[operand(old) for old in operands]))
            place.append(len(steps) - 1)
        for output in tape.outputs:
            last, slots = place[output], next(old_coefficients)
            if self._moving[slots].any():
                steps.append(("product", last, variable(self._n + slots)))
                last, slots = len(steps) - 1, np.full_like(slots, self._one)
            outputs.append(last)
            coefficients.append(slots)
        rows = [next(old_rows) for _ in outputs]
        if len(steps) == len(tape.steps):
            return None
        for kept, own in zip(self.kept, (columns, constants, rows, coefficients), strict=True):
            kept += own
        return Tape(tuple(steps), tuple(outputs))
