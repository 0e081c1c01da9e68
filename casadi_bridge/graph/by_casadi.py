"""A problem that CasADi differentiates and evaluates: any that the kernels cannot take."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.errors import raise_if_interrupt
from casadi_bridge.graph.buffered import BufferedFunction
from casadi_bridge.graph.functions import NlpFunctions
from casadi_bridge.graph.jacobian import entries
from meritlag import Problem
from meritlag.linalg.arrays import Indices, Vector
from meritlag.tapes import DEAR_OPERATIONS, DEAR_RATIO, FaultReport


class CasadiProblem(Problem):
    """Has the methods of `meritlag.tapes.TapeProblem`."""

    def __init__(self, functions: NlpFunctions, on_fault: FaultReport | None):
        self.n, self.m = functions.n, functions.m
        self.evaluators: list[tuple[str, Any]] = []
        self._functions, self._on_fault = functions, on_fault
        self._x, self._lam = np.zeros(self.n), np.zeros(self.m)
        self._p, self._weight = np.zeros(functions.oracle.nnz_in(1)), np.ones(1)
        self._prepare()

    def _prepare(self) -> None:
        self._first_order = self._bind("nlp_jac_g", self._functions.first_order)

    def set_parameters(self, p: Vector) -> None:
        self._p[:] = p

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

    def hessian_pattern(self) -> tuple[Indices, Indices]:
        return entries(self._hessian.function.sparsity_out(0))

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        return self._weighted(self._hessian, x, weight, lam)

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector:
        self._v[:] = v
        return self._weighted(self._hessian_product, x, weight, lam)

    def parameter_gradient(self, x: Vector, lam: Vector) -> Vector:
        return self._weighted(self._parameter_gradient, x, 1.0, lam)

    def has_second_derivatives(self, as_product: bool = False) -> bool:
        return self._builds("_hessian_product" if as_product else "_hessian")

    def has_parameter_gradient(self) -> bool:
        return self._builds("_parameter_gradient")

    def _builds(self, evaluator: str) -> bool:
        try:
            getattr(self, evaluator)
        except RuntimeError as error:
            raise_if_interrupt(error)
            return False
        return True

    @cached_property
    def _v(self) -> Vector:
        return np.zeros(self.n)

    @cached_property
    def _values(self) -> BufferedFunction | None:
        oracle, first_order = self._functions.oracle, self._functions.first_order
        if oracle.class_name() == first_order.class_name() == "SXFunction":
            own = oracle.n_instructions()
            if first_order.n_instructions() - own < max(DEAR_OPERATIONS, DEAR_RATIO * own):
                return None
        try:
            return self._bind("nlp_g", self._functions.values)
        except RuntimeError as error:  # a library may hold the derivatives alone
            raise_if_interrupt(error)
            return None

    @cached_property
    def _hessian(self) -> BufferedFunction:
        return self._bind("nlp_hess_l", self._functions.hessian)

    @cached_property
    def _hessian_product(self) -> BufferedFunction:
        return self._bind("nlp_hess_l", self._functions.hessian_product, self._v)

    @cached_property
    def _parameter_gradient(self) -> BufferedFunction:
        return self._bind("nlp_grad", self._functions.parameter_gradient)

    def _bind(self, counted_as: str, function: ca.Function, *more: Vector) -> BufferedFunction:
        inputs = (self._x, self._p, self._weight, self._lam, *more)[: function.n_in()]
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
