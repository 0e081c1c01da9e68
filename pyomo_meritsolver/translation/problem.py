"""A model's tape as a `meritlag.Problem`."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from meritlag import Problem
from meritlag.linalg.arrays import Indices, Vector
from meritlag.tapes import EXTRA, PARAMETERS, TapeProblem, X, inputs, new_graph
from pyomo_meritsolver.translation.expansion import Expansions
from pyomo_meritsolver.translation.names import fixed_variables_in, name_of
from pyomo_meritsolver.translation.recording import Tape

logger = logging.getLogger("pyomo.solvers")


class _Named:
    """Stands for a component where the model is out of reach."""

    def __init__(self, component: Any):
        self.name = component.name


class ModelProblem(Problem):
    """Evaluates a tape in scaled units. Every number that can change comes with p.

    It is a `meritlag.diagnosis.vocabulary.Translated`, so a diagnosis speaks in the model's terms.
    """

    def __init__(self, tape: Tape, variables: Sequence[Any], rows: Sequence[Any]):
        self.n, self.m = tape.variables.size, tape.outputs.size - 1
        self.tape, self._variables, self._rows = tape, variables, rows
        self.model_is_current = True
        """Whether the model is at hand, and holds the numbers that are being solved for."""
        self._externals = externals = Expansions(tape)
        graph = new_graph(self.n, self.m, tape.parameters.size, externals.inputs.size)
        registers = np.zeros(externals.registers, np.intp)
        registers[: tape.constants.size] = graph.constants(tape.constants)
        registers[tape.parameters] = inputs(graph, PARAMETERS)
        registers[tape.variables] = inputs(graph, X)
        registers[externals.inputs] = inputs(graph, EXTRA)
        nodes = graph.record(externals.lines, registers)
        self._inner = TapeProblem(graph, nodes[tape.outputs], limited=True)
        externals.bind(self._inner.memory, nodes)

    def __reduce__(self) -> tuple[Any, ...]:
        named = (list(map(_Named, components)) for components in (self._variables, self._rows))
        return ModelProblem, (self.tape, *named), {"model_is_current": False}

    @staticmethod
    def parameters(constants: Sequence[float], row_scales: Vector, column_scales: Vector) -> Vector:
        """Return p. The solver sees each row, the objective first, and variable times its scale."""
        return np.concatenate([constants, row_scales, column_scales])

    def set_parameters(self, p: Vector) -> None:
        self._inner.set_parameters(p[self.tape.parameters])
        row_scales, scales = p[p.size - self.n - self.m - 1 : p.size - self.n], p[p.size - self.n :]
        self._units, self._row_scales = 1 / scales, row_scales[1:].copy()
        self._objective_scale = float(row_scales[0])
        self._is_scaled = bool((scales != 1).any() or (self._row_scales != 1).any())
        if self._is_scaled:
            rows, columns = self.jacobian_pattern()
            self._jacobian_factors = self._row_scales[rows] * self._units[columns]
        self._hessian_factors: Vector | None = None

    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        return self._inner.jacobian_pattern()

    def evaluate(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        f, g, gradient, jacobian = self._inner.evaluate(self._visit(x, order=1))
        if self._objective_scale != 1:
            gradient *= self._objective_scale
        if self._is_scaled:
            g *= self._row_scales
            gradient *= self._units
            jacobian *= self._jacobian_factors
        answer = f * self._objective_scale, g, gradient, jacobian
        if (failure := self._externals.failure) and (np.isnan(f) or np.isnan(g).any()):
            failure.partial_values = answer  # type: ignore[attr-defined]  # Its NaNs name the row.
            raise failure
        return answer

    def values(self, x: Vector) -> tuple[float, Vector] | None:
        # An external function is dear to call at all, and an accepted point would call it twice.
        found = None if self.tape.calls else self._inner.values(self._visit(x, order=0))
        if found is None:
            return None
        f, g = found
        return f * self._objective_scale, g * self._row_scales if self._is_scaled else g

    def hessian_pattern(self) -> tuple[Indices, Indices] | None:
        pattern = self._inner.hessian_pattern()
        if pattern is None:
            logger.warning(
                "The Hessian of %s is dense and too large, so meritlag uses L-BFGS. To keep it "
                "exact, give each long sum inside a nonlinear function a variable of its own.",
                self._dense_part,
            )
        return pattern

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        entries = self._inner.hessian(self._visit(x, order=2), *self._weights(weight, lam))
        if self._is_scaled:
            if self._hessian_factors is None and (pattern := self._inner.hessian_pattern()):
                self._hessian_factors = self._units[pattern[0]] * self._units[pattern[1]]
            np.multiply(entries, self._hessian_factors, out=entries)  # type: ignore[arg-type]
        return entries

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector:
        at = self._visit(x, order=2), *self._weights(weight, lam)
        return self._units * self._inner.hessian_product(*at, v * self._units)

    def has_hessian(self) -> bool:
        """Say whether the Hessian is small enough to be built."""
        return self._inner.hessian_pattern() is not None

    def variable_name(self, index: int) -> str:
        return name_of(self._variables[index])

    def row_name(self, index: int) -> str:
        return name_of(self._rows[index])

    def model_units(self) -> tuple[Vector, Vector]:
        return self._units, 1 / self._row_scales

    def fixed_in(self, rows: Indices) -> list[tuple[str, float]]:
        return fixed_variables_in(self._rows[row] for row in rows) if self.model_is_current else []

    @cached_property
    def _dense_part(self) -> str:
        output = self._inner.dense_output()
        if output is None:
            return "the model"
        return self.row_name(output - 1) if output else "the objective"

    def _visit(self, x: Vector, order: int) -> Vector:
        """Return x in the model's units, with the external functions expanded there."""
        if self._is_scaled:
            x = x * self._units
        if self.tape.calls:
            self._externals.fit(x, order)
        return x

    def _weights(self, weight: float, lam: Vector) -> tuple[float, Vector]:
        return weight * self._objective_scale, lam * self._row_scales if self._is_scaled else lam
