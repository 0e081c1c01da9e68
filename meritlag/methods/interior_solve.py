"""One attempt of the default method from a start inside the bounds: phase 1, then 2 or 3."""

from __future__ import annotations

from meritlag.arrays import norm_inf
from meritlag.interior import Interior
from meritlag.methods.barrier import BarrierPhase
from meritlag.methods.finish import Finish
from meritlag.methods.interior_newton import InteriorNewton
from meritlag.methods.recovery import Recovery
from meritlag.methods.runaway import FAR, far_along, is_unbounded
from meritlag.methods.start import centred_state, warm_state
from meritlag.methods.strategy import Strategy
from meritlag.model import Point
from meritlag.result import SecondOrder, Status
from meritlag.run import Move, Pair, Run
from meritlag.systems import NewtonSystem
from meritlag.tune import T


def interior_solve(run: Run, system: NewtonSystem, point: Point, strategy: Strategy) -> Status:
    interior = Interior(run.model, run.options.tol)
    newton, finish = InteriorNewton(interior, system), Finish(run, system)
    if strategy.warm:
        origin = warm_state(interior, point, strategy.mu, strategy.push)
    else:
        origin = centred_state(interior, point, strategy.push)
    phase = BarrierPhase(run, newton, origin, strategy.mu, strategy.least_penalty)
    phase.record(Move())
    rows_first = strategy.rows_first and not phase.is_feasible()
    for _ in range(T.recoveries):
        if not rows_first and (status := _until_stuck(run, phase, finish)) is not None:
            return status
        if phase.is_feasible():
            return Status.SOLVED if finish.at_last(phase.state) else Status.STALLED
        recovery = Recovery(run, newton, phase.state, phase.merit.mu)
        if (status := recovery.solve(origin, rows_first)) is not None:
            return status
        rows_first = False
        phase = BarrierPhase(run, newton, recovery.state, recovery.mu, strategy.least_penalty)
    return Status.RECOVERY_FAILED


def _until_stuck(run: Run, phase: BarrierPhase, finish: Finish) -> Status | None:
    """Run the barrier phase to an end, or return None when it is stuck."""
    before = phase.state.point
    while True:
        state, error = phase.state, phase.error()
        if (status := run.verdict(state, error)) is not None:
            if finish.at_last(state):
                return Status.SOLVED
            finish.settle(state)
            doubtful = run.second_order in (SecondOrder.NECESSARY, SecondOrder.VIOLATED)
            if not doubtful or run.limit_reached() or not phase.leave_saddle():
                return status
            continue
        if (
            state.point.f == before.f
            and state.point is not before
            and finish.without_objective(state)
        ):
            return Status.SOLVED
        if not phase.shifted and finish.early(state, error):
            return Status.SOLVED
        if max(norm_inf(state.point.x), -state.point.f) > min(
            FAR, run.options.diverging_iterates_tol
        ):
            if is_unbounded(run, state.point):
                return Status.UNBOUNDED
            if not run.limit_reached() and (far := far_along(run, before, state.point)):
                run.record(
                    "barrier",
                    Pair(far, state.multipliers()),
                    phase.inf_pr,
                    phase.inf_du,
                    phase.merit.mu,
                    Move(norm_inf(far.x)),
                )
                return Status.UNBOUNDED
            if run.diverged(state):
                return None
        run.check_limits()
        before = state.point
        if not phase.advance():
            return None
