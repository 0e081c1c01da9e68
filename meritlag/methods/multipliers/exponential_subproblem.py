"""The ALM's subproblem with exponential penalties for the inequalities, in place of slacks."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Vector
from meritlag.merit.exponential import ExponentialLagrangian, RowLimits
from meritlag.methods.multipliers.subproblem import Subproblem
from meritlag.model.interior import Interior

# Where ψ'' has fallen by this factor, λ is set to ψ' instead of being left to the Newton step.
FLAT = 1e3


class ExponentialSubproblem(Subproblem):
    def _interior(self) -> Interior:
        """Show the barrier every row as an equality, so that only the bounds have sides."""
        model, n = self.run.model, self.run.model.n
        self._limits = RowLimits.of(model.lower[n:], model.upper[n:])
        held = np.where(self._limits.equality > 0, model.lower[n:], 0.0)
        lower, upper = (np.concatenate((ends[:n], held)) for ends in (model.lower, model.upper))
        return Interior(model, (lower, upper))

    def merit(self) -> ExponentialLagrangian:
        return ExponentialLagrangian(self.mu, self.kappa, self.estimate, self._limits, self.state)

    def residual(self) -> Vector:
        return self.merit().residual(self.state)

    def step(self, curved: bool) -> bool:
        merit, state = self.merit(), self.state
        lam = np.where(merit.kappa > FLAT * self.kappa, merit.forces(state), state.lam)
        self.state = state.with_duals(lam, state.z)
        return super().step(curved)
