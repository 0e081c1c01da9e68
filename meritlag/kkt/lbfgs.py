"""The KKT system with the limited-memory matrix B = σI + U'U − V'V for the Hessian.

B is never formed. The k rows of V join the matrix as variables and those of U as rows:

    [ σI   V'   J'   U' ]
    [ V    I            ]     Eliminating them gives [B J'; J 0], and adds k to both counts of
    [ J         0       ]     the inertia. They are dense, so the ordering puts them last, and
    [ U             −I  ]     they add 2k entries to each column of the factors.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from meritlag.kkt.secants import Difference, SecantSystem, analysed_once
from meritlag.linalg.arrays import Vector
from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.linalg.quasi_newton import limited_memory
from meritlag.linalg.sparse import Pattern
from meritlag.model.scaled import Model, Point

# The factorisation costs 4k² multiplications for each variable, so a longer one never pays.
LONGEST_HISTORY = 100


def _bordered(jacobian: Pattern, k: int) -> KktMatrix:
    m, n = jacobian.shape
    pairs, variables = np.divmod(np.arange(k * n), n)
    return KktMatrix(
        Pattern(n + pairs, variables, (n + k, n + k)),
        Pattern(
            np.concatenate((jacobian.rows, m + pairs)),
            np.concatenate((jacobian.columns, variables)),
            (m + k, n + k),
        ),
    )


class LbfgsSystem(SecantSystem):
    def __init__(self, model: Model, history: int):
        super().__init__(model)
        self._k = k = min(history, LONGEST_HISTORY)
        self._matrix = analysed_once(
            model.reduction, f"lbfgs {k}", lambda: _bordered(model.jacobian, k)
        )
        self._ones, self._zeros = np.ones(k), np.zeros(k)
        self._forget()

    def _forget(self) -> None:
        self._differences: deque[Difference] = deque(maxlen=self._k or 1)  # for σ at least
        self._scale = 1.0

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        """Build B anew, so that old pairs too speak of the present multipliers."""
        if (difference := self._move_to(point)) is not None:
            self._differences.append(difference)
        secants = [self._secant(each, lam, weight) for each in self._differences]
        if difference is not None:
            self._scale = secants[-1].scale(before=self._scale)
        self._jacobian = point.jacobian
        self._hessian = limited_memory(self._scale, secants[: self._k], (self._k, self._model.n))
        _, gains, losses = self._hessian
        self._matrix.load(losses.ravel(), np.concatenate((point.jacobian, gains.ravel())))

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        n, ones = self._model.n, self._ones
        return self._matrix.factor(
            np.concatenate((diagonal[:n] + self._scale, ones, diagonal[n:], -ones)), check
        )

    def solve(self, rhs: Vector) -> Vector | None:
        n, k, zeros = self._model.n, self._k, self._zeros
        solution = self._matrix.solve(np.concatenate((rhs[:n], zeros, rhs[n:], zeros)))
        if solution is None:
            return None
        return np.concatenate((solution[:n], solution[n + k : solution.size - k]))

    def times(self, v: Vector) -> Vector:
        n, jacobian = self._model.n, self._model.jacobian
        top = self._hessian.times(v[:n])
        jacobian.add_transpose_times(self._jacobian, v[n:], top)
        return np.concatenate((top, jacobian.times(self._jacobian, v[:n])))
