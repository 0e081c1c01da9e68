"""Phase 2 of the default method: regain feasibility, or show that there is none nearby."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import norm_inf
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.model.interior import State
from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.augmented_step import augmented_step, is_centred
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.violation import lower_violation

# The share of the violation on entry at which the barrier phase takes over again.
AIM = 0.1
# μ rises to this share of the violation: a far point with a tiny μ crawls along its limits.
MU_SHARE, LARGEST_MU = 1e-2, 0.1
FIRST_KAPPA = 0.1
# Larger multipliers come from a nearly singular linearisation, and are dropped.
TRUSTED_MULTIPLIER = 1e3
# The objective is dropped after this many cuts of κ, or one that leaves this share of ‖r‖.
MOST_CUTS, STALLED = 4, 0.95
MOST_STEPS = 50
# Relative to the start of the attempt.
FAR = 1e6


class Recovery:
    """On success, `state` and `mu` are where the barrier phase goes on."""

    def __init__(self, run: Run, newton: InteriorNewton, state: State, mu: float):
        self.run, self.newton, self.state = run, newton, state
        self._entry = state.errors().inf_pr
        self.mu = max(mu, min(LARGEST_MU, MU_SHARE * self._entry))

    def solve(self, origin: State) -> Status | None:
        """Return None once the violation is a tenth of what it was, or else the reason."""
        start = self.state
        if self._with_objective():
            return None
        state, far = self.state, FAR * max(1.0, norm_inf(origin.point.x))
        if state.errors().inf_pr > self._entry or norm_inf(state.point.x) > far:
            state = start
        if norm_inf(state.point.x) > far and origin.errors().inf_pr > 0:
            state = origin  # an unbounded objective has dragged x to where rounding hides the rows
        aim = AIM * min(self._entry, state.errors().inf_pr if state is origin else np.inf)
        end = lower_violation(self.run, self.newton, state, aim)
        if isinstance(end, Status):
            return end
        self.state = end.with_duals(0 * end.lam, np.minimum(self.mu / end.gap, TRUSTED_MULTIPLIER))
        return None

    def _with_objective(self) -> bool:
        """The method of multipliers, which keeps the way back to the optimum short."""
        state, entry = self.state, self._entry
        if norm_inf(state.lam) > TRUSTED_MULTIPLIER:
            z = np.minimum(state.z, np.maximum(TRUSTED_MULTIPLIER, self.mu / state.gap))
            self.state = state.with_duals(0 * state.lam, z)
        merit = AugmentedLagrangian(self.mu, min(FIRST_KAPPA, entry), self.state.lam)
        self.newton.forget_shifts()
        last, cuts = entry, 0
        while cuts < MOST_CUTS:
            violation = self._minimize(merit)
            if violation <= AIM * entry:
                self.mu = merit.mu
                return True
            if self.run.diverged(self.state):
                break
            if violation <= 0.5 * last:
                merit.estimate = self.state.lam
            elif cuts and violation > STALLED * last:
                break
            else:
                merit.kappa, merit.mu, cuts = merit.kappa / 10, merit.mu / 5, cuts + 1
            last = violation
        return False

    def _minimize(self, merit: AugmentedLagrangian) -> float:
        """Solve one subproblem, or stop early at the aim; return the violation."""
        run = self.run
        for _ in range(MOST_STEPS):
            run.check_limits()
            if (outcome := augmented_step(self.newton, merit, self.state)) is None:
                break
            self.state, move = outcome
            errors = self.state.errors()
            run.record("recovery", self.state, errors.inf_pr, errors.inf_du, merit.mu, move)
            if errors.inf_pr <= AIM * self._entry or run.diverged(self.state):
                break
            if is_centred(merit, self.state):
                break
        return self.state.errors().inf_pr
