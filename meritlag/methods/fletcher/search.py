"""The line search on Fletcher's penalty, which judges every step and sets its multipliers."""

from __future__ import annotations

import math
from collections.abc import Iterator

from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.merit.fletcher_newton import NewtonPenalty
from meritlag.merit.rounding import rounding_error
from meritlag.model.interior import State, Step
from meritlag.options.fields import Options
from meritlag.steps.filter import THETA_RANGE
from meritlag.steps.interior.barrier_search import MOST_CORRECTIONS, NOISE, TINY
from meritlag.steps.interior.interior_attempt import FEASIBLE
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.line_search import ARMIJO, CONTRACTION, MOST_TRIALS, ROUNDING, Accepted
from meritlag.steps.second_order import escape

# Outside the feasible set, a recovery gains more than a shorter share of the step.
LEAST_SHARE = 1e-6
# A further second-order correction is tried if the last one brought the violation to this share.
GAIN = 0.99
# λ(w) comes from the iterate's matrix, so it is kept only while it changes by less than this share.
TRUSTED = 0.5
# The least ρ along negative curvature, where the multipliers' change says nothing about it.
BEND_RHO = 1.0


class FletcherSearch:
    name = "fletcher"

    def __init__(self, newton: InteriorNewton, state: State, mu: float, options: Options):
        self._newton = newton
        self._largest_theta = THETA_RANGE * max(1.0, state.theta)
        """φ can be unbounded below, so no trial may violate the rows by more."""
        self.restart(mu)

    def restart(self, mu: float) -> None:
        self._mu, self._least_error = mu, math.inf

    def shun(self, state: State) -> None:
        """φ has no memory."""

    def admits(self, state: State) -> bool:
        return state.theta <= self._largest_theta

    def along(self, state: State, step: Step) -> Accepted[State] | None:
        """Halve the step until φ falls enough, with corrections for the first trial."""
        phi, length = self._penalty(state, step), step.longest
        value = phi.value(state, phi.lam)
        value += ROUNDING * abs(value)
        for trials in range(1, MOST_TRIALS + 1):
            bar = math.inf if step.relative_norm < TINY else value + ARMIJO * length * phi.slope
            if (trial := self._trial(state, step, length)) is not None:
                if (lam := self._multipliers_below(phi, trial, bar)) is not None:
                    return Accepted(_towards(trial, lam, length), length, trials)
                if trials == 1:
                    noise = rounding_error(state.interior.model, state.point, phi.lam)
                    if found := self._second_chance(phi, state, step, trial, bar + noise):
                        return found
                    value += noise
            length *= 0.5
            if length < LEAST_SHARE * step.longest and state.inf_pr > FEASIBLE:
                break
        return None

    def whole(self, step: Step, base: State, base_step: Step) -> tuple[State | None, bool]:
        trial = self._newton.along(step, step.longest)
        if trial is None or not self.admits(trial):
            return None, False
        phi = self._penalty(base, base_step)  # its factors are gone, so λ stays that of `base`
        bar = phi.value(base, phi.lam) + ARMIJO * base_step.longest * phi.slope
        return trial, phi.value(trial, phi.lam) <= bar

    def around(self, state: State, step: Step) -> Accepted[State] | None:
        if not step.shift:
            return None
        phi = self._penalty(state, step)
        phi.rho = max(phi.rho, BEND_RHO)

        def value(trial: State) -> float:
            lam = phi.multipliers(trial.with_duals(state.lam, trial.z))
            if lam is None or not self.admits(trial):
                return math.inf
            return max(phi.value(trial, lam), phi.value(trial, phi.lam))

        if (found := escape(self._newton, state, step, value, phi.slope)) is not None:
            self.restart(self._mu)
        return found

    def _penalty(self, state: State, step: Step) -> NewtonPenalty:
        return NewtonPenalty(self._newton.system, state, step, self._mu)

    def _trial(self, state: State, step: Step, length: float) -> State | None:
        """Move w by the length and z all the way, and keep λ₀."""
        w, _, z, x = self._newton.condensed.moved(state, step, length, step.longest)
        point = state.interior.model.evaluate(x)
        return point and State(state.interior, point, w, state.lam, z)

    def _multipliers_below(self, phi: NewtonPenalty, trial: State, bar: float) -> Vector | None:
        """Return the multipliers to go on with, if φ is below the bar.

        It must be so with the iterate's λ as well: an error of λ(w) then never lets a step pass,
        and most poor trials cost no solve.
        """
        if not (self.admits(trial) and phi.value(trial, phi.lam) <= bar):
            return None
        lam = phi.multipliers(trial)
        if lam is None or not phi.value(trial, lam) <= bar:
            return None
        return lam if norm_inf(lam - phi.lam) <= TRUSTED * norm_inf(phi.lam) else phi.lam

    def _second_chance(
        self, phi: NewtonPenalty, state: State, step: Step, trial: State, bar: float
    ) -> Accepted[State] | None:
        """Rounding may hide that the whole step is good, and the rows' curvature may spoil it."""
        length = step.longest
        if (lam := self._multipliers_below(phi, trial, bar)) is not None:
            return Accepted(_towards(trial, lam, length), length, 1)
        if self._contracts(state, step, plain := _towards(trial, phi.lam, length)):
            return Accepted(plain, length, 1)
        for trials, (moved, share) in enumerate(self._corrections(state, trial, length), 2):
            if (lam := self._multipliers_below(phi, moved, bar)) is not None:
                return Accepted(_towards(moved, lam, share), length, trials)
        return None

    def _contracts(self, state: State, step: Step, trial: State) -> bool:
        """Say whether a Newton step halves the least KKT error, which a noisy model may hide."""
        mu = self._mu
        rise = trial.f - state.f + mu * (trial.barrier - state.barrier)
        if step.shift or (not state.r.size and rise > NOISE * abs(state.f)):
            return False
        self._least_error = least = min(self._least_error, state.error(mu))
        return trial.error(mu) <= CONTRACTION * least and trial.inf_pr <= max(mu, state.inf_pr)

    def _corrections(
        self, state: State, rejected: State, length: float
    ) -> Iterator[tuple[State, float]]:
        """Yield second-order corrections with their lengths, while they lower the violation."""
        rows, last = state.r, rejected
        for _ in range(MOST_CORRECTIONS if rows.size and last.theta >= state.theta else 0):
            rows = length * rows + last.r
            step = self._newton.resolve(self._mu, rows)
            if step is None or (trial := self._trial(state, step, step.longest)) is None:
                return
            yield trial, step.longest
            if trial.theta > GAIN * last.theta:
                return
            last, length = trial, step.longest


def _towards(trial: State, lam: Vector, length: float) -> State:
    """Move the trial's λ₀ by the step's own share: far from the rows, λ(w) can be huge."""
    if not lam.size:
        return trial
    return trial.with_duals(lam if length == 1 else trial.lam + length * (lam - trial.lam), trial.z)
