"""Where the KKT matrix gets its second derivatives."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from meritlag.arrays import Vector, is_finite
from meritlag.linalg.kkt import KktMatrix
from meritlag.model import Model, Point


class NewtonSystem(Protocol):
    """[H J'; J 0] at one point, to which a method adds a diagonal of its own."""

    exact: bool
    """Whether H is the true Hessian, so that its inertia says something about the point."""

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        """Take J at the point, and for H the Hessian of weight * f + λ'g."""

    def factor(self, diagonal: Vector) -> bool:
        """Prepare to solve with this diagonal added; say whether the inertia is (n, m, 0)."""

    def solve(self, rhs: Vector) -> Vector | None:
        """Return None if the matrix proves unfit, as if its inertia had been wrong."""

    def times(self, v: Vector) -> Vector:
        """Multiply by [H J'; J 0]."""

    def rows_curvature(self, point: Point, weights: Vector, v: Vector) -> Vector:
        """Return the Hessian of weights'g times v, leaving the factors as they are."""


class ExactSystem:
    def __init__(self, model: Model):
        self._model, self._matrix = model, model.reduction.kkt
        self._matrix.reset()
        self.factor, self.solve = self._matrix.factor, self._matrix.solve
        self.times = self._matrix.times
        self.exact = True

    def _hessian(self, x: Vector, weight: float, lam: Vector) -> tuple[Vector, bool]:
        """An undefined entry, as of x^1.5 at 0, counts as 0: the line search guards the step."""
        entries = self._model.hessian(x, weight, lam)
        if entries is None:
            return np.zeros(self._matrix.hessian_entries), False
        if is_finite(entries):
            return entries, True
        return np.where(np.isfinite(entries), entries, 0.0), False

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        entries, self.exact = self._hessian(point.x, weight, lam)
        self._matrix.load(entries, point.jacobian)

    def rows_curvature(self, point: Point, weights: Vector, v: Vector) -> Vector:
        pattern = self._model.reduction.hessian[0]
        entries = self._hessian(point.x, 0.0, weights)[0]
        product = pattern.times(entries, v)
        pattern.add_transpose_times(entries * (pattern.rows != pattern.columns), v, product)
        return product


def newton_system(model: Model, options) -> NewtonSystem:
    return ExactSystem(model)


def least_squares_matrix(model: Model, point: Point) -> KktMatrix:
    """Return the KKT matrix with H = 0, on whichever pattern is analysed already."""
    reduction = model.reduction
    matrix = reduction.kkt if "kkt" in vars(reduction) else reduction.kkt_without_hessian
    matrix.load(np.zeros(matrix.hessian_entries), point.jacobian)
    return matrix
