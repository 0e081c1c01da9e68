"""Multipliers by weighted least squares, from the augmented system and never from A'QA."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Vector
from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.linalg.sparse import Pattern

ACCURACY = 1e-11


class Singular(Exception):
    """The least-squares problem has no usable solution at this point."""


class LeastSquares:
    """A' = [J, −I] acts on variables followed by slacks, and Q is a diagonal over both.

    With the slacks eliminated, the matrix is [I, Q^½J'; JQ^½, −Q_s − δ²I].
    """

    def __init__(self, pattern: Pattern, matrix: KktMatrix | None = None):
        """Work in `matrix`, which has no Hessian, or else analyse one anew."""
        self._pattern, self._n = pattern, pattern.shape[1]
        none = np.zeros(0, dtype=np.intp)
        self._matrix = matrix or KktMatrix(Pattern(none, none, (self._n, self._n)), pattern)
        self._matrix.reset()

    def factor(self, jacobian: Vector, q: Vector, delta_squared: Vector | float) -> None:
        n = self._n
        self._jacobian, self._q, self._root = jacobian, q, np.sqrt(q[:n])
        if n < q.size:
            self._matrix.load(np.zeros(0), jacobian * self._root[self._pattern.columns])
            diagonal = np.ones(q.size)
            diagonal[n:] = -q[n:] - delta_squared
            # The matrix is quasi-definite, so a wrong inertia is rounding. `solve` is the judge.
            self._matrix.factor(diagonal)

    def solve(self, force: Vector, rows: Vector) -> Vector:
        """Return λ with (A'QA + δ²I)λ = rows − A'Q·force."""
        if not rows.size:
            return rows
        n = self._n
        rhs = np.concatenate((-self._root * force[:n], -rows - self._q[n:] * force[n:]))
        if (solution := self._matrix.solve(rhs, ACCURACY)) is None:
            raise Singular
        return solution[n:]

    def inverse(self, rows: Vector) -> Vector:
        """Return (A'QA + δ²I)⁻¹ rows."""
        return self.solve(np.zeros(self._q.size), rows)

    def force(self, lam: Vector) -> Vector:
        """Return Aλ."""
        force = np.concatenate((np.zeros(self._n), -lam))
        self._pattern.add_transpose_times(self._jacobian, lam, force)
        return force

    def row_change(self, d: Vector) -> Vector:
        """Return A'd."""
        change = -d[self._n :]
        self._pattern.add_times(self._jacobian, d, change)
        return change
