"""L_G of the barrier subproblem, after Di Pillo, Liuzzi, Lucidi and Palagi, §3:

L_G = φ + λ'r + ‖r‖² / (2εp) + ρη,   η = ‖A∇L‖²
"""

from __future__ import annotations

import math

from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Vector, dot
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.model.interior import State, Step


def _times_a(state: State, v: Vector) -> Vector:
    interior = state.interior
    product = -v[interior.n :] * interior.inequality
    interior.model.jacobian.add_times(state.point.jacobian, v, product)
    return product


class BarrierLG:
    def __init__(self, p: ShiftedBarrier, mu: float):
        self.p, self.mu = p, mu
        self.penalty_weight = 0.0
        """1/ε."""
        self.eta_weight = 0.0
        """ρ."""

    def without_eta(self, state: State) -> float:
        """Return a lower bound on the value, which needs no derivatives."""
        r, lam = state.r, state.lam
        squared = dot(r, r)
        if (inverse := self.p.inverse(squared, dot(lam, lam))) == math.inf:
            return inverse
        penalty = self.penalty_weight * 0.5 * squared * inverse
        return state.f + self.mu * state.barrier + dot(lam, r) + penalty

    def eta(self, state: State) -> float:
        projected = _times_a(state, state.dual)
        return dot(projected, projected)

    def value(self, state: State) -> float:
        value = self.without_eta(state)
        return value + self.eta_weight * self.eta(state) if self.eta_weight else value

    def first_order_slopes(self, state: State, step: Step) -> tuple[float, float]:
        """Return the slopes of φ + λ'r and of ‖r‖² / (2p)."""
        r, lam = state.r, state.lam
        squared, lam_squared, r_slope = dot(r, r), dot(lam, lam), dot(r, step.row_change)
        by_r, by_lam = self.p.log_inverse_derivatives(squared, lam_squared)
        relative = by_r * r_slope + by_lam * dot(lam, step.dlam)
        penalty = self.p.inverse(squared, lam_squared) * (r_slope + squared * relative)
        return dot(step.gradient, step.dw) + dot(step.dlam, r), penalty

    def projected_change(self, state: State, step: Step) -> Vector:
        """Return the derivative of A∇L along the step, with A held fixed."""
        interior = state.interior
        pull_change = -step.gradient - step.stiffness * step.dw  # H dw + A'dλ, by Newton's equation
        return _times_a(state, pull_change - interior.spread(interior.sign * step.dz))

    def eta_slope(self, state: State, step: Step, system: NewtonSystem) -> float:
        n, projected = state.interior.n, _times_a(state, state.dual)
        bend = system.rows_curvature(state.point, projected, step.dw[:n])
        return 2 * (dot(projected, self.projected_change(state, step)) + dot(bend, state.dual[:n]))
