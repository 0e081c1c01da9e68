"""The order of pivots that keeps the factors sparse."""

from __future__ import annotations

import numpy as np

from meritlag.kernels.minimum_degree import minimum_degree_order
from meritlag.linalg.arrays import Indices

# Up to this size no order saves the time that it takes to find.
TINY = 20
# A row with this many times √size entries goes last: each neighbour would read it all again.
DENSE = 10


def fill_reducing_order(rows: Indices, columns: Indices, size: int) -> Indices:
    """Return an approximate minimum degree order for a symmetric pattern."""
    if size <= TINY or 3 * rows.size >= size**2:  # or the triangle is two thirds full
        return np.arange(size)
    return minimum_degree_order(rows, columns, size, DENSE * size**0.5)
