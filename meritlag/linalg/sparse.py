"""Products with a sparse matrix whose pattern is fixed and whose values come with each call."""

from __future__ import annotations

from typing import Any

import numpy as np

from meritlag.linalg.arrays import Indices, Vector, scatter


def _portable_product(
    count: int, rows: Indices, columns: Indices, values: Vector, v: Vector, out: Vector
) -> None:
    out += scatter(rows, values * v[columns], out.size)


try:  # SciPy's own kernel needs no matrix object and is three times faster, but it is private
    from scipy.sparse._sparsetools import coo_matvec as _add_product
except ImportError:
    _add_product = _portable_product


class Pattern:
    """The positions of a matrix's entries. Repeated positions add up."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]):
        # Narrow indices halve the memory, and products are bound by its speed.
        narrow: Any = np.int32 if max(*shape, rows.size) < 2**31 else np.intp
        self.rows: Indices = rows.astype(narrow)
        self.columns: Indices = columns.astype(narrow)
        self.shape, self.count = shape, rows.size

    def times(self, values: Vector, v: Vector) -> Vector:
        out = np.zeros(self.shape[0])
        _add_product(self.count, self.rows, self.columns, values, v, out)
        return out

    def transpose_times(self, values: Vector, v: Vector) -> Vector:
        out = np.zeros(self.shape[1])
        _add_product(self.count, self.columns, self.rows, values, v, out)
        return out

    def add_times(self, values: Vector, v: Vector, out: Vector) -> None:
        _add_product(self.count, self.rows, self.columns, values, v, out)

    def add_transpose_times(self, values: Vector, v: Vector, out: Vector) -> None:
        _add_product(self.count, self.columns, self.rows, values, v, out)

    def row_norms(self, values: Vector) -> Vector:
        """Return the largest magnitude in each row."""
        norms = np.zeros(self.shape[0])
        np.maximum.at(norms, self.rows, abs(values))
        return norms


class SymmetricPattern(Pattern):
    """The upper triangle, with the whole diagonal, in compressed-column order."""

    def __init__(self, rows: Indices, columns: Indices, size: int):
        given = np.maximum(rows, columns, dtype=np.intp) * size + np.minimum(rows, columns)
        diagonal = np.arange(size) * (size + 1)
        # np.unique with its inverse would hold five more arrays of this length.
        keys = np.concatenate((given, diagonal))
        keys.sort()
        keys = keys[np.diff(keys, prepend=-1) > 0]
        super().__init__(keys % max(size, 1), keys // max(size, 1), (size, size))
        self.size = size
        self.slots = keys.searchsorted(given)
        """Where each of the given entries is stored."""
        self.diagonal = keys.searchsorted(diagonal)

    def symmetric_times(self, values: Vector, diagonal: Vector, v: Vector) -> Vector:
        """Multiply by the whole matrix. `values` holds zeros in the diagonal's slots."""
        out = diagonal * v
        _add_product(self.count, self.rows, self.columns, values, v, out)
        _add_product(self.count, self.columns, self.rows, values, v, out)
        return out
