"""The line search of the barrier phase, with the rules for the weights ε and ρ of L_G."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from meritlag.linalg.arrays import dot
from meritlag.merit.barrier_lg import BarrierLG
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.model.interior import State, Step
from meritlag.options.fields import Options
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.line_search import (
    CONTRACTION,
    ETA_SHARE,
    MOST_TRIALS,
    Accepted,
    backtrack,
    memory,
)
from meritlag.steps.second_order import escape

# Trials before the exact slope of η is asked for.
FIRST_TRIALS = 3
# 1/ε falls towards what a step needs, or towards this.
SMALLEST_PENALTY = 1e-6


class BarrierSearch:
    def __init__(
        self,
        newton: InteriorNewton,
        state: State,
        mu: float,
        least_penalty: float,
        options: Options,
    ):
        self._newton, self._least_penalty = newton, least_penalty
        self._merit = BarrierLG(ShiftedBarrier(math.sqrt(dot(state.r, state.r))), mu)
        self._recent: deque[tuple[float, ...]] = deque(maxlen=memory(options))
        """The terms of L_G at the latest points where it was asked, since their weights change."""
        self._least_error = math.inf

    def restart(self, mu: float) -> None:
        self._merit.mu, self._least_error = mu, math.inf
        self._recent.clear()

    def along(self, state: State, step: Step) -> Accepted[State] | None:
        """LSA_NM, or LSA_1 if the memory is 1."""
        newton = self._newton
        trial = newton.along(step, step.longest)
        if trial is not None and self._is_plainly_better(state, step, trial):
            newton.adapt_damping(step, 0.0, step.longest)
            return Accepted(trial, step.longest, 1)
        self._recent.append(self._merit.terms(state))
        slope = self._choose_weights(state, step)
        correct = partial(newton.corrected, self._merit.mu, step) if state.r.size else None
        found = self._backtrack(
            lambda length: trial if length == step.longest else newton.along(step, length),
            slope,
            step.longest,
            correct,
            FIRST_TRIALS,
        ) or self._search_with_exact_slope(state, step, slope)
        newton.adapt_damping(step, slope, found.length if found else 0.0)
        return found

    def around(self, state: State, step: Step) -> Accepted[State] | None:
        """LSA_2, if there is negative curvature."""
        if not step.shift and self._newton.system.knows_inertia:
            return None
        slope = self._choose_weights(state, step)
        self._merit.eta_weight = 0.0  # s is long, and only near x does (21) keep η flat
        if (found := escape(self._newton, state, step, self._merit.value, slope)) is not None:
            self.restart(self._merit.mu)
        return found

    def _is_plainly_better(self, state: State, step: Step, trial: State) -> bool:
        """§4.5: while Newton's method converges, L_G need not be asked."""
        if step.shift or self._recent.maxlen == 1 or not state.r.size:
            return False
        mu = self._merit.mu
        self._least_error = min(self._least_error, state.errors().worst(mu))
        errors, allowed = trial.errors(), max(mu, state.errors().inf_pr)
        return errors.worst(mu) <= CONTRACTION * self._least_error and errors.inf_pr <= allowed

    def _backtrack(
        self,
        path: Callable[[float], State | None],
        slope: float,
        length: float,
        correct: Callable[[State], State | None] | None = None,
        most_trials: int = MOST_TRIALS,
    ) -> Accepted[State] | None:
        value = self._merit.value
        reference = max(map(self._merit.weigh, self._recent))
        return backtrack(path, value, reference, lambda t: -t * slope, length, correct, most_trials)

    def _search_with_exact_slope(
        self, state: State, step: Step, slope: float
    ) -> Accepted[State] | None:
        """The slope of η costs a Hessian, so it waits until the step is in doubt."""
        merit = self._merit
        if merit.eta_weight and (rise := merit.eta_slope(state, step, self._newton.system)) > 0:
            merit.eta_weight = min(merit.eta_weight, -ETA_SHARE * slope / rise)
        found = self._backtrack(
            partial(self._newton.along, step), slope, step.longest / 2**FIRST_TRIALS
        )
        return found and Accepted(found.state, found.length, found.trials + FIRST_TRIALS)

    def _choose_weights(self, state: State, step: Step) -> float:
        """Set ε and ρ so that the step descends on L_G; return its slope without η."""
        merit = self._merit
        lagrangian, penalty = merit.first_order_slopes(state, step)
        if not state.r.size:
            return min(0.0, lagrangian)
        curvature = max(0.0, dot(step.dlam, state.r - step.row_change) - lagrangian)
        weight = max(merit.penalty_weight, self._least_penalty)
        if penalty < 0:
            enough = 2 * max(0.0, lagrangian + 0.5 * curvature) / -penalty
            if weight < 0.5 * enough:
                weight = enough
            elif weight > 4 * enough:
                weight = math.sqrt(weight * max(enough, SMALLEST_PENALTY))
        slope = min(0.0, lagrangian + weight * penalty)
        change = merit.projected_change(state, step)
        eta = max(merit.terms(state)[2], dot(change, change))
        merit.penalty_weight = weight
        merit.eta_weight = min(1.0, ETA_SHARE * -slope / (2 * eta)) if eta else 0.0
        return slope
