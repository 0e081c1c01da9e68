"""An MX problem whose maps go to the kernels. CasADi keeps the rest, and the chain rule joins them.

The vector u holds x, the maps' results, their arguments, and last a 0 that depends on nothing.
"""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.graph.buffered import BufferedFunction
from casadi_bridge.graph.by_casadi import CasadiProblem
from casadi_bridge.graph.functions import NlpFunctions
from casadi_bridge.graph.jacobian import entries
from casadi_bridge.graph.maps import Cut, cut_at_maps
from casadi_bridge.graph.oracle import make_oracle
from casadi_bridge.graph.stages import Stages, Unsuited
from casadi_bridge.settings import Settings
from meritlag.linalg.arrays import Indices, Vector, is_finite
from meritlag.linalg.chain_rule import Congruence, Product, Slopes
from meritlag.linalg.sparse import Pattern
from meritlag.tapes import FaultReport, Output, as_column

# With more results for each variable that a map reads, derivatives in the results could be far
# denser than those in x.
MOST_RESULTS = 4


def with_maps_in_kernels(
    functions: NlpFunctions, on_fault: FaultReport | None
) -> MappedProblem | None:
    """Return None for a problem that has no maps to suit."""
    cut = cut_at_maps(functions.oracle) if functions.are_plain("MXFunction") else None
    try:
        return cut and MappedProblem(functions, on_fault, cut)
    except Unsuited:
        return None


class _Usage:
    """Counts and times the blocks that it guards."""

    calls, seconds = 0, 0.0

    def __enter__(self) -> None:
        self._start = perf_counter()

    def __exit__(self, *_: Any) -> None:
        self.calls += 1
        self.seconds += perf_counter() - self._start


