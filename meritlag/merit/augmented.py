"""The primal-dual augmented Lagrangian of the barrier subproblem (Neuenhofen, §2.2, with ν = 1):

M = φ + λ_E'r + (‖r‖² + ‖r + κ(λ_E − λ)‖²) / (2κ)
"""

from __future__ import annotations

from meritlag.linalg.arrays import Vector, dot
from meritlag.model.interior import State, Step


class AugmentedLagrangian:
    def __init__(self, mu: float, kappa: Vector | float, estimate: Vector):
        self.mu, self.kappa = mu, kappa
        self.estimate = estimate
        """λ_E."""

    def rows(self, state: State) -> Vector:
        """Return the residual that vanishes where λ is the first-order multiplier update."""
        return state.r + self.kappa * (self.estimate - state.lam)

    def value(self, state: State) -> float:
        r, rows = state.r, self.rows(state)
        barrier_objective = state.interior.weight * state.f + self.mu * state.barrier
        penalty = 0.5 * (dot(r, r / self.kappa) + dot(rows, rows / self.kappa))
        return barrier_objective + dot(self.estimate, r) + penalty

    def slope(self, state: State, step: Step) -> float:
        excess = self.rows(state) / self.kappa
        change = 2 * step.row_change - self.kappa * step.dlam
        return dot(step.gradient, step.dw) + dot(excess, change)
