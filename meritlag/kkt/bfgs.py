"""The KKT system with a dense BFGS matrix for the Hessian."""

from __future__ import annotations

import numpy as np

from meritlag.kkt.secants import SecantSystem, analysed_once
from meritlag.linalg.arrays import Vector
from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.linalg.quasi_newton import update_dense
from meritlag.linalg.sparse import Pattern
from meritlag.model.scaled import Model, Point

# An iteration costs n³/3 multiplications.
MOST_VARIABLES = 1000


class BfgsSystem(SecantSystem):
    def __init__(self, model: Model):
        n = model.n
        if n > MOST_VARIABLES:
            raise ValueError(
                f'hessian="bfgs" keeps a dense matrix and takes at most {MOST_VARIABLES} free '
                f'variables, but the problem has {n}. Use hessian="lbfgs".'
            )
        super().__init__(model)
        self._triangle = rows, columns = np.triu_indices(n)
        self._matrix = analysed_once(
            model.reduction,
            "bfgs",
            lambda: KktMatrix(Pattern(rows, columns, (n, n)), model.jacobian),
        )
        self.factor, self.solve = self._matrix.factor, self._matrix.solve
        self.times = self._matrix.times
        self._forget()

    def _forget(self) -> None:
        self._hessian, self._fresh = np.eye(self._model.n), True

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        if (difference := self._move_to(point)) is not None:
            secant = self._secant(difference, lam, weight)
            if self._fresh:
                self._hessian *= secant.scale(before=1.0)
                self._fresh = False
            update_dense(self._hessian, secant)
        self._matrix.load(self._hessian[self._triangle], point.jacobian)
