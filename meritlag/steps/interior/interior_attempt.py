"""One attempt of the default method from a start inside the bounds: phase 1, then 2 or 3."""

from __future__ import annotations

from dataclasses import replace

from meritlag.kkt import NewtonSystem
from meritlag.linalg.arrays import Vector
from meritlag.model.interior import SUBPROBLEM_TOLERANCE, Interior, State
from meritlag.model.move import Move
from meritlag.result import SecondOrder, Status
from meritlag.run.progress import Run
from meritlag.steps.barrier_parameter import further_down, last_mu
from meritlag.steps.interior.barrier import BarrierPhase
from meritlag.steps.interior.finish import Finish
from meritlag.steps.interior.patience import Patience
from meritlag.steps.interior.recovery import Recovery
from meritlag.steps.interior.rescaling import Rescaling
from meritlag.steps.interior.search import SearchType
from meritlag.steps.interior.strategy import LAST, Strategy
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.runaway import ends_unbounded, is_far
from meritlag.steps.start import (
    Push,
    centred_state,
    inside_start,
    warm_state,
    with_least_squares_multipliers,
)

# Below this scaled violation, being stuck may be for another reason.
FEASIBLE = 1e-6
LARGEST_RESCALED_MU = 1e3
# At this share of `tol`, a point that still fails the test for success casts doubt on the units.
CONVERGED = 1e-3


class Attempt:
    def __init__(
        self,
        run: Run,
        system: NewtonSystem,
        x: Vector,
        y: Vector | None,
        strategy: Strategy,
        found_units: bool,
        search: SearchType,
    ):
        """Start from x, and from the multipliers y, in the user's units, if there are any."""
        self.run, self._system, model, options = run, system, run.model, run.options
        self._search = search
        self._options = replace(options, line_search="armijo") if strategy.monotone else options
        push = Push.of(options, strategy.push, y is not None)
        point = inside_start(run, x, push)
        interior = Interior(model)
        if run.mu_target:
            interior.damping = 0 * interior.damping
        mu = max(options.mu_init or strategy.mu, last_mu(run))
        if y is None:
            state = with_least_squares_multipliers(centred_state(interior, point, push))
        else:
            y = y * model.objective_scale / model.scale
            state = warm_state(interior, point, y, mu, push, options.warm_start_mult_bound_push)
        self._adaptive = strategy.adaptive and not (options.mu_init or run.mu_target)
        self._patience = Patience(run, strategy is LAST)
        self._rescaling = Rescaling(run, state, found_units)
        self._begin(state, mu, strategy.cautious)
        self._record(Move())

    def solve(self) -> Status:
        run = self.run
        while (status := self._until_stuck()) is None:
            phase, state = self._phase, self._phase.state
            if run.diverged(state.point):
                return Status.STALLED
            if state.inf_pr <= FEASIBLE and (
                not state.theta or run.residuals(state).relative_violation <= run.options.tol
            ):
                if (status := self._give_up(None)) is not None:
                    return status
            elif run.falls_back():
                return Status.ACCEPTABLE
            elif isinstance(end := Recovery(run, phase).solve(), Status):
                return end
            else:
                phase.resume(end)
        return status

    def _begin(self, state: State, mu: float, cautious: bool) -> None:
        run, newton = self.run, InteriorNewton(state.interior, self._system)
        self._phase = BarrierPhase(
            newton, state, mu, last_mu(run), self._options, self._adaptive, self._search
        )
        if cautious:
            self._phase.take_care()
        if not run.mu_target:
            self._phase.widen()
        self._finish = Finish(run, self._system)

    def _record(self, move: Move) -> None:
        phase, state = self._phase, self._phase.state
        self.run.record(phase.name, state, state.inf_pr, state.inf_du, phase.mu, move)

    def _until_stuck(self) -> Status | None:
        """Run the barrier phase to an end, or return None when it is stuck."""
        run, model, before = self.run, self.run.model, self._phase.state
        while True:
            phase, state = self._phase, self._phase.state
            error = state.error(phase.least_mu if run.mu_target else 0.0)
            scale = model.objective_scale
            if (renewed := self._rescaling.renewed(state, error)) is not None:
                mu = min(LARGEST_RESCALED_MU, phase.mu * model.objective_scale / scale)
                self._begin(renewed, mu, phase.cautious)
                run.rescaled_to(before := self._phase.state)
                continue
            if (status := run.verdict(state, error)) is not None:
                if (status := self._conclude(status, before)) is not None:
                    return status
                continue
            if error < CONVERGED * run.options.tol and self._rescaling.doubt_units(state):
                continue
            if self._finish.early(state, before, error, phase.shift):
                return Status.SOLVED
            if phase.mu <= phase.least_mu and self._needs_less_mu(error):
                phase.least_mu = further_down(phase.least_mu)
            if is_far(run, state.point):
                if ends_unbounded(run, before.point, state):
                    return Status.UNBOUNDED
                if run.diverged(state.point):
                    return None
            if self._patience.is_over(error) and (status := self._give_up(before)) is not None:
                return status
            if phase.is_crawling() and state.inf_pr > FEASIBLE:
                return None
            run.check_limits()
            before = state
            if (move := phase.advance()) is None:
                return None
            self._record(move)

    def _conclude(self, status: Status, before: State) -> Status | None:
        """At a KKT point, return the success, or None after a step away from a saddle."""
        run, state = self.run, self._phase.state
        if self._finish.at_last(state, before):
            return Status.SOLVED
        self._finish.settle(state)
        doubtful = run.second_order in (SecondOrder.NECESSARY, SecondOrder.VIOLATED)
        if not doubtful or run.limit_reached() or not (move := self._phase.leave_saddle()):
            return status
        self._record(move)
        return None

    def _give_up(self, before: State | None) -> Status | None:
        """Return how a phase that gets nowhere ends, or None if it may go on with more care."""
        phase = self._phase
        if self._finish.at_last(phase.state, before):
            return Status.SOLVED
        if self.run.falls_back() or phase.cautious:
            return Status.STALLED
        phase.take_care(raise_mu=not self.run.mu_target)
        return None

    def _needs_less_mu(self, error: float) -> bool:
        """Multipliers that are small in the scaled problem may be large against their own terms."""
        state, mu = self._phase.state, self._phase.mu
        if self.run.mu_target:
            return False
        if state.error(mu) <= SUBPROBLEM_TOLERANCE * mu:
            return True
        if not (state.z.size and self.run.is_near(error)):
            return False
        measured = self.run.residuals(state)
        return measured.slackness >= measured.error
