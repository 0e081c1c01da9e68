"""The matrix [H J'; J -omega] on a subset of the variables and rows, equilibrated and factored."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_array

from meritlag.linalg.arrays import Mask, Vector
from meritlag.linalg.factorizations import stable_factorization
from meritlag.linalg.sparse import SymmetricPattern
from meritlag.sensitivity.equilibration import by_geometric_means, by_largest_entries
from meritlag.sensitivity.point import KktPoint, NoSensitivity

# Added to the equilibrated diagonal, in turn, where a pivot is 0. Refinement takes it out again.
SHIFTS = (0.0, 1e-13, 1e-10, 1e-7)
REFINEMENTS = 10
# The residual at which refinement stops, against the terms of its own row.
ACCURATE = 1e-11


class SubsetMatrix:
    """What is not kept becomes a row of the identity, so that one analysis serves every subset."""

    def __init__(self, point: KktPoint):
        hessian, jacobian, self.n = point.hessian, point.jacobian, point.n
        size, self._name = point.value.size, point.name
        self.signs = np.where(np.arange(size) < self.n, 1.0, -1.0)
        pattern = self._pattern = SymmetricPattern(
            np.concatenate((hessian.row, jacobian.col)),
            np.concatenate((hessian.col, jacobian.row + self.n)),
            size,
        )
        entries = np.concatenate((hessian.data, jacobian.data))
        upper = np.bincount(pattern.slots, entries, pattern.count).astype(float)
        upper[pattern.diagonal[self.n :]] = -point.omega
        mirrored = np.flatnonzero(pattern.rows != pattern.columns)
        rows = np.concatenate((pattern.rows, pattern.columns[mirrored]))
        columns = np.concatenate((pattern.columns, pattern.rows[mirrored]))
        slots = np.concatenate((np.arange(pattern.count), mirrored))
        self.whole = coo_array((slots, (rows, columns)), (size, size)).tocsr()
        """The matrix with everything kept, in the problem's units."""
        self._slots = self.whole.data
        self.whole.data = upper[self._slots]
        self._rows = np.repeat(np.arange(size), np.diff(self.whole.indptr))
        self._diagonal = np.flatnonzero(self._rows == self.whole.indices)
        self._factors = stable_factorization(pattern) if size else None

    def factor(self, kept: Mask, added: Vector | float = 0.0, thorough: bool = False) -> None:
        """Factor with `added` on the diagonal. A thorough equilibration takes longer."""
        matrix, rows = self.whole.copy(), self._rows
        matrix.data[~(kept[rows] & kept[matrix.indices])] = 0.0
        matrix.data[self._diagonal] += np.where(kept, added, self.signs)
        if not (finite := np.isfinite(matrix.data)).all():
            raise NoSensitivity(
                f"A derivative in {self._name(int(rows[finite.argmin()]))} is not finite at the "
                "solution, so the solution has no sensitivities."
            )
        self.kept, self.scaled, self.scale = kept, matrix, np.ones(kept.size)
        self.negative_curvature = False
        if self._factors is None:
            return
        first = by_geometric_means(matrix, self.n) if thorough else self.scale
        self.scale = by_largest_entries(matrix, first)
        matrix.data *= self.scale[rows] * self.scale[matrix.indices]
        upper = np.empty(self._pattern.count)
        upper[self._slots] = matrix.data
        upper[self._pattern.diagonal] = 0.0
        for shift in SHIFTS:
            negative = self._factors.factor(upper, matrix.data[self._diagonal] + shift * self.signs)
            if negative is not None:
                self.negative_curvature = negative > kept.size - self.n
                return
        raise NoSensitivity("The KKT matrix of the solution cannot be factored.")

    def inverse_times(self, v: Vector) -> Vector:
        """Apply the factors of `scaled` once."""
        return v if self._factors is None else np.array(self._factors.solve(v))

    def solve(self, right: Any) -> tuple[Any, float]:
        """Return the solution for each column, 0 where not kept, and the worst relative error."""
        solutions, worst, sizes = np.zeros(right.shape, order="F"), 0.0, abs(self.scaled)
        for solution, column in zip(solutions.T, right.T, strict=True):
            target = np.where(self.kept, column, 0.0) * self.scale
            if target.any():
                found, error = self._refined(target, sizes)
                solution[:], worst = found * self.scale, max(worst, error)
        return solutions, worst

    def _refined(self, target: Vector, sizes: Any) -> tuple[Vector, float]:
        best, least = np.zeros(target.size), np.inf
        residual = target
        for _ in range(REFINEMENTS):
            found = best + self.inverse_times(residual)
            residual = target - self.scaled @ found
            terms = sizes @ abs(found) + abs(target)
            # A row whose true terms are all 0 holds only the rounding of the others.
            error = np.max(abs(residual) / (terms + ACCURATE**0.5 * terms.max()))
            if not error < least / 2:
                break
            best, least = found, error
            if error <= ACCURATE:
                break
        return best, float(least)
