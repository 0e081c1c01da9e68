"""The KKT system with the model's own sparse Hessian."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Vector, is_finite
from meritlag.model.scaled import Model, Point


class ExactSystem:
    knows_inertia = True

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

    def bend(self) -> None:
        return None
