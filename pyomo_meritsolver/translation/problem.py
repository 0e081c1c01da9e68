"""A model's terms as a `meritlag.Problem`."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from meritlag import Problem
from meritlag.linalg.arrays import Indices, Vector
from pyomo_meritsolver.translation.elements import Elements, spans
from pyomo_meritsolver.translation.names import fixed_variables_in, name_of
from pyomo_meritsolver.translation.terms import Terms

logger = logging.getLogger("pyomo.solvers")


def _join(parts: Iterable[Any], dtype: type = np.intp) -> Any:
    return np.concatenate([np.zeros(0, dtype), *(np.ravel(part) for part in parts)])


def _add_up(places: Indices, addends: Vector, size: int) -> Vector:
    return np.bincount(places, addends, size).astype(float, copy=False)


class _Named:
    """Stands for a component where the model is out of reach."""

    def __init__(self, component: Any):
        self.name = component.name


class TermProblem(Problem):
    """Adds up the terms of each row. Every number comes with p; see `parameters`.

    It is a `meritlag.report.vocabulary.Translated`, so a diagnosis speaks in the model's terms.
    """

    def __init__(self, terms: Terms, variables: Sequence[Any], rows: Sequence[Any]):
        self.n, self.m = terms.n, terms.m
        self._terms, self._variables, self._rows = terms, variables, rows
        self.model_is_current = True
        """Whether the model is at hand, and holds the numbers that are being solved for."""
        groups = terms.groups
        self._groups = [Elements(group) for group in groups]

        # Terms in order: the linear ones, those of each group, the constant ones.
        linear_rows, linear_slots, self._linear_columns = terms.linear.T.copy()
        offset_rows, offset_slots = terms.offsets.T
        self._term_rows = _join([linear_rows, *(group.rows for group in groups), offset_rows])
        self._slots = _join([linear_slots, *(group.coefficients for group in groups), offset_slots])
        self._term_values = np.ones(self._term_rows.size)
        self._term_spans = spans(linear_rows.size, (group.rows.size for group in groups))

        # Slopes in order: those of the linear terms, those of each group.
        placed = zip(self._groups, self._term_spans, strict=True)
        element_terms = (span.start + each.slope_elements for each, span in placed)
        self._slope_terms = _join([np.arange(linear_rows.size), *element_terms])
        element_columns = [each.slope_columns for each in self._groups]
        self._slope_columns = _join([self._linear_columns, *element_columns])
        self._slopes = np.ones(self._slope_terms.size)
        self._slope_spans = spans(linear_rows.size, map(len, element_columns))
        in_objective = self._term_rows[self._slope_terms] == 0
        self._in_gradient = np.flatnonzero(in_objective)
        self._in_jacobian = np.flatnonzero(~in_objective)
        self._gradient_columns = self._slope_columns[self._in_gradient]

    def __reduce__(self) -> tuple[Any, ...]:
        named = (list(map(_Named, components)) for components in (self._variables, self._rows))
        return TermProblem, (self._terms, *named), {"model_is_current": False}

    @staticmethod
    def parameters(constants: Sequence[float], row_scales: Vector, column_scales: Vector) -> Vector:
        """Return p. The solver sees each row, the objective first, and variable times its scale."""
        return np.concatenate([constants, row_scales, column_scales])

    def set_parameters(self, p: Vector) -> None:
        constants, row_scales, scales = np.split(p, [p.size - self.n - self.m - 1, p.size - self.n])
        self._units, self._row_scales = 1 / scales, row_scales[1:]
        self._coefficients = constants[self._slots] * row_scales[self._term_rows]
        factors = self._coefficients[self._slope_terms] * self._units[self._slope_columns]
        self._gradient_factors = factors[self._in_gradient]
        self._jacobian_factors = factors[self._in_jacobian]
        self._hessian_units: Vector | None = None
        for each in self._groups:
            each.set_constants(constants)

    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        rows = self._term_rows[self._slope_terms[self._in_jacobian]]
        return rows - 1, self._slope_columns[self._in_jacobian]

    def evaluate(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        x = x * self._units
        values, slopes, failure = self._term_values, self._slopes, None
        values[: self._linear_columns.size] = x[self._linear_columns]
        for each, terms, span in zip(
            self._groups, self._term_spans, self._slope_spans, strict=True
        ):
            values[terms], slopes[span] = each.evaluate(x)
            if each.failure and np.isnan(values[terms]).any():
                failure = each.failure
        rows = _add_up(self._term_rows, self._coefficients * values, self.m + 1)
        if np.isnan(rows).any():  # log(-1) has a finite slope, which would hide its variables.
            slopes = np.where(np.isnan(values)[self._slope_terms], np.nan, slopes)
        addends = self._gradient_factors * slopes[self._in_gradient]
        gradient = _add_up(self._gradient_columns, addends, self.n)
        answer = rows[0], rows[1:], gradient, self._jacobian_factors * slopes[self._in_jacobian]
        if failure:
            failure.partial_values = answer  # type: ignore[attr-defined]  # Its NaNs name the row.
            raise failure
        return answer

    def hessian_pattern(self) -> tuple[Indices, Indices] | None:
        for each in self._groups:
            if each.hessian_is_too_large():
                row = int(each.group.rows.flat[0])
                logger.warning(
                    "The Hessian of %s is dense and too large, so meritlag uses L-BFGS. To keep it "
                    "exact, give each long sum inside a nonlinear function a variable of its own.",
                    self.row_name(row - 1) if row else "the objective",
                )
                return None
        return self._hessian_pattern

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        if self._hessian_units is None:
            rows, columns = self._hessian_pattern
            self._hessian_units = self._units[rows] * self._units[columns]
        self._weigh(weight, lam)
        x = x * self._units
        return self._hessian_units * _join((each.hessian(x) for each in self._groups), float)

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector:
        self._weigh(weight, lam)
        x, v = x * self._units, v * self._units
        addends = _join((each.hessian_product(x, v) for each in self._groups), float)
        return self._units * _add_up(self._element_columns, addends, self.n)

    def variable_name(self, index: int) -> str:
        return name_of(self._variables[index])

    def row_name(self, index: int) -> str:
        return name_of(self._rows[index])

    def model_units(self) -> tuple[Vector, Vector]:
        return self._units, 1 / self._row_scales

    def fixed_in(self, rows: Indices) -> list[tuple[str, float]]:
        return fixed_variables_in(self._rows[row] for row in rows) if self.model_is_current else []

    @cached_property
    def _hessian_pattern(self) -> tuple[Indices, Indices]:
        patterns = [each.hessian_pattern() for each in self._groups]
        return _join(rows for rows, _ in patterns), _join(columns for _, columns in patterns)

    @cached_property
    def _element_columns(self) -> Indices:
        return _join(group.columns for group in self._terms.groups)

    def _weigh(self, weight: float, lam: Vector) -> None:
        multipliers = np.concatenate(([weight], lam))
        for each, terms in zip(self._groups, self._term_spans, strict=True):
            each.weights[:] = multipliers[self._term_rows[terms]] * self._coefficients[terms]
