"""Fletcher's penalty with the weight Q = M⁻¹, where M = H + Σ + δ is Newton's first block.

    φ(w) = F(w) + λ(w)'c(w) + ½ρ‖c(w)‖²,   [M A; A' −κ] (p, λ(w) − λ₀) = −(∇F + Aλ₀, σc)(w)

The threshold for σ is then ½, so σ = 1 always serves, and the KKT step is Newton's step on φ. The
matrix stays that of the iterate, whose factors give λ(w) with one solve.
"""

from __future__ import annotations

import math

from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Vector, dot
from meritlag.model.interior import State, Step

# ρ is this multiple of the least one with which the step descends.
RHO_MARGIN = 4.0


class NewtonPenalty:
    """φ near one iterate. The system must hold the factors that gave the step."""

    def __init__(self, system: NewtonSystem, state: State, step: Step, mu: float):
        self._system, self._state, self._step, self._mu = system, state, step, mu
        self.lam = state.lam + step.dlam
        """λ(w) at the iterate."""
        curvature = -step.slope - dot(self.lam, step.row_change)  # d'Md
        fall = -dot(state.r, step.row_change)
        # The multipliers are uncertain by as much as they change, and ρc must outweigh that.
        self.rho = math.sqrt(dot(step.dlam, step.dlam) / max(1.0, dot(state.r, state.r)))
        if fall > 0:
            self.rho = max(self.rho, -RHO_MARGIN * curvature / fall)
        self.slope = min(0.0, -curvature - self.rho * fall)
        """Along the step."""

    def multipliers(self, trial: State) -> Vector | None:
        """Return λ(w) for a trial that carries λ₀.

        The barrier's slope is taken as Σ predicts it, and δ as a pull towards the iterate.
        """
        state, step, n = self._state, self._step, self._state.interior.n
        if not self.lam.size:
            return self.lam
        rhs = state.pull - trial.pull - step.gradient + step.stiffness * (state.w - trial.w)
        rhs[n:] = state.interior.inequality * rhs[n:] / step.stiffness[n:] - trial.r
        solution = self._system.solve(rhs)
        return None if solution is None else state.lam + solution[n:]

    def value(self, at: State, lam: Vector) -> float:
        return at.f + self._mu * at.barrier + dot(lam, at.r) + 0.5 * self.rho * dot(at.r, at.r)
