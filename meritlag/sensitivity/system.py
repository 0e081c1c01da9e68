"""The KKT system on the active set, and why it may have no single solution.

Where the active rows are independent and the reduced Hessian is positive definite, the solution
is a smooth function of the data, whose derivative solves this system. See Fiacco, "Sensitivity
analysis for nonlinear programming using penalty methods".
"""

from __future__ import annotations

from typing import Any

import numpy as np

from meritlag.linalg.arrays import Mask, Vector
from meritlag.model.wording import first_few, plain
from meritlag.sensitivity.active_set import active_set
from meritlag.sensitivity.matrix import SubsetMatrix
from meritlag.sensitivity.point import KktPoint, NoSensitivity

# What is left of equilibrated rows that cancel. Second differences on 50,000 points leave 1e-9.
DEPENDENT = 1e-10
# Curvature that counts as none, against its own terms.
FLAT = 1e-12
INVERSE_ITERATIONS = 3
# Entries of a null vector, against its largest, that are only noise; and those that get named.
NEGLIGIBLE, NAMED = 1e-10, 1e-3
# The relative residual past which a solution is refused.
USELESS = 1e-6


class ActiveSystem:
    """Factors once, then solves any number of times. Raises `NoSensitivity` if it is singular."""

    def __init__(self, point: KktPoint):
        self._point, self._n = point, point.n
        self._matrix = SubsetMatrix(point)
        self.whole = self._matrix.whole
        """[H J'; J -omega] over all variables and rows."""
        equal = point.lower == point.upper
        hard = equal & np.concatenate((np.ones(point.n, bool), point.omega == 0))
        # As many equations as unknowns settle the solution, whatever limits it touches.
        if np.count_nonzero(hard) == point.n and not point.omega.any() and not self._fault(equal):
            return
        with np.errstate(all="ignore"):
            held, faint = active_set(point, self._matrix)
        if (fault := self._fault(held)) and (not faint.any() or self._fault(held & ~faint)):
            raise NoSensitivity(fault)

    @property
    def kept(self) -> Mask:
        """The variables that are free to move, then the active rows."""
        return self._matrix.kept

    @property
    def at_upper(self) -> Mask:
        return self.held & (self._point.multipliers > 0)

    @property
    def is_minimum(self) -> bool:
        return not self._matrix.negative_curvature

    def solve(self, right: Any) -> Any:
        """Solve for each column. Held variables and inactive rows take no part, and get 0."""
        solution, error = self._matrix.solve(right)
        if not error <= USELESS:
            raise NoSensitivity(
                "The KKT matrix of the solution is singular to working precision: the active "
                "constraints are nearly dependent, or the objective is nearly flat along them."
            )
        return solution

    def _fault(self, held: Mask) -> str:
        """Factor for this active set. A matrix is singular only if it is so in both scalings."""
        self.held = held
        kept = np.concatenate((~held[: self._n], held[self._n :]))
        for thorough in (False, True):
            self._matrix.factor(kept, thorough=thorough)
            if not (fault := self._singularity()):
                break
        return fault

    def _singularity(self) -> str:
        matrix, n = self._matrix, self._n
        if not matrix.kept.any():
            return ""
        v = np.random.default_rng(0).standard_normal(matrix.kept.size) * matrix.kept
        for _ in range(INVERSE_ITERATIONS):
            v = matrix.inverse_times(v)
            v /= abs(v).max()
        weights, direction = _unit(v * (matrix.signs < 0)), _unit(v * (matrix.signs > 0))
        if weights.any() and abs(matrix.scaled @ weights).max() <= DEPENDENT:
            return self._dependence(weights)
        image, terms = matrix.scaled @ direction, abs(matrix.scaled) @ abs(direction)
        allowed = direction.any() and abs(image[n:]).max(initial=0.0) <= DEPENDENT
        if allowed and abs(direction @ image) <= FLAT * abs(direction) @ terms:
            return (
                f"The solution is not unique to second order: {self._names(direction)} can move "
                "with no change in the active constraints or in the objective's slope. "
                "Fix a variable, or add what determines it."
            )
        return ""

    def _dependence(self, weights: Vector) -> str:
        forces = weights * self._matrix.scale
        left = abs(self.whole @ forces) > NAMED * (abs(self.whole) @ abs(forces))
        left &= abs(self.whole) @ (abs(weights) > NAMED) > 0
        bounds = left & self.held & (self._matrix.signs > 0)
        also = f", with the bounds of {self._names(bounds * 1.0)}" if bounds.any() else ""
        return (
            "The active constraints are dependent at the solution, so it has no sensitivities: "
            f"{self._names(weights)}{also}. Deactivate or relax one that is redundant."
        )

    def _names(self, v: Vector) -> str:
        indices = np.flatnonzero(abs(v) > NAMED).tolist()
        return ", ".join(first_few(indices, lambda index: plain(self._point.name(index))))


def _unit(v: Vector) -> Vector:
    largest = abs(v).max()
    return np.where(abs(v) > NEGLIGIBLE * largest, v / (largest or 1.0), 0.0)
