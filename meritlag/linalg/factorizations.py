"""LDL' factorisations of a symmetric matrix with a fixed pattern."""

from __future__ import annotations

from typing import Protocol

import feral
import numpy as np
import qdldl
from scipy.linalg.lapack import dsytrf, dsytrs
from scipy.sparse import csc_matrix

from meritlag.linalg.arrays import Vector, is_finite
from meritlag.linalg.sparse import SymmetricPattern

LAPACK_BLOCK = 32
# Up to these sizes LAPACK is faster than QDLDL, and than FERAL, whatever the sparsity.
TINY, SMALL = 100, 300
# LAPACK does this many operations in the time that QDLDL takes for one.
DENSE_SPEEDUP = 10
# Operations per row from which FERAL's supernodes beat QDLDL.
HEAVY_FILL = 1e4


class Factorization(Protocol):
    pivots: bool
    """Whether it reorders by value, so that a zero on the diagonal does no harm."""

    def factor(self, values: Vector, diagonal: Vector) -> int | None:
        """Return the number of negative eigenvalues, or None for a singular matrix."""

    def solve(self, rhs: Vector) -> Vector: ...


class DenseLdl:
    """LAPACK's Bunch-Kaufman factorisation, for matrices that are tiny or fill in."""

    pivots = True

    def __init__(self, pattern: SymmetricPattern):
        self._size = size = pattern.size
        self._slots = pattern.rows.astype(np.intp) * size + pattern.columns
        self._flat = np.zeros(size * size)
        self._diagonal = self._flat[:: size + 1]
        self._matrix = self._flat.reshape(size, size).T

    def factor(self, values: Vector, diagonal: Vector) -> int | None:
        self._flat[self._slots] = values
        self._diagonal[:] = diagonal
        self._factors, self._order, singular = dsytrf(self._matrix, 1, LAPACK_BLOCK * self._size)
        if singular:
            return None
        # A 2-by-2 pivot, marked by two negative indices, has one eigenvalue of each sign.
        paired = self._order < 0
        alone = (self._factors.diagonal() < 0) > paired
        return int(np.count_nonzero(paired)) // 2 + int(np.count_nonzero(alone))

    def solve(self, rhs: Vector) -> Vector:
        return dsytrs(self._factors, self._order, rhs, 1)[0]


class StaticLdl:
    """QDLDL: the fastest on very sparse matrices, but it takes the pivots as they come."""

    pivots = False

    def __init__(self, pattern: SymmetricPattern):
        self._slots = pattern.diagonal
        identity = np.zeros(pattern.count)
        identity[self._slots] = 1.0
        starts = np.append(0, pattern.diagonal + 1)
        self._matrix = csc_matrix((identity, pattern.rows, starts), pattern.shape)
        self._solver = qdldl.Solver(self._matrix, upper=True)

    def operations(self) -> float:
        """Return the multiplications that one factorisation takes."""
        heights = np.diff(self._solver.factors()[0].indptr).astype(float)
        return float(heights @ heights)

    def update(self, values: Vector, diagonal: Vector) -> None:
        """Factor without reading the pivots, which on a small matrix is most of the cost."""
        self._matrix.data[:] = values
        self._matrix.data[self._slots] = diagonal
        self._solver.update(self._matrix, upper=True)

    def factor(self, values: Vector, diagonal: Vector) -> int | None:
        self.update(values, diagonal)
        pivots = self._solver.factors()[1]
        if np.count_nonzero(pivots) < pivots.size or not is_finite(pivots):
            return None
        return int(np.count_nonzero(pivots < 0))

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)


class PivotedLdl:
    """FERAL's multifrontal factorisation with threshold pivoting."""

    pivots = True

    def __init__(self, pattern: SymmetricPattern):
        # Our upper triangle by rows is FERAL's lower triangle by columns.
        self._order = np.argsort(pattern.rows, kind="stable")
        starts = np.searchsorted(pattern.rows[self._order], np.arange(pattern.size + 1))
        self._slots = starts[:-1]
        self._matrix = feral.CscMatrix(
            pattern.size,
            starts,
            pattern.columns[self._order].astype(np.intp),
            np.ones(pattern.count),
        )
        # Its scaling cache would make a solve depend on the solves before it.
        self._solver = feral.Solver(parallel=False, mc64_cache=False)

    def factor(self, values: Vector, diagonal: Vector) -> int | None:
        values = values[self._order]
        values[self._slots] = diagonal
        try:
            status, inertia = self._solver.factor(self._matrix.set_values(values))
        except (feral.FeralError, ValueError):
            return None
        return None if status or inertia.n_zero else int(inertia.n_neg)

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)


def fastest_factorization(pattern: SymmetricPattern) -> Factorization:
    """Choose by size and fill. The choice depends on the pattern alone."""
    if pattern.size <= TINY:
        return DenseLdl(pattern)
    static = StaticLdl(pattern)
    operations = static.operations()
    if pattern.size**3 / 3 < DENSE_SPEEDUP * operations:
        return DenseLdl(pattern)
    if operations > HEAVY_FILL * pattern.size:
        return PivotedLdl(pattern)
    return static


def stable_factorization(pattern: SymmetricPattern) -> Factorization:
    return DenseLdl(pattern) if pattern.size <= SMALL else PivotedLdl(pattern)
