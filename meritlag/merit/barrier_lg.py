"""L_G of the barrier subproblem, after Di Pillo, Liuzzi, Lucidi and Palagi, §3:

L_G = φ + λ'r + ‖r‖² / (2εp) + ρη,   η = ‖A∇L‖²
"""

from __future__ import annotations

import math
from typing import NamedTuple

from meritlag.arrays import Vector, dot
from meritlag.systems.base import NewtonSystem
from meritlag.interior import State, Step
from meritlag.merit.shifted_barrier import ShiftedBarrier


class Terms(NamedTuple):
    """The values, or the slopes, of the terms that 1, 1/ε and ρ weigh."""

    lagrangian: float
    penalty: float
    eta: float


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

    def terms(self, state: State) -> Terms:
        if state.parts is None:
            r, lam = state.r, state.lam
            squared, projected = dot(r, r), _times_a(state, state.dual)
            state.parts = (
                state.point.f + dot(lam, r),
                state.barrier(),
                0.5 * squared * self.p.inverse(squared, dot(lam, lam)),
                dot(projected, projected),
            )
        lagrangian, barrier, penalty, eta = state.parts
        return Terms(lagrangian + self.mu * barrier, penalty, eta)

    def weigh(self, terms: Terms) -> float:
        return terms[0] + self.penalty_weight * terms[1] + self.eta_weight * terms[2]

    def value(self, state: State) -> float:
        terms = self.terms(state)
        return self.weigh(terms) if terms.penalty < math.inf else math.inf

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
        return _times_a(state, step.pull_change - interior.spread(interior.sign * step.dz))

    def eta_slope(self, state: State, step: Step, system: NewtonSystem) -> float:
        n, projected = state.interior.n, _times_a(state, state.dual)
        bend = system.rows_curvature(state.point, projected, step.dw[:n])
        return 2 * (dot(projected, self.projected_change(state, step)) + dot(bend, state.dual[:n]))
