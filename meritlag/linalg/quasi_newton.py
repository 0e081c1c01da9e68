"""The BFGS update B + uu' − vv', on a dense matrix and in limited memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import Vector, dot

# Powell's rule keeps at least this share of the curvature that B had along s.
LEAST_CURVATURE = 0.2
# Below this cosine between s and y an update would make B nearly singular.
LEAST_COSINE = 1e-8
SMALLEST_SCALE, LARGEST_SCALE = 1e-8, 1e8


class Secant(NamedTuple):
    """A step s, and the change y of the gradient along it."""

    s: Vector
    y: Vector

    def scale(self, before: float) -> float:
        """Return σ for a first matrix σI: the geometric mean of s'y/s's and y'y/s'y."""
        s, y = self
        scale = math.sqrt(dot(y, y) / dot(s, s)) if dot(s, y) > 0 else LEAST_CURVATURE * before
        return min(max(scale, SMALLEST_SCALE), LARGEST_SCALE)


def damped(secant: Secant, image: Vector) -> Secant:
    """Powell's rule: move y towards Bs, given as `image`, until the curvature suffices."""
    s, y = secant
    old, new = dot(s, image), dot(s, y)
    if not (old > 0 and new < LEAST_CURVATURE * old):
        return secant
    theta = (1 - LEAST_CURVATURE) * old / (old - new)
    return Secant(s, theta * y + (1 - theta) * image)


def _update(secant: Secant, image: Vector) -> tuple[Vector, Vector] | None:
    """Return u and v, or None if B would not stay safely positive definite."""
    s, y = secant
    old, new = dot(s, image), dot(s, y)
    if not (0 < old < math.inf and new > LEAST_COSINE * math.sqrt(dot(s, s) * dot(y, y))):
        return None
    return y / math.sqrt(new), image / math.sqrt(old)


def update_dense(matrix: Vector, secant: Secant) -> None:
    image = matrix @ secant.s
    if (update := _update(damped(secant, image), image)) is not None:
        gain, loss = update
        matrix += np.outer(gain, gain) - np.outer(loss, loss)


class LowRank(NamedTuple):
    """B = σI + U'U − V'V, with one row of U and of V for each update."""

    scale: float
    gains: Vector
    losses: Vector

    def times(self, v: Vector) -> Vector:
        return self.scale * v + (self.gains @ v) @ self.gains - (self.losses @ v) @ self.losses


def limited_memory(scale: float, secants: Sequence[Secant], shape: tuple[int, int]) -> LowRank:
    """Update σI by each pair in turn. Rows beyond the pairs stay 0.

    Pairs are skipped, not damped: σI knows too little to overrule a small measured curvature.
    """
    matrix = LowRank(scale, np.zeros(shape), np.zeros(shape))
    for row, secant in enumerate(secants):
        if (update := _update(secant, matrix.times(secant.s))) is not None:
            matrix.gains[row], matrix.losses[row] = update
    return matrix
