"""Patterns of sparse matrices."""

from __future__ import annotations

import numpy as np

from meritlag.kernels.sparse import Pattern
from meritlag.linalg.arrays import Indices

__all__ = ["Pattern", "SymmetricPattern"]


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

    def __reduce__(self) -> tuple:
        return SymmetricPattern, (self.rows[self.slots], self.columns[self.slots], self.size)
