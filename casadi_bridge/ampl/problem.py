"""An NL file's model as a `meritlag.Problem`."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from casadi_bridge.ampl.elements import Elements
from casadi_bridge.ampl.names import Names
from casadi_bridge.ampl.reader import NlModel
from casadi_bridge.ampl.terms import Terms
from meritlag import Problem
from meritlag.linalg.arrays import Indices, Vector, scatter


def _joined(parts: Iterable[Any], dtype: type) -> Any:
    return np.concatenate([np.zeros(0, dtype), *parts])


class NlProblem(Problem):
    """The solver sees each variable, and each function, times its factor. The objective is last."""

    def __init__(
        self, model: NlModel, names: Names, variable_factors: Vector, function_factors: Vector
    ):
        self.n, self.m = model.header.variables, model.header.rows
        self._names, self._units, self._factors = names, 1 / variable_factors, function_factors
        terms = Terms(model)
        self._groups = groups = [Elements(group) for group in terms.groups]
        self._offsets = np.array(terms.offsets)

        hidden = np.reshape(terms.linear, (-1, 3)).T
        functions, columns, coefficients = np.hstack((model.linear, hidden))
        kept = coefficients != 0  # the file lists every nonlinear variable there too
        self._linear = functions[kept].astype(np.intp), columns[kept].astype(np.intp)
        self._coefficients = coefficients[kept]

        # Slopes in order: those of the linear terms, those of each group.
        functions = _joined([self._linear[0], *(g.functions[g.slope_terms] for g in groups)], int)
        columns = _joined([self._linear[1], *(g.slope_columns for g in groups)], int)
        factors = _joined(
            [self._coefficients, *(g.coefficients[g.slope_terms] for g in groups)], float
        )
        self._slope_factors = factors * function_factors[functions] * self._units[columns]
        self._term_functions = _joined([self._linear[0], *(g.functions for g in groups)], int)
        self._of_objective = np.flatnonzero(functions == self.m)
        self._of_rows = np.flatnonzero(functions < self.m)
        self._gradient_columns = columns[self._of_objective]
        self._pattern = functions[self._of_rows], columns[self._of_rows]

    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        return self._pattern

    def evaluate(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        x = x * self._units
        terms, parts = [self._coefficients * x[self._linear[1]]], [np.ones(self._coefficients.size)]
        for group in self._groups:
            values, slopes = group.evaluate(x)
            if (undefined := np.isnan(values)).any():  # the slope of log(-1) would not show it
                slopes[undefined[group.slope_terms]] = np.nan
            terms.append(group.coefficients * values)
            parts.append(slopes)
        totals = scatter(self._term_functions, np.concatenate(terms), self.m + 1)
        totals = (totals + self._offsets) * self._factors
        slopes = np.concatenate(parts) * self._slope_factors
        gradient = scatter(self._gradient_columns, slopes[self._of_objective], self.n)
        return totals[-1], totals[:-1], gradient, slopes[self._of_rows]

    def hessian_pattern(self) -> tuple[Indices, Indices] | None:
        if all(group.has_room_for_hessian() for group in self._groups):
            return self._hessian_pattern
        warnings.warn("The Hessian is dense and too large, so L-BFGS stands in.", stacklevel=2)
        return None

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        x, weights = x * self._units, np.append(lam, weight) * self._factors
        return self._hessian_units * _joined((g.hessian(x, weights) for g in self._groups), float)

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector:
        x, v, weights = x * self._units, v * self._units, np.append(lam, weight) * self._factors
        product = np.zeros(self.n)
        for group in self._groups:
            np.add.at(product, group.columns, group.hessian_product(x, weights, v))
        return product * self._units

    def variable_name(self, index: int) -> str:
        return self._names.variables[index] or super().variable_name(index)

    def row_name(self, index: int) -> str:
        return self._names.rows[index] or super().row_name(index)

    def model_units(self) -> tuple[Vector, Vector]:
        return self._units, 1 / self._factors[:-1]

    def fixed_in(self, rows: Indices) -> list[tuple[str, float]]:
        return []  # whoever wrote the file has made numbers of them

    @cached_property
    def _hessian_pattern(self) -> tuple[Indices, Indices]:
        patterns = [group.hessian_pattern() for group in self._groups]
        return _joined((p[0] for p in patterns), int), _joined((p[1] for p in patterns), int)

    @cached_property
    def _hessian_units(self) -> Vector:
        rows, columns = self._hessian_pattern
        return self._units[rows] * self._units[columns]
