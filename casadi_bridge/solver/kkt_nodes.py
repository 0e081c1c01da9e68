"""The core's active set and KKT solve, as nodes of a CasADi graph."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse import coo_array

from casadi_bridge.graph.jacobian import entries
from casadi_bridge.settings import Settings
from casadi_bridge.solver.lifetime import Lease
from meritlag.linalg.arrays import Vector
from meritlag.sensitivity.point import KktPoint, NoSensitivity
from meritlag.sensitivity.system import ActiveSystem


class _Numeric(ca.Callback):
    """Takes its one output from `evaluate`, and derivatives from the same as an `expression`."""

    def __init__(
        self,
        shapes: list[ca.Sparsity],
        evaluate: Callable[..., Any],
        expression: Callable[..., Any],
    ):
        super().__init__()
        *self._input_shapes, self._output_shape = shapes
        self._evaluate, self._expression = evaluate, expression
        self.construct(f"core_{evaluate.__name__}", {})

    @cached_property
    def _twin(self) -> ca.Function:
        inputs = self.mx_in()
        return ca.Function("twin", inputs, [self._expression(*inputs)])

    def get_n_in(self) -> int:
        return len(self._input_shapes)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._input_shapes[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self._output_shape

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        if results[0]:
            given = (bytes(memory or 8 * self.nnz_in(i)) for i, memory in enumerate(arguments))
            np.frombuffer(results[0])[:] = np.ravel(self._evaluate(*given), order="F")
        return 0

    def has_jac_sparsity(self, output: int, given: int) -> bool:
        return True

    def get_jac_sparsity(self, output: int, given: int, symmetric: bool) -> ca.Sparsity:
        """Claim no dependence, since the true pattern is dense. The caller adds it cheaply."""
        return ca.Sparsity(self.numel_out(output), self.numel_in(given))

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, inames: Any, onames: Any, opts: Any) -> Any:
        return _renamed(self._twin.forward(count), name, inames, onames, opts)

    def get_reverse(self, count: int, name: str, inames: Any, onames: Any, opts: Any) -> Any:
        return _renamed(self._twin.reverse(count), name, inames, onames, opts)


def _renamed(function: ca.Function, name: str, inames: Any, onames: Any, opts: Any) -> ca.Function:
    inputs = function.mx_in()
    return ca.Function(name, inputs, function.call(inputs), inames, onames, opts)


class _Factors:
    """Keeps the system of the latest point, which both nodes ask for. Arguments are raw memory."""

    def __init__(self, pattern: ca.Sparsity, n: int, omega: Vector):
        self._n, self._omega = n, omega
        rows, columns = entries(pattern)
        self._blocks = [
            (where, (rows[where] - first, columns[where]), (height, n))
            for where, first, height in (
                ((rows < n) & (columns <= rows), 0, n),
                ((rows >= n) & (columns < n), n, omega.size),
            )
        ]
        self._lock = threading.Lock()
        self._latest: tuple[tuple[bytes, bytes], ActiveSystem] | None = None

    def active_set(self, point: bytes, matrix: bytes) -> Any:
        with self._lock:
            system = self._system(point, matrix)
        upper = np.where(system.point.multipliers == 0, 0.5, system.at_upper)
        return np.column_stack((system.held * (1 - upper), system.held * upper, system.scale))

    def solve(self, point: bytes, matrix: bytes, weights: bytes, right: bytes) -> Any:
        with self._lock:
            system = self._system(point, matrix)
            return system.solve(np.frombuffer(right).reshape(-1, system.held.size).T)

    def _system(self, point: bytes, matrix: bytes) -> ActiveSystem:
        if self._latest is None or self._latest[0] != (point, matrix):
            value, lam, lower, upper = np.frombuffer(point).reshape(4, -1)
            hessian, jacobian = (
                coo_array((np.frombuffer(matrix)[where], places), shape)
                for where, places, shape in self._blocks
            )
            system = ActiveSystem(
                KktPoint(value, lam, lower, upper, hessian, jacobian, self._omega, self._name)
            )
            if system.pinned.any():
                raise NoSensitivity(f"{system.not_unique()} Give such a variable equal bounds.")
            self._latest = (point, matrix), system
        return self._latest[1]

    def _name(self, index: int) -> str:
        return f"x[{index}]" if index < self._n else f"g[{index - self._n}]"


class KktNodes:
    """The system of a minimisation, with `matrix` = [H J'; J -omega].

    The columns of `point` are the values, multipliers, lower and upper limits of x and then g.
    Second derivatives differentiate the solve, for which they use CasADi's `sens_linsol`.
    """

    def __init__(self, point: Any, matrix: Any, n: int, omega: Vector, settings: Settings):
        self._given = [ca.densify(point), matrix]
        self._linear_solver = settings.sens_linsol, settings.sens_linsol_options
        self._factors = _Factors(matrix.sparsity(), n, omega)
        self._lease = Lease()
        size = point.size1()
        constant = ca.MX.zeros(size, 3)
        found = self._call(self._given, constant, self._factors.active_set, lambda *_: constant)
        self.at_lower, self.at_upper, scale = (found[:, k] for k in range(3))
        """The share of each limit in holding an entry: 0, 1/2 or 1."""
        held = self.at_lower + self.at_upper
        self._weights = scale * ca.fabs(held - ca.DM((np.arange(size) < n) * 1.0))

    def solve(self, right: Any) -> Any:
        """Solve for each column. Held variables and inactive rows take no part, and get 0."""
        right = ca.densify(right)
        if right.is_empty():
            return right
        arguments, by_casadi = (
            [*self._given, self._weights, right],
            partial(_solve, self._linear_solver),
        )
        if self._linear_solver != (Settings.sens_linsol, {}):
            return by_casadi(*arguments)
        # Always 0, but it tells CasADi that the solution depends on these.
        link = ca.fmin(ca.fabs(ca.sum1(ca.sum2(self._given[1]) + ca.sum2(right))), 0)
        return self._call(arguments, right, self._factors.solve, by_casadi) + link

    def _call(self, arguments: list[Any], like: Any, *functions: Callable[..., Any]) -> Any:
        callback = _Numeric([each.sparsity() for each in (*arguments, like)], *functions)
        inputs = callback.mx_in()
        node = ca.Function("kkt", inputs, callback.call(inputs), {"never_inline": True})
        self._lease.keep(node, callback)
        return node(*arguments)


def _solve(linear_solver: Any, point: Any, matrix: Any, weights: Any, right: Any) -> Any:
    """The weights equilibrate the matrix, and are 0 for what takes no part."""
    scale = ca.diag(weights)
    scaled = ca.mtimes([scale, matrix, scale]) + ca.diag(weights == 0)
    return ca.mtimes(scale, ca.solve(scaled, ca.mtimes(scale, right), *linear_solver))
