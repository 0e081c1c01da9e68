"""The solver's variables and rows, in the names and units of the user's model."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

import numpy as np

from meritlag.linalg.arrays import Indices, Vector
from meritlag.model.wording import first_few, plain
from meritlag.problem import Problem


@runtime_checkable
class Translated(Protocol):
    """A problem whose front door has changed the model's units, and made fixed values numbers."""

    def model_units(self) -> tuple[Vector, Vector]:
        """Return what 1 in each variable, and in each row, amounts to in the model."""

    def fixed_in(self, rows: Indices) -> list[tuple[str, float]]:
        """Return the name and value of each fixed variable that these rows held."""


class Vocabulary:
    def __init__(self, problem: Problem):
        self._problem = problem
        self.variable_units, self.row_units = (
            problem.model_units()
            if isinstance(problem, Translated)
            else (np.ones(problem.n), np.ones(problem.m))
        )

    def variable(self, index: int) -> str:
        return plain(self._problem.variable_name(index))

    def row(self, index: int) -> str:
        return plain(self._problem.row_name(index))

    def value(self, x: Vector, index: int, style: str = "g") -> str:
        return f"{self.variable(index)} = {x[index] * self.variable_units[index]:{style}}"

    def fixed_in(self, rows: Indices) -> list[str]:
        """Describe the fixed variables of these rows that the solver has never seen."""
        fixed = self._problem.fixed_in(rows) if isinstance(self._problem, Translated) else []
        return first_few(range(len(fixed)), lambda k: describe_fixed(*fixed[k]))


def describe_fixed(name: str, value: float) -> str:
    return f"{plain(name)} is fixed at {value:g}"
