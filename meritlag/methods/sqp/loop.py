"""Line-search SQP with a choice of merit function."""

from __future__ import annotations

import numpy as np

from meritlag.kkt import NewtonSystem, newton_system
from meritlag.linalg.arrays import Vector, dot, norm_inf
from meritlag.merit.lg import PrimalDual
from meritlag.methods.sqp.search import SMOOTH_SEARCHES, L1Search, path
from meritlag.methods.sqp.subproblem import QpStep, Subproblem
from meritlag.model.interior import Interior
from meritlag.model.move import Move
from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.line_search import Accepted, memory
from meritlag.steps.restoration import with_restoration
from meritlag.steps.runaway import is_unbounded
from meritlag.steps.start import (
    centred_state,
    given_pair,
    inside_start,
    with_least_squares_multipliers,
    without_absent_limits,
)

MOST_FAILURES = 5
# Levenberg's shift is set after a step length below the first, and decays after unit steps.
SHORT_LENGTH, DAMPING_GAIN, DAMPING_DECAY = 0.1, 0.1, 4.0
# A step this long, with no curvature but the shift's, may be a ray.
RAY_LENGTH = 1e3


def sqp(run: Run) -> Status:
    system = newton_system(run.model, run.options)
    return with_restoration(run, system, lambda x, warm: SqpSolve(run, system, x, warm).solve())


def _first_pair(run: Run, x: Vector, warm: bool) -> PrimalDual:
    if warm:
        return given_pair(run, x)
    model, point = run.model, inside_start(run, x)
    lam = with_least_squares_multipliers(centred_state(Interior(model), point)).lam
    y = np.concatenate((np.zeros(model.n), lam))
    return PrimalDual(model, point, without_absent_limits(model, y))


class SqpSolve:
    def __init__(self, run: Run, system: NewtonSystem, x: Vector, warm: bool):
        self.run, model, options = run, run.model, run.options
        self.state = _first_pair(run, x, warm)
        self.subproblem = Subproblem(model, system, options.tol, self.state)
        self._l1 = L1Search(model, self.subproblem, memory(options))
        smooth = SMOOTH_SEARCHES.get(options.sqp_merit)
        self._smooth = smooth(model, self.subproblem, memory(options)) if smooth else None

    def solve(self) -> Status:
        run, subproblem, move, failures = self.run, self.subproblem, Move(), 0
        while True:
            state = self.state
            run.record("sqp", state, state.inf_pr, state.inf_du, 0.0, move)
            scale = max(1.0, norm_inf(state.y), norm_inf(state.c))
            if (status := run.verdict(state, state.error / scale)) is not None:
                run.clear_inactive_multipliers()
                return status
            if is_unbounded(run, state.point):
                return Status.UNBOUNDED
            if run.diverged(state.point) or failures > MOST_FAILURES:
                return Status.STALLED
            run.check_limits()
            if (step := subproblem.solve(state)) is None:
                return Status.NO_STEP
            if subproblem.is_trapped(step):
                return Status.STALLED
            found = self._search(step)
            self._adapt_damping(step, found.length if found else 0.0)
            subproblem.update_nu(step)
            if found is None:
                move = Move(norm_inf(step.d), step.shift)
            else:
                self.state = found.state
                move = Move(norm_inf(step.d), step.shift, found.length, found.length, found.trials)
            moved = found and found.length * norm_inf(step.d) > 1e-15 * norm_inf(state.point.x)
            failures = 0 if moved else failures + 1

    def _search(self, step: QpStep) -> Accepted[PrimalDual] | None:
        """An elastic step is made for ℓ1, and need not descend on a smooth merit function."""
        found = None
        if self._smooth is not None and not step.elastic:
            found = self._smooth(self.state, step)
        found = found or self._l1(self.state, step)
        if found is None or found.length < 1 or norm_inf(step.d) < RAY_LENGTH:
            return found
        if step.curvature <= 1.01 * step.shift * dot(step.d, step.d):
            return self._extended(step, found)
        return found

    def _extended(self, step: QpStep, found: Accepted[PrimalDual]) -> Accepted[PrimalDual]:
        """Follow a ray while it keeps the rows and f falls in proportion."""
        run, state = self.run, self.state
        along, slope = path(run.model, state, step), dot(state.point.gradient, step.d)
        while slope < 0 and not run.diverged(found.state.point):
            length = 100 * found.length
            trial = along(length)
            if trial is None or trial.point.f > state.point.f + 0.5 * length * slope:
                break
            if run.residuals(trial).own_violation > run.options.acceptable_tol:
                break
            found = Accepted(trial, length, found.trials + 1)
        return found

    def _adapt_damping(self, step: QpStep, length: float) -> None:
        """Levenberg's rule: after a step that was cut hard, shift so that the next is short."""
        damped, squared = self.subproblem.damped, dot(step.d, step.d)
        if length < SHORT_LENGTH and squared > 0:
            state = self.state
            fall = abs(dot(state.point.gradient, step.d)) + abs(dot(step.y, state.violation))
            wanted = (fall + abs(step.curvature)) / (max(length, 1e-8) * squared)
            damped.damping = max(2 * step.shift, DAMPING_GAIN * wanted)
        elif length >= 1:
            damped.damping = damped.damping / DAMPING_DECAY if damped.damping > 1e-10 else 0.0
