"""The order of pivots that keeps the factors sparse."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Indices

# Up to this size no order saves the time that it takes to find.
TINY = 20


def fill_reducing_order(rows: Indices, columns: Indices, size: int) -> Indices:
    """Return FERAL's approximate minimum degree order for a symmetric pattern."""
    if size <= TINY or 3 * rows.size >= size**2:  # or the triangle is two thirds full
        return np.arange(size)
    import feral

    keys = np.minimum(rows, columns, dtype=np.int64) * size + np.maximum(rows, columns)
    keys = np.concatenate((keys, np.arange(size) * (size + 1)))
    keys.sort()
    keys = keys[np.concatenate(([True], keys[1:] > keys[:-1]))]
    starts = keys.searchsorted(np.arange(size + 1) * size)
    keys %= size
    # FERAL pairs up rows by their values, unless the diagonal dominates.
    values = np.ones(keys.size)
    values[starts[:-1]] = 1e3
    matrix = feral.CscMatrix(size, starts, keys, values)
    del starts, keys, values
    return feral.analyze(matrix, ordering="amd").perm
