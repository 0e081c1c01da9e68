"""What Fletcher's method and SQP do when they are stuck outside the feasible set."""

from __future__ import annotations

from collections.abc import Callable

from meritlag.kkt import NewtonSystem
from meritlag.linalg.arrays import Vector
from meritlag.model.interior import Interior
from meritlag.model.move import Move
from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.start import centred_state, inside_start
from meritlag.steps.violation import lower_violation

MOST_RESTORATIONS = 5
PUSH = 1e-3
# A restoration ends at this share of the violation that it began with.
AIM = 1e-2


def with_restoration(
    run: Run, system: NewtonSystem, solve: Callable[[Vector, bool], Status]
) -> Status:
    """Call `solve(x, warm)`, and again from a point of less violation if it is stuck."""
    status, x0 = solve(run.model.x0, run.warm), run.model.x0
    for attempt in range(MOST_RESTORATIONS):
        assert run.current is not None
        stuck = status in (Status.STALLED, Status.NO_STEP) and not run.falls_back()
        if not stuck or run.residuals(run.current).feasible(run.options):
            break
        end = _restore(run, system, x0 if run.diverged(run.current) else run.current.point.x)
        if end is not None and attempt == 0:
            # The method's own steps may have led into the trap, so ask from the start as well.
            trap = run.current.point.x
            end = _restore(run, system, x0)
            if end is Status.RECOVERY_FAILED:
                end = _restore(run, system, trap)
        if end is not None:
            return end
        run.check_limits()
        status = solve(run.current.point.x, False)
    return status


def _restore(run: Run, system: NewtonSystem, x: Vector) -> Status | None:
    run.check_limits()
    point = inside_start(run, x, PUSH)
    interior = Interior(run.model)
    state = centred_state(interior, point, PUSH)
    errors = state.errors()
    run.record("recovery", state, errors.inf_pr, errors.inf_du, 0.0, Move())
    if not errors.inf_pr:
        return None
    end = lower_violation(run, InteriorNewton(interior, system), state, AIM * errors.inf_pr)
    return end if isinstance(end, Status) else None
