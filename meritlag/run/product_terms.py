"""The measures of `kernels.optimality.Terms`, for a Jacobian that is known by its products.

The residuals are exact. The terms that excuse them are estimated from below, so that the test is
the stricter one.
"""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from meritlag.linalg.arrays import Vector, clip, is_finite, norm_inf
from meritlag.model.products import Slopes
from meritlag.model.scaled import Model, Point
from meritlag.model.units import LEAST_GUESS

TINY = 1e-300
# A row's share in the forces must err upwards. Its estimate is seldom low by more than this factor.
SHARE_MARGIN = 4.0


def _most(values: Vector) -> float:
    return float(values.max(initial=0.0)) + 0.0  # the sum clears -0.0


class ProductTerms:
    def __init__(
        self,
        model: Model,
        point: Point,
        g: Vector,
        y: Vector,
        size: Vector,
        change: Any,
        rounding: tuple[float, float],
    ):
        self._model, self._y, (self._rounding, largest) = model, y, rounding
        n, x, gradient = model.n, point.x, point.gradient
        self._slopes = abs(cast(Slopes, point.jacobian))
        self._value = np.concatenate((x, g))
        self._terms = abs(self._value)
        self._terms[n:] += self._slopes.times(abs(x))
        self._noise = self._rounding * np.minimum(self._terms, largest * size)
        # No slopes vouch for the variables' sizes, so those excuse little.
        reach = np.maximum(abs(x), clip(abs(model.x0), LEAST_GUESS * size[:n], size[:n]))
        self._reach = np.concatenate((reach, self._terms[n:] + self._slopes.times(reach) + TINY))
        self._dual = model.lagrangian_gradient(point, y[n:]) + y[:n]
        self._forces = abs(gradient) + abs(y[:n]) + self._slopes.transpose_times(abs(y[n:]))
        self._drift, worth = np.zeros(n), abs(gradient) * reach
        if change is not None:
            self._reach[n:] += change[0]
            self._drift = change[1] + change[2].transpose_times(abs(y[n:]))
            worth += change[1] * reach
        self.least_worth = float(worth.min(initial=math.inf, where=worth > 0))
        self.most_worth = _most(worth)
        mean = float(np.sum(abs(y) * model.scale)) / max(1, y.size)
        self.force = max(mean, norm_inf(gradient * model.variable_scale))

    def violations(self, floor: float) -> tuple[float, float, float]:
        model, value = self._model, self._value
        excess = np.maximum(model.lower - value, value - model.upper) - self._noise
        return (
            _most(excess / model.scale),
            _most(excess / np.maximum(abs(value), model.scale)),
            _most(excess / (self._terms + floor * self._reach)),
        )

    def stationarity(
        self, least: float, most: float, limit: float, noise: float
    ) -> tuple[float, float, float]:
        scale, size = self._model.variable_scale, self._reach[: self._model.n]
        floor = np.minimum(most, np.maximum(least, self._drift * size)) / size
        forces = np.minimum(self._forces, limit / size)
        self._share = 1 / (forces + floor + TINY)
        excess = abs(self._dual) - self._rounding * (
            2 * forces - self._forces + noise * self._drift
        )
        if not (is_finite(excess) and is_finite(self._reach)):
            return math.inf, math.inf, math.inf
        return norm_inf(self._dual * scale), _most(excess * scale), _most(excess * self._share)

    def complementarity(
        self, loose: Vector, force: float, unit: float
    ) -> tuple[float, float, float]:
        model, value = self._model, self._value
        share = np.concatenate((self._share, SHARE_MARGIN * self._slopes.times(self._share)))
        nearest = clip(value, model.lower, model.upper)
        gap = np.where(self._y > 0, model.upper - nearest, nearest - model.lower)
        gap -= self._noise
        strength = abs(loose) * (model.lower < model.upper)
        size, users = np.maximum(abs(value), model.scale), strength * model.scale
        return (
            _most(strength * np.minimum(gap, size)),
            _most(users * np.minimum(1.0, gap / size) / np.maximum(force, users / unit)),
            _most((strength * share * np.minimum(1.0, gap / self._reach))[strength > 0]),
        )
