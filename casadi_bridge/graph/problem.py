"""A CasADi graph as a `meritlag.Problem`."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.graph.by_casadi import CasadiProblem
from casadi_bridge.graph.functions import NlpFunctions
from casadi_bridge.graph.mapped import with_maps_in_kernels
from casadi_bridge.graph.oracle import make_oracle
from casadi_bridge.graph.tape import record
from casadi_bridge.settings import Settings
from meritlag import Problem
from meritlag.linalg.arrays import Indices, Vector
from meritlag.tapes import PARAMETERS, FaultReport, TapeProblem, X, inputs, new_graph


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
        self.functions = functions = NlpFunctions(
            make_oracle(nlp, settings.oracle_options), settings
        )
        self.n, self.m, self._parameters = functions.n, functions.m, functions.oracle.nnz_in(1)
        on_fault = on_fault and _unless_exploring(weakref.ref(self), on_fault)
        self._inner = _in_kernels(functions, on_fault) or CasadiProblem(functions, on_fault)
        self.evaluators = self._inner.evaluators
        """Those built so far, each with the name under which `stats()` counts its `calls`."""

    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        return self._inner.jacobian_pattern()

    def evaluate(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        return self._inner.evaluate(x)

    def values(self, x: Vector) -> tuple[float, Vector] | None:
        return self._inner.values(x)

    def hessian_pattern(self) -> tuple[Indices, Indices] | None:
        return self._inner.hessian_pattern() if self.has_second_derivatives() else None

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        return self._inner.hessian(x, weight, lam)

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector:
        return self._inner.hessian_product(x, weight, lam, v)

    def has_second_derivatives(self, as_product: bool = False) -> bool:
        """Say whether there is a Hessian, or its product with a vector. CasADi has to try."""
        return self._inner.has_second_derivatives(as_product)

    def has_parameter_multipliers(self) -> bool:
        """Say whether there is a lam_p: a model can be differentiable in x alone."""
        return self._parameters > 0 and self._inner.has_parameter_gradient()

    def parameter_multipliers(self, x: Vector, lam: Vector) -> Vector:
        """Return lam_p, which is minus the gradient of f + lam'g in p."""
        return -self._inner.parameter_gradient(x, lam)

    def set_parameters(self, p: Vector) -> None:
        if np.size(p) != self._parameters:
            raise ValueError(f"p has {np.size(p)} entries, but the problem has {self._parameters}.")
        self._inner.set_parameters(p)

    def variable_name(self, index: int) -> str:
        if self.name_variable:
            return self.name_variable(index)
        oracle = self.functions.oracle
        name = _symbol_name(oracle, index)
        position = super().variable_name(index)
        return position if name in (None, f"x_{index}", "x") else f"{position} ({name})"

    def row_name(self, index: int) -> str:
        return self.name_row(index) if self.name_row else super().row_name(index)


def _unless_exploring(problem: Callable[[], Problem | None], report: FaultReport) -> FaultReport:
    """The solver's own looks around a point are not the user's concern."""

    def filtered(*fault: Any) -> None:
        if not getattr(problem(), "_exploring", False):
            report(*fault)

    return filtered


def _in_kernels(
    functions: NlpFunctions, on_fault: FaultReport | None
) -> TapeProblem | CasadiProblem | None:
    """Return the problem as graphs of the kernels, unless all of it must stay with CasADi."""
    if not functions.are_plain("SXFunction"):
        return with_maps_in_kernels(functions, on_fault)
    graph = new_graph(functions.n, functions.m, functions.oracle.nnz_in(1))
    outputs = record(functions.oracle, graph, [inputs(graph, X), inputs(graph, PARAMETERS)])
    return None if outputs is None else TapeProblem(graph, outputs, on_fault)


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
