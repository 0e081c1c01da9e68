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
    product = v[interior.n :] * interior.minus_inequality
    interior.model.jacobian.add_times(state.point.jacobian, v, product)
    return product


class BarrierLG:
    def __init__(self, p: ShiftedBarrier, mu: float):
        self.p, self.mu = p, mu
        self.penalty_weight = 0.0
        """1/ε."""
        self.eta_weight = 0.0
        """ρ."""

    def terms(self, state: State) -> tuple[float, ...]:
        """Return f + λ'r, then the terms that 1/ε, ρ and μ weigh."""
        if state.parts is None:
            r, lam = state.r, state.lam
            if not r.size:
                state.parts = state.point.f, 0.0, 0.0, state.barrier()
                return state.parts
            squared, projected = dot(r, r), _times_a(state, state.dual)
            state.parts = (
                state.point.f + dot(lam, r),
                0.5 * squared * self.p.inverse(squared, dot(lam, lam)),
                dot(projected, projected),
                state.barrier(),
            )
        return state.parts

    def value(self, state: State) -> float:
        return self.weigh(self.terms(state))

    def weigh(self, terms: tuple[float, ...]) -> float:
        lagrangian, penalty, eta, barrier = terms
        if penalty == math.inf:
            return penalty
        return (
            lagrangian + self.penalty_weight * penalty + self.eta_weight * eta + self.mu * barrier
        )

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
        pull_change = -step.gradient - step.stiffness * step.dw  # H dw + A'dλ, by Newton's equation
        return _times_a(state, state.interior.pushed(step.dz, pull_change))

    def eta_slope(self, state: State, step: Step, system: NewtonSystem) -> float:
        n, projected = state.interior.n, _times_a(state, state.dual)
        bend = system.rows_curvature(state.point, projected, step.dw[:n])
        return 2 * (dot(projected, self.projected_change(state, step)) + dot(bend, state.dual[:n]))
