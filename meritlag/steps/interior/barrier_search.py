"""The line search of the barrier phase, with the rules for the weights ε and ρ of L_G."""

from __future__ import annotations

import math

from meritlag.linalg.arrays import EPSILON, dot, greater, norm_inf, smallest
from meritlag.merit.barrier_lg import BarrierLG
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.model.interior import State, Step
from meritlag.options.fields import Options
from meritlag.steps.filter import Filter
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.line_search import (
    ARMIJO,
    CONTRACTION,
    ETA_SHARE,
    MOST_TRIALS,
    ROUNDING,
    Accepted,
    backtrack,
)
from meritlag.steps.second_order import escape

# 1/ε falls towards what a step needs, but stays above this.
LEAST_PENALTY = 1.0
# L_G descends along every step, so a shorter share of one that only it accepts means being stuck.
LEAST_SHARE = 1e-2
MOST_CORRECTIONS = 4
# A model's own rounding may change f by this share.
NOISE = 1e-9
# A step this short, relative to w, is rounding.
TINY = 10 * EPSILON
# Newton's step lowers a quadratic by half of its slope, but x⁴ by 0.60 and eˣ by 0.63. Above this
# share the next lengths are tried, if they take no more than the last share off any gap.
FLATTENING, EXTENSIONS, MOST_NARROWING = 0.57, (2.0, 3.0), 0.9