class MappedProblem(CasadiProblem):
    """Products with the Hessian and slopes in p are still CasADi's, on the whole graph."""

    def __init__(self, functions: NlpFunctions, on_fault: FaultReport | None, cut: Cut):
        super().__init__(functions, on_fault)
        self._usage = {name: _Usage() for name in ("nlp_g", "nlp_jac_g", "nlp_hess_l")}
        self.evaluators += self._usage.items()
        n, self._outer_size = self.n, cut.outer["x"].numel()
        self._size = size = self._outer_size + cut.arguments.numel() + 1
        self._u, self._is_current = np.zeros(size), False

        moving, variables = self._read_arguments(cut)
        self._maps = self._stages(cut, moving, variables)
        rows, columns = np.concatenate((np.arange(n), moving)), np.r_[np.arange(n), variables]
        direct = Pattern(rows, columns, (size, n))
        own = self._joined([each.jacobian_pattern(size - 1) for each in self._maps])
        self._of_results = Product(own, Slopes(direct))
        parts = direct, self._of_results.pattern
        self._t_pattern = self._joined([(part.rows, part.columns) for part in parts], n)
        self._t, self._direct = np.ones(self._t_pattern.count), direct.count
        # Or these megabytes would lie idle below CasADi's.
        del self._of_results.pattern, parts, direct, own, rows, columns, moving, variables

        self._outer = CasadiProblem(NlpFunctions(make_oracle(cut.outer), Settings()), None)
        self._outer_pattern = Pattern(*self._outer.jacobian_pattern(), (self.m, size))
        self._jacobian = Product(self._outer_pattern, Slopes(self._t_pattern))
        self._outer_gradient = np.zeros(size)
        self._read_factors()

    def _prepare(self) -> None:
        """CasADi's Jacobian of the whole graph is never built."""

    def set_parameters(self, p: Vector) -> None:
        super().set_parameters(p)
        self._outer.set_parameters(p)
        self._read_factors()

    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        return _positions(self._jacobian.pattern)

    def evaluate(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        with self._usage["nlp_jac_g"]:
            f, g = self._linearize(x)
            gradient = self._t_pattern.transpose_times(self._t, self._outer_gradient)
            jacobian = self._jacobian(self._outer_jacobian, self._t)
        self._report("nlp_first_order", [np.array([f]), g, gradient, jacobian], self._jacobian)
        return f, g, gradient, jacobian

    def values(self, x: Vector) -> tuple[float, Vector] | None:
        with self._usage["nlp_g"]:
            self._visit(x)
            for stages in self._maps:
                stages.values(self._u)
            at = self._u[: self._outer_size]
            f, g = self._outer.values(at) or self._outer.evaluate(at)[:2]
        self._report("nlp_values", [np.array([f]), g])
        return f, g

    def hessian_pattern(self) -> tuple[Indices, Indices]:
        return _positions(self._second_order.pattern)

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        congruence, u = self._second_order, self._u
        with self._usage["nlp_hess_l"]:
            if not (self._is_current and np.array_equal(x, u[: self.n])):
                self._linearize(x)
            weights = weight * self._outer_gradient
            self._outer_pattern.add_transpose_times(self._outer_jacobian, lam, weights)
            pieces = [self._outer.hessian(u[: self._outer_size], weight, lam)]
            pieces += [piece for stages in self._maps for piece in stages.hessian(u, weights)]
            found = congruence(np.concatenate(pieces), self._t)
        self._report("nlp_hessian", [found], congruence)
        return found

    def has_second_derivatives(self, as_product: bool = False) -> bool:
        return self._builds("_hessian_product" if as_product else "_second_order")

    @cached_property
    def _second_order(self) -> Congruence:
        own = [each.hessian_pattern(self._size - 1) for each in self._maps]
        pattern = self._joined([self._outer.hessian_pattern(), *own])
        return Congruence(pattern, Slopes(self._t_pattern))

    def _read_arguments(self, cut: Cut) -> tuple[Indices, Indices]:
        """Return the places of those that depend on x, and the one variable behind each."""
        rows, variables = entries(ca.jacobian_sparsity(cut.arguments, cut.x))
        slopes = ca.densify(ca.jtimes(cut.arguments, cut.x, ca.MX.ones(*cut.x.shape)))
        if not rows.size or np.bincount(rows).max() > 1 or ca.depends_on(slopes, cut.x):
            raise Unsuited
        function = ca.Function("arguments", [cut.x, cut.p], [cut.arguments])
        self._arguments = BufferedFunction(function, (self._x, self._p))
        self._factors: Any = ca.Function("factors", [cut.p], [slopes[rows.tolist()]])
        return self._outer_size + rows, variables

    def _read_factors(self) -> None:
        self._is_current = False
        if self._factors is not None:
            factors = BufferedFunction(self._factors, [self._p])
            factors.run()
            self._t[self.n : self._direct] = factors.outputs[0]
            if not self._factors.nnz_in(0):
                self._factors = None

    def _stages(self, cut: Cut, moving: Indices, variables: Indices) -> list[Stages]:
        behind = np.full(self._size, -1)
        behind[moving] = variables
        found, next_result, next_argument = [], self.n, self._outer_size
        for stage, count, outputs in cut.maps:
            sizes = [stage.nnz_out(i) for i in range(stage.n_out())]
            results = _places(next_result, count, [sizes[i] for i in outputs])
            arguments = _places(next_argument, count, [*map(stage.nnz_in, range(stage.n_in()))])
            next_result, next_argument = next_result + results.size, next_argument + arguments.size
            read = behind[arguments]
            if results.size > MOST_RESULTS * np.count_nonzero(np.bincount(read[read >= 0])):
                raise Unsuited
            used = np.concatenate([sum(sizes[:i]) + np.arange(sizes[i]) for i in outputs])
            found.append(Stages(stage, arguments, read.max(axis=0) >= 0, results, used))
        return found

    def _joined(self, parts: list[tuple[Indices, Indices]], width: int | None = None) -> Pattern:
        rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return Pattern(rows, columns, (self._size, width or self._size))

    def _visit(self, x: Vector) -> None:
        self._is_current = False
        self._x[:] = self._u[: self.n] = x
        self._arguments.run()
        self._u[self._outer_size : -1] = self._arguments.outputs[0]

    def _linearize(self, x: Vector) -> tuple[float, Vector]:
        """Set T and the outer problem's slopes."""
        self._visit(x)
        u, t, size = self._u, self._t, self._outer_size
        own = np.concatenate([piece for stages in self._maps for piece in stages.jacobian(u)])
        t[self._direct :] = self._of_results(own, t)
        f, g, self._outer_gradient[:size], self._outer_jacobian = self._outer.evaluate(u[:size])
        self._is_current = True
        return f, g

    def _report(
        self, name: str, found: list[Vector], last: Product | Congruence | None = None
    ) -> None:
        if self._on_fault and not all(map(is_finite, found)):
            outputs: list[Output] = list(map(as_column, found))
            if last:
                outputs[-1] = found[-1], *_positions(last.pattern)
            self._on_fault(name, outputs)


def _places(start: int, count: int, sizes: list[int]) -> Indices:
    """Return a row for each stage, where matrices with a column for each lie end to end."""
    starts = start + count * np.cumsum([0, *sizes])
    blocks = (np.arange(a, b).reshape(count, -1) for a, b in pairwise(starts) if b > a)
    return np.hstack([np.zeros((count, 0), np.intp), *blocks])


def _positions(pattern: Pattern) -> tuple[Indices, Indices]:
    return pattern.rows.astype(np.intp), pattern.columns.astype(np.intp)
