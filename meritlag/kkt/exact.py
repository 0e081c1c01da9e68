"""The KKT system with the model's own sparse Hessian."""

from __future__ import annotations

from meritlag.kkt.base import InTurn
from meritlag.linalg.arrays import Vector
from meritlag.model.scaled import Model, Point

# The next Newton step mends a backward error of this size, so refining it would be idle.
STEP_ACCURACY = 1e-7


class ExactSystem(InTurn):
    knows_inertia = True

    def __init__(self, model: Model):
        self._model, self._matrix = model, model.reduction.kkt
        self._matrix.reset()
        self.factor, self.times = self._matrix.factor, self._matrix.times
        self.exact = True

    @property
    def singular(self) -> bool:
        return self._matrix.singular

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        entries, self.exact = self._model.hessian(point.x, weight, lam)
        self._matrix.load(entries, point.jacobian)

    def solve(self, rhs: Vector) -> Vector | None:
        return self._matrix.solve(rhs, STEP_ACCURACY)

    def solve_both(self, first: Vector, second: Vector) -> tuple[Vector, Vector] | None:
        both = self._matrix.solve_both(first, second, STEP_ACCURACY)
        return both or super().solve_both(first, second)

    def rows_curvature(self, point: Point, weights: Vector, v: Vector) -> Vector:
        pattern = self._model.reduction.hessian[0]
        entries = self._model.hessian(point.x, 0.0, weights)[0]
        product = pattern.times(entries, v)
        pattern.add_transpose_times(entries * (pattern.rows != pattern.columns), v, product)
        return product

    def bend(self) -> None:
        return None
