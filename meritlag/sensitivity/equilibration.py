"""Symmetric scalings of a KKT matrix, so that a verdict on it does not depend on units."""

from __future__ import annotations

from typing import Any

import numpy as np

from meritlag.linalg.arrays import Vector

# Each sweep halves the exponents, so these bring a spread of 1e300 within a factor of 2.
MAXIMUM_SWEEPS = 12
GEOMETRIC_SWEEPS = 40


def _row_maxima(matrix: Any, entries: Vector) -> Vector:
    """No row is empty, since the diagonal is stored."""
    return np.maximum.reduceat(entries, matrix.indptr[:-1])


def by_largest_entries(matrix: Any, scale: Vector) -> Vector:
    """Improve `scale` until the largest entry of each row of the CSR matrix is about 1.

    See Ruiz, "A scaling algorithm to equilibrate both rows and columns norms in matrices".
    """
    sizes = abs(matrix.data)
    for _ in range(MAXIMUM_SWEEPS):
        largest = scale * _row_maxima(matrix, sizes * scale[matrix.indices])
        largest[largest == 0] = 1.0
        scale = scale / np.sqrt(largest)
        if ((largest > 0.25) & (largest < 4)).all():
            break
    return np.ldexp(1.0, np.frexp(scale)[1] - 1)  # Powers of two scale without rounding.


def by_geometric_means(matrix: Any, n: int) -> Vector:
    """Return a scale that brings all entries near 1, in the least squares of their logarithms.

    Unlike the largest entries, these also show a row or a variable whose unit makes it tiny in
    only some places. See Curtis and Reid, "On the automatic scaling of matrices for Gaussian
    elimination".
    """
    present = matrix.copy()
    present.eliminate_zeros()
    logs = present.copy()
    logs.data, present.data[:] = np.log(abs(logs.data)), 1.0
    counts, targets = np.maximum(present.sum(axis=1), 1), -logs.sum(axis=1)
    # The objective's unit moves every variable one way and every row the other, and changes only
    # the Hessian. Sweeps alone would take long to find it.
    apart = np.where(np.arange(counts.size) < n, 1.0, -1.0)
    pull = counts * apart + present @ apart
    exponents = np.zeros(counts.size)
    for _ in range(GEOMETRIC_SWEEPS):
        exponents += ((targets - present @ exponents) / counts - exponents) / 2
        exponents += apart * (apart @ targets - pull @ exponents) / max(pull @ apart, 1)
    return np.exp(exponents)
