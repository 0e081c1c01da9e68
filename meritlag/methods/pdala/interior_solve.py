"""One attempt of the default method from a start inside the bounds: phase 1, then 2 or 3."""

from __future__ import annotations

from meritlag.kkt import NewtonSystem
from meritlag.methods.pdala.barrier import BarrierPhase
from meritlag.methods.pdala.finish import Finish
from meritlag.methods.pdala.recovery import Recovery
from meritlag.methods.pdala.strategy import Strategy
from meritlag.model.interior import Interior
from meritlag.model.move import Move
from meritlag.model.scaled import Point
from meritlag.result import SecondOrder, Status
from meritlag.run.progress import Run
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.runaway import ends_unbounded, is_far
from meritlag.steps.start import centred_state, warm_state, with_least_squares_multipliers

MOST_RECOVERIES = 30


def interior_solve(run: Run, system: NewtonSystem, point: Point, strategy: Strategy) -> Status:
    interior = Interior(run.model)
    newton, finish = InteriorNewton(interior, system), Finish(run, system)
    if strategy.warm:
        origin = warm_state(interior, point, strategy.mu, strategy.push)
    else:
        origin = with_least_squares_multipliers(centred_state(interior, point, strategy.push))
    phase = BarrierPhase(run, newton, origin, strategy.mu, strategy.least_penalty)
    phase.record(Move())
    for _ in range(MOST_RECOVERIES):
        if (status := _until_stuck(run, phase, finish)) is not None:
            return status
        if phase.is_feasible():
            return Status.SOLVED if finish.at_last(phase.state) else Status.STALLED
        recovery = Recovery(run, newton, phase.state, phase.mu)
        if (status := recovery.solve(origin)) is not None:
            return status
        phase = BarrierPhase(run, newton, recovery.state, recovery.mu, strategy.least_penalty)
    return Status.RECOVERY_FAILED


def _until_stuck(run: Run, phase: BarrierPhase, finish: Finish) -> Status | None:
    """Run the barrier phase to an end, or return None when it is stuck."""
    before = phase.state.point
    while True:
        phase.renew_scale()
        state = phase.state
        if (status := run.verdict(state, state.errors().worst(0.0))) is not None:
            if finish.at_last(state):
                return Status.SOLVED
            finish.settle(state)
            doubtful = run.second_order in (SecondOrder.NECESSARY, SecondOrder.VIOLATED)
            if not doubtful or run.limit_reached() or not phase.leave_saddle():
                return status
            continue
        if finish.early(state, phase.shift) or finish.without_objective(before, state):
            return Status.SOLVED
        if is_far(run, state.point):
            if ends_unbounded(run, before, state):
                return Status.UNBOUNDED
            if run.diverged(state):
                return None
        run.check_limits()
        before = state.point
        if not phase.advance():
            return None
