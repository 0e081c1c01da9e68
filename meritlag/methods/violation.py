"""The test that must pass before any method calls a problem infeasible."""

from __future__ import annotations

import math

import numpy as np

from meritlag.arrays import Vector, clip, dot, norm_inf
from meritlag.model import Model, Point

STATIONARY_SLOPE = 1e-6
PARALLEL = 1 - 1e-6


def violation_slope(model: Model, point: Point, lam: Vector | None = None) -> float:
    """Return the projected gradient of the violation's norm, or infinity at a feasible point.

    Multipliers that are parallel to the violation give it without the rounding of steep rows.
    """
    n = model.n
    violation = point.g - clip(point.g, model.lower[n:], model.upper[n:])
    size = math.sqrt(dot(violation, violation))
    if not size:
        return math.inf
    direction = violation / size
    if lam is not None and dot(lam, direction) > PARALLEL * (length := math.sqrt(dot(lam, lam))):
        direction = lam / length
    gradient = model.jacobian.transpose_times(point.jacobian, direction)
    room = np.where(gradient > 0, point.x - model.lower[:n], model.upper[:n] - point.x)
    return norm_inf(gradient * np.minimum(1.0, room / min(1.0, size)))
