"""Preconditioned conjugate gradients on a quadratic model within a trust region (Steihaug)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from meritlag.linalg.arrays import Vector, dot


class ModelStep(NamedTuple):
    d: Vector
    curvature: float
    """d'Bd."""


def _to_boundary(d: Vector, p: Vector, metric: Vector, radius: float) -> float:
    """Return the t ≥ 0 at which d + tp leaves the region."""
    pp, dp = dot(p, metric * p), dot(d, metric * p)
    room = max(0.0, radius * radius - dot(d, metric * d))
    root = math.sqrt(dp * dp + pp * room)
    return room / (dp + root) if dp > 0 else (root - dp) / pp if pp else 0.0


def steihaug(
    times: Callable[[Vector], Vector],
    precondition: Callable[[Vector], Vector],
    gradient: Vector,
    metric: Vector,
    radius: float,
    accuracy: float,
    most_steps: int,
) -> ModelStep:
    """Lower gradient'd + ½d'Bd, and stop where the iterates first leave d'·metric·d ≤ radius²."""
    d, curved, direction = 0 * gradient, 0 * gradient, 0 * gradient
    previous, target = math.inf, 0.0
    for _ in range(most_steps):
        residual = gradient + curved
        preconditioned = precondition(residual)
        size = dot(residual, preconditioned)
        if not size > target:
            break
        target = target or accuracy**2 * size
        direction = size / previous * direction - preconditioned
        product, previous = times(direction), size
        curvature = dot(direction, product)
        longest = _to_boundary(d, direction, metric, radius)
        inside = size < longest * curvature
        length = size / curvature if inside else longest
        d, curved = d + length * direction, curved + length * product
        if not inside:
            break
    return ModelStep(d, dot(d, curved))
