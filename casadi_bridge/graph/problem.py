"""A CasADi graph as a `meritlag.Problem`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.errors import raise_if_interrupt
from casadi_bridge.graph.buffered import BufferedFunction, FaultReport
from casadi_bridge.graph.functions import NlpFunctions
from casadi_bridge.graph.jacobian import entries
from casadi_bridge.graph.oracle import make_oracle
from casadi_bridge.settings import Settings
from meritlag import Problem
from meritlag.linalg.arrays import Indices, Vector

# Derivatives are dear from this many times the operations of the values, and from this many
# operations: below it they cost less than the interpreter's second call.
DEAR_RATIO = 3
DEAR_OPERATIONS = 5000


class GraphProblem(Problem):
    """Evaluates a problem, in any form that `nlpsol` takes, and its exact sparse derivatives.

    Set `name_variable` and `name_row` to give messages the model's own names.
    """

    name_variable: Callable[[int], str] | None = None
    name_row: Callable[[int], str] | None = None

    def __init__(
        self, nlp: Any, settings: Settings | None = None, on_fault: FaultReport | None = None
    ):
        settings = settings or Settings()
        self.functions = NlpFunctions(make_oracle(nlp, settings.oracle_options), settings)
        self.n, self.m = self.functions.n, self.functions.m
        self.evaluators: list[tuple[str, BufferedFunction]] = []
        """Those built so far, each with the name under which `stats()` counts it."""
        self._on_fault = on_fault
        self._x, self._v, self._lam = np.zeros(self.n), np.zeros(self.n), np.zeros(self.m)
        self._p, self._weight = np.zeros(self.functions.oracle.nnz_in(1)), np.ones(1)
        self._first_order = self._bind("nlp_jac_g", self.functions.first_order)

    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        return entries(self._first_order.function.sparsity_out(3))

    def evaluate(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        self._x[:] = x
        self._first_order.run()
        f, g, gradient, jacobian = self._first_order.outputs
        return f.item(), g, gradient, jacobian

    def values(self, x: Vector) -> tuple[float, Vector] | None:
        if self._values is None:
            return None
        self._x[:] = x
        self._values.run()
        f, g = self._values.outputs
        return f.item(), g

    def hessian_pattern(self) -> tuple[Indices, Indices] | None:
        if not self.has_second_derivatives():
            return None
        return entries(self._hessian.function.sparsity_out(0))

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        return self._weighted(self._hessian, x, weight, lam)

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector:
        self._v[:] = v
        return self._weighted(self._hessian_product, x, weight, lam)

    def has_second_derivatives(self, as_product: bool = False) -> bool:
        """Build the Hessian, or its product with a vector, and say whether CasADi could."""
        try:
            _ = self._hessian_product if as_product else self._hessian
        except RuntimeError as error:
            raise_if_interrupt(error)
            return False
        return True

    def parameter_multipliers(self, x: Vector, lam: Vector) -> Vector:
        """Return lam_p, which is minus the gradient of f + lam'g in p."""
        return -self._weighted(self._parameter_gradient, x, 1.0, lam)

    def set_parameters(self, p: Vector) -> None:
        if np.size(p) != self._p.size:
            raise ValueError(f"p has {np.size(p)} entries, but the problem has {self._p.size}.")
        self._p[:] = p

    def variable_name(self, index: int) -> str:
        if self.name_variable:
            return self.name_variable(index)
        oracle = self.functions.oracle
        name = _symbol_name(oracle, index)
        position = super().variable_name(index)
        return position if name in (None, f"x_{index}", "x") else f"{position} ({name})"

    def row_name(self, index: int) -> str:
        return self.name_row(index) if self.name_row else super().row_name(index)

    @cached_property
    def _values(self) -> BufferedFunction | None:
        oracle, first_order = self.functions.oracle, self.functions.first_order
        if oracle.class_name() == first_order.class_name() == "SXFunction":
            cheap = max(DEAR_OPERATIONS, DEAR_RATIO * oracle.n_instructions())
            if first_order.n_instructions() < cheap:
                return None
        try:
            return self._bind("nlp_g", self.functions.values)
        except RuntimeError as error:  # a library may hold the derivatives alone
            raise_if_interrupt(error)
            return None

    @cached_property
    def _hessian(self) -> BufferedFunction:
        return self._bind("nlp_hess_l", self.functions.hessian)

    @cached_property
    def _hessian_product(self) -> BufferedFunction:
        return self._bind("nlp_hess_l", self.functions.hessian_product)

    @cached_property
    def _parameter_gradient(self) -> BufferedFunction:
        return self._bind("nlp_grad", self.functions.parameter_gradient)

    def _bind(self, counted_as: str, function: ca.Function) -> BufferedFunction:
        inputs = (self._x, self._p, self._weight, self._lam, self._v)[: function.n_in()]
        evaluator = BufferedFunction(function, inputs, self._on_fault)
        self.evaluators.append((counted_as, evaluator))
        return evaluator

    def _weighted(
        self, function: BufferedFunction, x: Vector, weight: float, lam: Vector
    ) -> Vector:
        self._x[:] = x
        self._weight[0] = weight
        self._lam[:] = lam
        function.run()
        return function.outputs[0]


def _symbol_name(oracle: ca.Function, index: int) -> str | None:
    """Return the name that the user gave to the symbol behind an entry of x."""
    if oracle.class_name() == "SXFunction":
        return oracle.sx_in(0)[index].name()
    if oracle.class_name() == "MXFunction":
        symbols = oracle.mx_in(0).primitives()
        for symbol in symbols if len(symbols) > 1 else ():
            if index < symbol.nnz():
                return symbol.name() if symbol.is_scalar() else f"{symbol.name()}[{index}]"
            index -= symbol.nnz()
    return None
