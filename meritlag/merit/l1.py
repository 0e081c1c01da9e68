"""The ℓ1 merit function f + Σ νᵢ|violationᵢ|, with one weight for each row."""

from __future__ import annotations

from meritlag.linalg.arrays import Vector, clip, dot
from meritlag.model.scaled import Model, Point


def violations(model: Model, g: Vector) -> Vector:
    return abs(g - clip(g, model.lower[model.n :], model.upper[model.n :]))


class L1:
    def __init__(self, model: Model, weights: Vector):
        self.model, self.weights = model, weights

    def value(self, point: Point) -> float:
        return point.f + dot(self.weights, violations(self.model, point.g))

    def gains(self, point: Point, d: Vector) -> Vector:
        """Return the fall of each row's linearised violation over the step d."""
        linearised = point.g + self.model.jacobian.times(point.jacobian, d)
        return violations(self.model, point.g) - violations(self.model, linearised)

    def slope(self, point: Point, d: Vector) -> float:
        """Return the linearised change over d, which by convexity bounds the slope from above."""
        return dot(point.gradient, d) - dot(self.weights, self.gains(point, d))
