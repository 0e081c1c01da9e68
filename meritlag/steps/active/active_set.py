"""Phase 3 of the default method: PDALA as in Di Pillo, Liuzzi, Lucidi and Palagi, §4 and §5."""

from __future__ import annotations

import math

from meritlag.kernels.active_step import largest_ratio
from meritlag.linalg.arrays import norm_inf
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION
from meritlag.merit.lg import PrimalDual
from meritlag.model.move import Move
from meritlag.result import SecondOrder, Status
from meritlag.run.progress import Run
from meritlag.steps.active.active_search import ActiveSearch
from meritlag.steps.active_newton import FLAT_SHIFT, MOST_ROUNDS, ActiveNewton, Direction
from meritlag.steps.curvature import classify
from meritlag.steps.infeasibility import CERTAIN_SLOPE, is_infeasible
from meritlag.steps.line_search import Accepted
from meritlag.steps.polish import corrected

# Halvings before the gradient step; and, with the barrier to fall back on, before that.
MOST_TRIALS, MOST_WARM_TRIALS = 20, 4
MOST_WARM_STEPS = 15
# A smaller violation that κ leaves behind comes from an ordinary change of the multipliers.
BLOCKING_VIOLATION = 1e-5
# A guess that takes longer to reach such a conflict was not near it, so other starts are tried.
MOST_BLOCKED_STEPS = 6
# So is one that must move by more than this multiple of its units.
NEAR_GUESS = 10.0


class ActiveSetPhase:
    """Unless it is `alone`, it gives up at the first trouble, which keeps a bad guess cheap."""

    def __init__(self, run: Run, newton: ActiveNewton, state: PrimalDual, alone: bool):
        self.run, self.newton, self.state, self._alone = run, newton, state, alone
        self.search = ActiveSearch(newton, state, run.options)
        self._guess = self._before = state
        self._unit: Direction | None = None
        """The direction of the latest step, if that was whole and consistent."""
        self._on_trial = not (alone or run.warm)
        """The guess is the solver's own, so the start is recorded only if a step comes of it."""
        if not self._on_trial:
            self._record_start()

    def _record_start(self) -> None:
        state, self._on_trial = self._guess, False
        self.run.record("active set", state, state.inf_pr, state.inf_du, 0.0, Move())

    def solve(self) -> Status | None:
        """Iterate to the end, or return None."""
        run, steps = self.run, 0
        if self._on_trial and (run.is_near(self.state.error) or not run.options.max_iter):
            self._record_start()
        while True:
            if (status := run.verdict(self.state, self.state.error)) is not None:
                if self._unit is not None and status is Status.SOLVED:
                    run.current = self.state = corrected(run, self.newton, self.state, self._unit)
                if not (run.options.second_order and self._leaves_saddle()):
                    if self._unit is None:
                        run.clear_inactive_multipliers()
                    return status
                steps = -MOST_WARM_STEPS
            elif (self._alone or steps <= MOST_BLOCKED_STEPS) and self._is_infeasible():
                return Status.INFEASIBLE
            if run.diverged(self.state.point) or (steps >= MOST_WARM_STEPS and not self._alone):
                return None
            if not self._on_trial:
                run.check_limits()
            if not self.advance():
                return None
            steps += 1

    def advance(self) -> bool:
        """Take one step; return False if there is none."""
        state, newton, search = self.state, self.newton, self.search
        last = self._unit
        active = newton.estimate(state, search.merit.kappa(state)) if last is None else last.active
        if last is not None and self._takes(newton.chord(state, last)):
            return True
        most_shift = math.inf if self._alone or self.run.warm else FLAT_SHIFT
        direction = newton.direction(state, active, MOST_ROUNDS, most_shift)
        if direction is None or not (self._alone or direction.consistent):
            return False
        unit = newton.unit_step(direction)
        if unit is not None and self._is_blocked(state, unit, direction):
            found: Accepted[PrimalDual] | None = Accepted(unit, 1.0, 1)
        else:
            found = search.along(
                state, direction, unit, MOST_TRIALS if self._alone else MOST_WARM_TRIALS
            )
        if found is None and self._alone:
            found = search.down_the_gradient(state)
        if found is None:
            return False
        self._unit = direction if found.state is unit and direction.consistent else None
        self._accept("active set", found, direction.shift)
        return True

    def _takes(self, direction: Direction | None) -> bool:
        """Take a step that was had cheaply, if it is plainly good."""
        if direction is None:
            return False
        unit = self.newton.unit_step(direction)
        if unit is None or not self.search.is_plainly_better(self.state, direction, unit):
            return False
        self._unit = direction
        self._accept("active set", Accepted(unit, 1.0, 1), direction.shift)
        return True

    def _accept(self, phase: str, found: Accepted[PrimalDual], shift: float) -> None:
        if self._on_trial:
            self._record_start()
        self._before, state = self.state, found.state
        self.state = state
        d_norm = norm_inf(state.point.x - self._before.point.x) / found.length
        move = Move(d_norm, max(shift, 0.0), found.length, found.length, found.trials)
        self.run.record(phase, state, state.inf_pr, state.inf_du, 0.0, move)

    def _is_blocked(self, before: PrimalDual, after: PrimalDual, direction: Direction) -> bool:
        """Say whether the active limits contradict each other, and only κ let the step exist.

        It is then a Newton step on the violation, and the change of λ is that violation over κ.
        """
        if not BLOCKING_VIOLATION < after.inf_pr <= (1 + 1e-6) * before.inf_pr:
            return False
        far = largest_ratio(direction.x - self._guess.point.x, self.run.model.sizes) > NEAR_GUESS
        if not self._alone and far:
            return False
        left = DUAL_REGULARIZATION * norm_inf(after.y - before.y)
        return direction.consistent and direction.shift <= FLAT_SHIFT and left > 0.5 * after.inf_pr

    def _is_infeasible(self) -> bool:
        """A control loop that meets a hard limit learns so here, within a few steps."""
        before, state, model = self._before, self.state, self.run.model
        if self._unit is None or not self._is_blocked(before, state, self._unit):
            return False
        self._unit = None  # the test overwrites its factors
        lam = (state.y - before.y)[model.n :]
        return is_infeasible(self.run, self.newton.system, state.point, lam, CERTAIN_SLOPE)

    def _leaves_saddle(self) -> bool:
        """Classify the KKT pair at hand, and step away from it if it is a saddle."""
        run, state = self.run, self.state
        run.second_order = classify(self.newton, state)
        if run.second_order in (SecondOrder.SUFFICIENT, SecondOrder.UNCHECKED):
            return False
        if run.limit_reached() or (found := self.search.off_saddle(state)) is None:
            return False
        self._unit = None
        self._accept("second order", found, 0.0)
        return True
