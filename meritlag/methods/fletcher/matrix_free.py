"""Fletcher's method with Krylov solves. Nothing here, or called from here, factors a matrix."""

from __future__ import annotations

from functools import partial

from meritlag.kkt.krylov import KrylovSystem
from meritlag.linalg.arrays import Vector, dot
from meritlag.methods.fletcher.search import FletcherSearch
from meritlag.model.interior import SUBPROBLEM_TOLERANCE, Interior, State, Step
from meritlag.model.move import Move
from meritlag.result import Status
from meritlag.run.progress import Pair, Run
from meritlag.steps.barrier_parameter import further_down, last_mu
from meritlag.steps.interior.barrier import BarrierPhase
from meritlag.steps.interior.interior_attempt import FEASIBLE
from meritlag.steps.interior.patience import Patience
from meritlag.steps.interior.strategy import CAUTIOUS, COLD, WARM, Strategy
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.restoration import with_restoration
from meritlag.steps.runaway import ends_unbounded
from meritlag.steps.start import (
    Push,
    centred_state,
    first_point,
    inside_start,
    warm_state,
    without_absent_limits,
)

# The relative residual of a solve follows the KKT error within this range, which keeps Newton's
# rate. It need not bring that error below the last share of `tol`.
LOOSEST, TIGHTEST, ENOUGH = 1e-2, 1e-10, 1e-2
# The loosest residual falls by this factor, down to the next figure, after a step that was cut or
# did not bring the error to the last share. After any other step it rises by the factor.
TIGHTENING, TIGHT, PROGRESS = 10.0, 1e-6, 0.9


def matrix_free(run: Run) -> Status:
    system = KrylovSystem(run.model)
    system.watch = run.check_limits
    run.mu_target = run.options.mu_target
    if run.warm and _starts_solved(run):
        return Status.SOLVED
    return with_restoration(run, system, partial(_attempts, run, system))


def _attempts(run: Run, system: KrylovSystem, x: Vector, warm: bool) -> Status:
    """Restoration is for violated rows. A solve that is stuck without any starts once more."""
    status = _Solve(run, system, x, WARM if warm else COLD).solve()
    assert run.current is not None
    end = run.current.point
    if status is not Status.STALLED or run.diverged(end) or run.falls_back():
        return status
    if not run.residuals(run.current).feasible(run.options):
        return status
    run.start_again("with more care")
    return _Solve(run, system, end.x, CAUTIOUS).solve()


def _starts_solved(run: Run) -> bool:
    model = run.model
    point = first_point(run, model.x0)
    given = Pair(point, without_absent_limits(model, model.given_multipliers()))
    measured = run.residuals(given)
    if solved := measured.solved(run.options):
        run.record("fletcher", given, measured.violation, measured.stationarity, 0.0, Move())
    return solved


class InexactNewton(InteriorNewton):
    """Asks for no more accuracy than the step needs, and gives the step's true slopes."""

    system: KrylovSystem

    def __init__(self, interior: Interior, system: KrylovSystem, tol: float):
        super().__init__(interior, system)
        self._tol, self.loosest = tol, LOOSEST

    def linearize(self, state: State) -> None:
        super().linearize(state)
        error = max(state.error(0.0), TIGHTEST * self._tol)
        self.system.accuracy = min(self.loosest, max(error, ENOUGH * self._tol / error))

    def step_from(
        self, mu: float, rows: Vector, solution: Vector, second: Vector | None = None
    ) -> Step:
        step, state = super().step_from(mu, rows, solution, second), self._state
        change = -step.dw[self.interior.n :]
        self.interior.jacobian.add_times(state.point.jacobian, step.dw, change)
        step.row_change, step.slope = change, dot(step.gradient, step.dw) - dot(state.lam, change)
        return step

    def learn(self, move: Move, after: State, mu: float) -> None:
        """A poor step may owe that to its residual."""
        good = move.trials == 1 and after.error(mu) <= PROGRESS * self._state.error(mu)
        wanted = self.loosest * TIGHTENING if good else self.loosest / TIGHTENING
        self.loosest = min(LOOSEST, max(TIGHT, wanted))


class _Solve:
    def __init__(self, run: Run, system: KrylovSystem, x: Vector, strategy: Strategy):
        self.run, model, options = run, run.model, run.options
        warm = strategy is WARM
        push = Push.of(options, strategy.push, warm)
        point, interior = inside_start(run, x, push), Interior(model)
        least_mu = last_mu(run)
        mu = max(options.mu_init or strategy.mu, least_mu) if interior.count else least_mu
        if run.mu_target:
            interior.damping = 0 * interior.damping
        if warm:
            y, least = model.given_multipliers(), options.warm_start_mult_bound_push
            state = warm_state(interior, point, y, mu, push, least)
        else:
            state = centred_state(interior, point, push)
        self._newton = InexactNewton(
            interior, system, options.tol * model.row_scale.min(initial=1.0)
        )
        self._phase = BarrierPhase(
            self._newton, state, mu, least_mu, options, search=FletcherSearch
        )
        if strategy.cautious:
            self._phase.take_care()
        if not run.mu_target:
            self._phase.widen()
        self._patience = Patience(run, last_chance=True)
        self._record(Move())

    def solve(self) -> Status:
        run, phase = self.run, self._phase
        before = phase.state
        while True:
            state = phase.state
            error = state.error(phase.least_mu if run.mu_target else 0.0)
            if (status := run.verdict(state, error)) is not None:
                if self._leaves_saddle():
                    continue
                if state.z.size and not run.mu_target and status is Status.SOLVED:
                    self._clear_inactive_multipliers()
                return status
            if ends_unbounded(run, before.point, state):
                return Status.UNBOUNDED
            crawls = phase.is_crawling() and state.inf_pr > FEASIBLE
            if crawls or run.diverged(state.point) or self._patience.is_over(error):
                return Status.STALLED
            centred = state.error(phase.mu) <= SUBPROBLEM_TOLERANCE * phase.mu
            if centred and phase.mu <= phase.least_mu and not run.mu_target:
                phase.least_mu = further_down(phase.least_mu)
            run.check_limits()
            before = state
            if not self._steps():
                return Status.STALLED

    def _steps(self) -> bool:
        """Try again with more accuracy, and at last with more care."""
        phase, newton = self._phase, self._newton
        while (move := phase.advance()) is None:
            if newton.loosest > TIGHTEST:
                newton.loosest = TIGHTEST
            elif phase.cautious or phase.state.inf_pr > FEASIBLE:
                return False
            else:
                phase.take_care(raise_mu=not self.run.mu_target)
        newton.learn(move, phase.state, phase.mu)
        self._record(move)
        return True

    def _clear_inactive_multipliers(self) -> None:
        """If the solution needs them, take one more step with a smaller μ."""
        run, phase, solution = self.run, self._phase, self._phase.state
        run.clear_inactive_multipliers()
        if run.current is not solution or run.limit_reached():
            return
        phase.least_mu = further_down(phase.mu)
        if (move := phase.advance()) is not None and run.is_solved(phase.state):
            self._record(move)
            run.clear_inactive_multipliers()

    def _leaves_saddle(self) -> bool:
        run, newton, state = self.run, self._newton, self._phase.state
        if not run.options.second_order or run.limit_reached():
            return False
        newton.linearize(state)
        if newton.factor(0.0, 0.0) or (move := self._phase.leave_saddle()) is None:
            return False
        self._record(move)
        return True

    def _record(self, move: Move) -> None:
        phase, state = self._phase, self._phase.state
        self.run.record(phase.name, state, state.inf_pr, state.inf_du, phase.mu, move)
