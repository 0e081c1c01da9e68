"""Array types, and reductions that are quick on short vectors too."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import ddot, idamax

Vector: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)
# OpenBLAS starts threads beyond this, which stalls a busy machine and changes the rounding.
LONGEST_BLAS_DOT = 10_000


def norm_inf(v: Vector) -> float:
    """Return the largest magnitude, 0 if there is none. It may overlook a NaN."""
    return abs(v.item(idamax(v))) if v.size else 0.0


def smallest(v: Vector) -> float:
    return v.item(v.argmin()) if v.size else math.inf


def largest(v: Vector) -> float:
    return v.item(v.argmax()) if v.size else -math.inf


def dot(u: Vector, v: Vector) -> float:
    if 0 < u.size <= LONGEST_BLAS_DOT:
        return ddot(u, v)
    return float(np.einsum("i,i", u, v)) if u.size else 0.0


def is_finite(v: Vector) -> bool:
    """Say whether v is finite and small enough to square."""
    return math.isfinite(dot(v, v))


def clip(v: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    return np.minimum(np.maximum(v, lower), upper)


def scatter(slots: Indices, values: Vector, size: int) -> Vector:
    """Return the sums of the values that share a slot."""
    return np.bincount(slots, values, size) if slots.size else np.zeros(size)  # type: ignore[return-value]
