"""The noise in a merit function's value."""

from __future__ import annotations

from meritlag.linalg.arrays import EPSILON, Vector, dot
from meritlag.model.scaled import Model, Point


def rounding_error(model: Model, point: Point, weights: Vector) -> float:
    """Return the error that rounding leaves in f + weights'g."""
    terms = abs(point.g) + model.jacobian.times(abs(point.jacobian), abs(point.x))
    return 10 * EPSILON * (abs(point.f) + dot(abs(weights), terms))
