"""Minimising the violation from a fresh start, for a run that is stuck or has run away."""

from __future__ import annotations

from collections.abc import Callable

from meritlag.kkt import NewtonSystem, newton_system
from meritlag.linalg.arrays import Vector
from meritlag.model.interior import Interior
from meritlag.model.move import Move
from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.start import Push, centred_state, inside_start
from meritlag.steps.violation import lower_violation

MOST_RESTORATIONS = 5
PUSH = Push(1e-3, 1e-3, 1e-3, 1e-3)
# A restoration ends at this share of the violation that it began with.
AIM = 1e-2
# The scaled violation at which it is first asked whether the rows are met, and at which they are.
MET, SURELY_MET = 1e-7, 1e-14


def with_restoration(
    run: Run, system: NewtonSystem, solve: Callable[[Vector, bool], Status]
) -> Status:
    """Call `solve(x, warm)`, and again from a point of less violation if it is stuck."""
    model = run.model
    status = solve(model.x0, run.warm)
    for attempt in range(MOST_RESTORATIONS):
        assert run.current is not None
        stuck = status in (Status.STALLED, Status.NO_STEP) and not run.falls_back()
        if not stuck or run.residuals(run.current).feasible(run.options):
            break
        end = _restore(
            run, system, model.x0 if run.diverged(run.current.point) else run.current.point.x
        )
        if end is not None and attempt == 0:
            # The method's own steps may have led into the trap, so ask from the start as well.
            trap = run.current.point.x
            end = _restore(run, system, model.x0)
            if end is Status.RECOVERY_FAILED:
                end = _restore(run, system, trap)
        if end is not None:
            return end
        run.check_limits()
        status = solve(run.current.point.x, False)
    return status


def after_runaway(run: Run, status: Status) -> Status:
    """Far out, rounding hides a violation. So ask from the start whether the rows can be met."""
    far, model = run.current, run.model
    if far is None or not (status is Status.UNBOUNDED or run.diverged(far.point)):
        return status
    if status.at_limit or model.omega is not None or not model.m:
        return status
    system, scales, x, aim = newton_system(model, run.options), model.scales, model.x0, MET
    while (end := _restore(run, system, x, aim)) is None and aim > SURELY_MET:
        assert run.current is not None
        if run.residuals(run.current).feasible(run.options):
            break
        x, aim = run.current.point.x, aim * AIM
    if end is Status.INFEASIBLE:
        return end
    run.rescale(scales)
    run.return_to(far)
    return status if end is None else Status.STALLED


def _restore(run: Run, system: NewtonSystem, x: Vector, aim: float = 0.0) -> Status | None:
    run.check_limits()
    point = inside_start(run, x, PUSH)
    interior = Interior(run.model)
    state = centred_state(interior, point, PUSH)
    run.record("recovery", state, state.inf_pr, state.inf_du, 0.0, Move())
    if state.inf_pr <= aim:
        return None
    end = lower_violation(run, InteriorNewton(interior, system), state, aim or AIM * state.inf_pr)
    return end if isinstance(end, Status) else None
