"""The exact augmented Lagrangian of Di Pillo and Grippo, (7) in Bertsekas' survey:

    P_τ = f + λ'h + ½(c + τ‖λ‖²)‖h‖² + ½‖M∇L‖²,   M = √(2ρ) ∇h'

Inequalities and bounds enter as they do in L_G, of which this is the case εp = 1/(c + τ‖λ‖²).
"""

from __future__ import annotations

from meritlag.linalg.arrays import Vector
from meritlag.merit.lg import LG
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.model.scaled import Model


class _Weight(ShiftedBarrier):
    """1/p = c + τ‖λ‖², with no barrier on the violation."""

    def __init__(self, c: float, tau: float):
        self.c, self.tau = c, tau

    def inverse(self, violation: float, multipliers: float) -> float:
        return self.c + self.tau * multipliers

    def log_inverse_derivatives(self, violation: float, multipliers: float) -> tuple[float, float]:
        return 0.0, self.tau / self.inverse(violation, multipliers)


class DiPilloGrippo(LG):
    def __init__(self, model: Model, c: float, tau: float, eta_weight: float):
        self.weight = _Weight(c, tau)
        super().__init__(model, self.weight, 1.0, eta_weight)
        self._inequality = model.lower < model.upper

    def _distance(self, c: Vector) -> tuple[Vector, Vector]:
        """G is 0 on an equality, as (7) has it."""
        distance, slope = super()._distance(c)
        return distance * self._inequality, slope * self._inequality
