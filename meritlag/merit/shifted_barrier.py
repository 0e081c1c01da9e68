"""The function p(x, λ) = a(x) / (1 + ‖λ‖²/Λ²) of L_G, with a = 1 − (‖violation‖/α)³.

1/p grows without limit as the violation nears α or the multipliers grow, which makes the level
sets of L_G compact (Di Pillo, Liuzzi, Lucidi and Palagi, (7) and (8)).
"""

from __future__ import annotations

import math

# Λ. The paper has 1, which takes five times the iterations on power flow.
MULTIPLIER_SCALE = 1e6
# α, as a multiple of the first violation or of 1.
VIOLATION_ROOM = 1e3


class ShiftedBarrier:
    """Its arguments are the squared norms of the violation and of the multipliers."""

    def __init__(self, first_violation: float):
        self._radius_squared = (VIOLATION_ROOM * max(1.0, first_violation)) ** 2

    def inverse(self, violation: float, multipliers: float) -> float:
        """Return 1/p, which is infinite outside the set where a > 0."""
        share = violation / self._radius_squared
        if not share < 1:
            return math.inf
        return (1 + multipliers / MULTIPLIER_SCALE**2) / (1 - share * math.sqrt(share))

    def log_inverse_derivatives(self, violation: float, multipliers: float) -> tuple[float, float]:
        """Return the derivatives of log(1/p) by its two arguments."""
        share = violation / self._radius_squared
        by_violation = 1.5 * math.sqrt(share) / (1 - share * math.sqrt(share))
        return by_violation / self._radius_squared, 1 / (MULTIPLIER_SCALE**2 + multipliers)
