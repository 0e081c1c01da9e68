"""Array types, and reductions that are quick on short vectors too."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from meritlag.kernels.vectors import clip as clip
from meritlag.kernels.vectors import dot as dot
from meritlag.kernels.vectors import greater as greater
from meritlag.kernels.vectors import is_finite as is_finite
from meritlag.kernels.vectors import largest as largest
from meritlag.kernels.vectors import lesser as lesser
from meritlag.kernels.vectors import norm_inf as norm_inf
from meritlag.kernels.vectors import smallest as smallest

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)


def scatter(slots: Indices, values: Vector, size: int) -> Vector:
    """Return the sums of the values that share a slot."""
    return np.bincount(slots, values, size) if slots.size else np.zeros(size)  # type: ignore[return-value]


def patternless(size: int) -> Vector:
    """Return entries in [−1, 1] with no symmetry, the same on every run."""
    # Importing numpy.random takes longer than a small solve.
    return np.sin(np.arange(1.0, size + 1) ** 2)