class BarrierSearch:
    """A trial is taken if the filter lets it through (§4.5), or else if L_G falls."""

    name = "barrier"

    def __init__(
        self,
        newton: InteriorNewton,
        state: State,
        mu: float,
        options: Options,
        largest_theta: float = math.inf,
    ):
        self._newton, self._monotone = newton, options.line_search != "nonmonotone"
        self._merit = BarrierLG(ShiftedBarrier(math.sqrt(dot(state.r, state.r))), mu)
        self.filter = Filter(state.theta, largest_theta)
        self.restart(mu)

    def restart(self, mu: float) -> None:
        self._merit.mu = self.mu = mu
        self._least_error = math.inf
        self.filter.entries.clear()

    def phi(self, state: State) -> float:
        return state.f + self.mu * state.barrier

    def shun(self, state: State) -> None:
        self.filter.add(state.theta, self.phi(state))

    def admits(self, state: State) -> bool:
        return self.filter.admits(state.theta, self.phi(state))

    def along(self, state: State, step: Step) -> Accepted[State] | None:
        """Halve the step until a trial is taken, with corrections for the first."""
        if self._monotone:
            return self._on_merit_alone(state, step)
        newton, length = self._newton, step.longest
        self.filter.leave(state.theta, self.phi(state), step.slope)
        self._bar: tuple[float, float] | None = None
        for trials in range(1, MOST_TRIALS + 1):
            if (trial := newton.trial(step, length)) is not None:
                if (taken := self._taken(state, step, trial, length)) is not None:
                    if length == 1 and (found := self._extended(state, step, taken)):
                        return found
                    return Accepted(taken, length, trials)
                bent = trials == 1 and state.r.size and trial.theta >= state.theta
                if bent and (found := self._corrected(state, step, trial)) is not None:
                    return found
            length *= 0.5
            if length < self.filter.shortest():
                break
        return None

    def whole(self, step: Step, base: State, base_step: Step) -> tuple[State | None, bool]:
        """Return the end of the whole step, and whether it has made up for leaving `base`."""
        newton = self._newton
        trial = newton.trial(step, step.longest)
        if (
            trial is None
            or trial.theta > self.filter.largest_theta
            or (trial := newton.completed(trial)) is None
        ):
            return None, False
        self.filter.leave(base.theta, self.phi(base), base_step.slope)
        return trial, self.filter.takes(trial.theta, self.phi(trial), base_step.longest)

    def around(self, state: State, step: Step) -> Accepted[State] | None:
        """LSA_2, if there is negative curvature."""
        if not step.shift and self._newton.system.knows_inertia:
            return None
        slope = self._choose_weights(state, step)
        self._merit.eta_weight = 0.0  # s is long, and only near x does (21) keep η flat
        if (found := escape(self._newton, state, step, self._merit.value, slope)) is not None:
            self.restart(self.mu)
        return found

    def _taken(self, state: State, step: Step, trial: State, length: float) -> State | None:
        """Return the trial with its derivatives, if it is good."""
        if step.relative_norm < TINY or self.filter.takes(trial.theta, self.phi(trial), length):
            return self._newton.completed(trial)
        if length == step.longest and self._contracts(state, step, trial):
            return trial
        if not state.r.size or length < LEAST_SHARE * step.longest:
            return None
        merit = self._merit
        if self._bar is None:
            self._bar = self._choose_weights(state, step), merit.value(state)
        bar = self._bar[1] + ROUNDING * abs(self._bar[1]) + ARMIJO * length * self._bar[0]
        if trial.theta > self.filter.largest_theta or merit.without_eta(trial) > bar:
            return None
        taken = self._newton.completed(trial)
        if taken is None or merit.value(taken) > bar:
            return None
        self.shun(state)
        return taken

    def _extended(self, state: State, step: Step, whole: State) -> Accepted[State] | None:
        """Where φ flattens, Newton's steps converge slowly. Go on while trials are better still."""
        least_fall = greater(-FLATTENING * step.slope, NOISE * abs(state.f))
        if step.shift or step.slope >= 0 or self.phi(state) - self.phi(whole) <= least_fall:
            return None
        narrowing = 1 - smallest(whole.gap / state.gap)
        best, found = whole, None
        for trials, length in enumerate(EXTENSIONS, 2):
            trial = (
                self._newton.trial(step, length) if length * narrowing <= MOST_NARROWING else None
            )
            if trial is None or not self._dominates(trial, best):
                break
            best, found = trial, (length, trials)
        if found is None or (taken := self._newton.completed(best)) is None:
            return None
        return Accepted(taken.with_duals(whole.lam, whole.z), *found)

    def _dominates(self, trial: State, other: State) -> bool:
        return self.phi(trial) < self.phi(other) and (
            trial.theta <= other.theta or trial.inf_pr <= TINY * norm_inf(trial.w)
        )

    def _contracts(self, state: State, step: Step, trial: State) -> bool:
        """§4.5: a whole Newton step that halves the least error so far needs no merit function.

        Near a solution the changes of φ are rounding, and this is the only test left.
        """
        if step.shift or trial.dual is None:
            return False
        if not state.r.size and self.phi(trial) - self.phi(state) > NOISE * abs(state.f):
            return False
        self._least_error = min(self._least_error, state.error(self.mu))
        return trial.error(self.mu) <= CONTRACTION * self._least_error and trial.inf_pr <= max(
            self.mu, state.inf_pr
        )

    def _corrected(self, state: State, step: Step, trial: State) -> Accepted[State] | None:
        """Second-order corrections, for as long as they lower the violation."""
        newton, rows, length, last = self._newton, state.r, step.longest, math.inf
        for trials in range(2, MOST_CORRECTIONS + 2):
            if trial.theta > 0.99 * last:
                break
            last, rows = trial.theta, length * rows + trial.r
            better = newton.resolve(self.mu, rows)
            if better is None or (moved := newton.trial(better, better.longest)) is None:
                break
            trial, length = moved, better.longest
            if (taken := self._taken(state, step, trial, step.longest)) is not None:
                return Accepted(taken, step.longest, trials)
        return None

    def _on_merit_alone(self, state: State, step: Step) -> Accepted[State] | None:
        """LSA_1."""
        newton, merit = self._newton, self._merit
        slope = self._choose_weights(state, step)
        if merit.eta_weight and (rise := merit.eta_slope(state, step, newton.system)) > 0:
            merit.eta_weight = min(merit.eta_weight, -ETA_SHARE * slope / rise)
        return backtrack(
            lambda length: newton.along(step, length),
            merit.value,
            merit.value(state),
            lambda length: -length * slope,
            step.longest,
            (lambda trial: newton.corrected(self.mu, step, trial)) if state.r.size else None,
        )

    def _choose_weights(self, state: State, step: Step) -> float:
        """Set ε and ρ so that the step descends on L_G; return its slope without η."""
        merit = self._merit
        lagrangian, penalty = merit.first_order_slopes(state, step)
        if not state.r.size:
            return min(0.0, lagrangian)
        curvature = max(0.0, dot(step.dlam, state.r - step.row_change) - lagrangian)
        weight = max(merit.penalty_weight, LEAST_PENALTY)
        if penalty < 0:
            enough = 2 * max(0.0, lagrangian + 0.5 * curvature) / -penalty
            if weight < 0.5 * enough:
                weight = enough
            elif weight > 4 * enough:
                weight = max(LEAST_PENALTY, math.sqrt(weight * enough))
        slope = min(0.0, lagrangian + weight * penalty)
        change = merit.projected_change(state, step)
        eta = max(merit.eta(state), dot(change, change))
        merit.penalty_weight = weight
        merit.eta_weight = min(1.0, ETA_SHARE * -slope / (2 * eta)) if eta else 0.0
        return slope


def has_filter(search: object, options: Options) -> bool:
    """Say whether a search of this type lets steps through that its merit function would not."""
    return search is BarrierSearch and options.line_search == "nonmonotone"
