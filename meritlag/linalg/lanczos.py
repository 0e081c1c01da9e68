"""Negative curvature from the factors at hand."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import Vector, dot, patternless

MOST_STEPS = 20
SETTLED = 1e-2


class Bend(NamedTuple):
    """A unit direction s in the null space of the active constraints."""

    primal: Vector
    dual: Vector
    """The change of multipliers that keeps η flat along s: (21) of the L_G paper."""
    curvature: float


def probe(size: int) -> Vector:
    """Return a vector with no symmetry, the same on every run."""
    return 1e3 * patternless(size) % 2 - 1


def negative_curvature(
    solve: Callable[[Vector], tuple[Vector, Vector] | None], start: Vector, shift: float
) -> Bend | None:
    """Run Lanczos on the inverse of the reduced Hessian plus `shift`, which `solve` applies."""
    basis = np.empty((MOST_STEPS + 1, start.size))
    basis[0] = start / math.sqrt(dot(start, start))
    tridiagonal = np.zeros((MOST_STEPS + 1, MOST_STEPS + 1))
    top = 0.0
    for k in range(1, MOST_STEPS + 1):
        if (solution := solve(basis[k - 1])) is None:
            return None
        along = np.einsum("ij,j", basis[:k], solution[0])  # BLAS would start threads
        rest = solution[0] - np.einsum("i,ij", along, basis[:k])
        length = math.sqrt(dot(rest, rest))
        tridiagonal[k - 1, k - 1], tridiagonal[k, k - 1] = along[-1], length
        values, vectors = np.linalg.eigh(tridiagonal[:k, :k])
        before, top = top, float(values[-1])
        if not length > 1e-8 * top or top - before < SETTLED * (top - 1 / shift):
            break
        basis[k] = rest / length
    ritz = np.einsum("i,ij", vectors[:, -1], basis[:k])
    if not top * shift > 1 or (solution := solve(ritz)) is None:
        return None
    primal, dual = solution
    squared = dot(primal, primal)
    curvature = dot(primal, ritz) / squared - shift
    length = math.sqrt(squared)
    return Bend(primal / length, dual / length, curvature) if curvature < 0 else None
