"""Phase 2 of the default method: regain feasibility, or show that there is none nearby."""

from __future__ import annotations

import math

import numpy as np

from meritlag.arrays import dot, norm_inf
from meritlag.interior import State
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.methods.violation import STATIONARY_SLOPE, violation_slope
from meritlag.methods.augmented_step import augmented_step
from meritlag.methods.barrier import centring_error, dual_scale
from meritlag.methods.interior_newton import InteriorNewton
from meritlag.methods.start import with_least_squares_multipliers
from meritlag.result import Status
from meritlag.run import Run
from meritlag.tune import T


class Recovery:
    """Its aim is a tenth of the violation that it starts with."""

    def __init__(self, run: Run, newton: InteriorNewton, state: State, mu: float):
        self.run, self.newton, self.state, self.mu = run, newton, state, mu
        self.entry = self.violation = norm_inf(state.r)

    def solve(self, origin: State, rows_only: bool) -> Status | None:
        """Return None once the aim is reached, or the reason why it was not."""
        start, interior = self.state, self.state.interior
        self.newton.damping = 0.0
        self.mu = max(self.mu, min(T.rmu, T.rmuv * self.entry))
        if not rows_only and self._with_objective():
            return None
        far = T.rfar * max(1.0, norm_inf(origin.point.x))
        if self.violation > self.entry or norm_inf(self.state.point.x) > far:
            self.state = start
        if norm_inf(self.state.point.x) > far and norm_inf(origin.r) > 0:
            self.state = origin
        self.violation = norm_inf(self.state.r)
        self.entry = min(self.entry, self.violation) if self.state is origin else self.entry
        with interior.without_objective(self.state):
            status = self._without_objective()
        if status is None:
            state = self.state
            self.mu = max(self.mu, min(T.exitmu, T.exitmuv * self.violation))
            z = np.minimum(self.mu / state.gap, T.zmax) if T.zreset else state.z
            self.state = with_least_squares_multipliers(state.with_duals(0 * state.lam, z))
        return status

    def _step(self, merit: AugmentedLagrangian, curved: bool) -> bool:
        self.run.check_limits()
        outcome = augmented_step(
            self.newton, merit, self.state, curved and self.run.options.second_order
        )
        if outcome is None:
            return False
        self.state, move = outcome
        self.violation = norm_inf(self.state.r)
        self.run.record(
            "recovery", self.state, self.violation, norm_inf(self.state.dual), merit.mu, move
        )
        return True

    def _is_centred(self, merit: AugmentedLagrangian) -> bool:
        state = self.state
        error = max(norm_inf(state.dual), centring_error(state, merit.mu)) / dual_scale(state)
        return error <= T.reps * merit.mu and norm_inf(merit.rows(state)) <= 0.1 * self.violation

    def _with_objective(self) -> bool:
        """The method of multipliers, which keeps the way back to the optimum short."""
        state = self.state
        if norm_inf(state.lam) > T.keeplam:
            z = np.minimum(state.z, np.maximum(T.keeplam, self.mu / state.gap))
            self.state = state.with_duals(0 * state.lam, z)
        merit = AugmentedLagrangian(
            self.mu,
            min(T.rkappa, self.entry / max(1.0, T.kgrad * norm_inf(state.point.gradient))),
            self.state.lam,
        )
        last, cuts, steps = self.entry, 0, 0
        while cuts < T.rcuts and self.violation <= T.rrise * max(self.entry, T.rfloor):
            moved = self._step(merit, curved=cuts > 0 and steps == 0)
            steps += 1
            if self.violation <= T.rexit * self.entry:
                self.mu = merit.mu
                return True
            if not moved or steps >= T.rinner or self._is_centred(merit):
                if self.violation <= 0.5 * last:
                    merit.estimate = self.state.lam
                else:
                    cuts += 1
                    if cuts > 1 and self.violation > T.rstall * last:
                        break
                    merit.kappa /= T.rcut
                    merit.mu = max(merit.mu / 5, 1e-9)
                last, steps = self.violation, 0
        return False

    def _without_objective(self) -> Status | None:
        """Minimise the violation alone. κ is its size, which keeps λ = r/κ near 1."""
        state = self.state
        merit = AugmentedLagrangian(T.vmu * min(1.0, self.violation), self.violation, 0 * state.lam)
        self.state = state.with_duals(state.r / merit.kappa, np.minimum(merit.mu / state.gap, T.vz))
        last_change = 0.0
        before, steps, curved, idle = math.inf, 0, True, 0
        while True:
            self.newton.damping = max(self.newton.damping, T.prox * merit.mu)
            damped = self.newton.damping > max(1e-8, T.prox * merit.mu)
            moved = self._step(merit, curved)
            steps += 1
            if self.violation <= T.rexit * self.entry:
                return None
            size = math.sqrt(dot(self.state.r, self.state.r))
            change = abs(before - size) / size
            flat = change <= 1e-12 or change <= min(T.vflat, 0.5 * last_change)
            before, last_change = size, change
            if (flat or not moved) and curved:
                slope = violation_slope(self.run.model, self.state.point, self.state.lam)
                # A damped step is short for another reason, so its flatness says little.
                if slope <= STATIONARY_SLOPE * (1e-3 if damped else 1.0):
                    return Status.INFEASIBLE
            least = 1e-9 * min(1.0, self.violation)
            idle = idle + 1 if (flat or not moved) and merit.mu <= least else 0
            if self.run.diverged(self.state) or idle > 15 or steps > T.vsteps:
                return Status.RECOVERY_FAILED
            curved = flat or not moved or self._is_centred(merit)
            if curved:
                if not damped:
                    self.newton.damping = 0.0
                merit.mu = max(min(least, merit.mu), min(0.1 * merit.mu, merit.mu**1.5))
