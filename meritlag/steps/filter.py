"""A cheap test that lets good steps through before the merit function is asked.

Wächter and Biegler, "On the implementation of an interior-point filter line-search algorithm for
large-scale nonlinear programming", §2.3, with θ = ‖r‖₁ and their constants.
"""

from __future__ import annotations

import math

from meritlag.steps.line_search import ROUNDING

GAMMA_THETA, GAMMA_PHI, GAMMA_ALPHA = 1e-5, 1e-8, 0.05
S_THETA, S_PHI, ETA_PHI = 1.1, 2.3, 1e-8
# The range of θ, around its first value: above it nothing passes, and below it φ must fall.
THETA_RANGE = 1e4
# φ may not rise by more than this multiple of its size.
MOST_RISE = 1e6


class Filter:
    def __init__(self, first_theta: float, largest_theta: float = math.inf):
        self.largest_theta = min(largest_theta, THETA_RANGE * max(1.0, first_theta))
        self._small_theta = max(1.0, first_theta) / THETA_RANGE
        self.entries: list[tuple[float, float]] = []

    def admits(self, theta: float, phi: float) -> bool:
        for worst_theta, worst_phi in self.entries:
            if theta > worst_theta and phi > worst_phi:
                return False
        return theta <= self.largest_theta

    def add(self, theta: float, phi: float) -> None:
        """(22)."""
        margin = GAMMA_PHI * theta - ROUNDING * abs(phi)
        self.entries.append(((1 - GAMMA_THETA) * theta, phi - margin))

    def leave(self, theta: float, phi: float, slope: float) -> None:
        """Begin a search from a point with these values, along a step with this slope of φ."""
        self._theta, self._phi, self._slope = theta, phi, slope
        self._switching_length = math.inf
        if slope < 0:  # (19), as a root's power so that nothing overflows
            root = theta ** (S_THETA / S_PHI) / -slope
            self._switching_length = root**S_PHI if root < 2 else math.e

    def shortest(self) -> float:
        """(23): below this length no trial can pass."""
        length = GAMMA_THETA
        if self._slope < 0:
            length = min(length, GAMMA_PHI * self._theta / -self._slope)
            if self._theta <= self._small_theta:
                length = min(length, self._switching_length)
        return GAMMA_ALPHA * length

    def takes(self, theta: float, phi: float, length: float) -> bool:
        """(18) to (21). If the trial passes, the filter is brought up to date."""
        rise = phi - self._phi - ROUNDING * abs(self._phi)
        switching = length > self._switching_length
        descends = switching and rise <= ETA_PHI * length * self._slope
        if not descends:
            if switching and self._theta <= self._small_theta:
                return False
            if theta > (1 - GAMMA_THETA) * self._theta and rise > -GAMMA_PHI * self._theta:
                return False
            if rise > MOST_RISE and rise > MOST_RISE * abs(self._phi):
                return False
        if not self.admits(theta, phi):
            return False
        if not descends:
            self.add(self._theta, self._phi)
        return True
