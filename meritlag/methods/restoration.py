"""What Fletcher's method and SQP do when they are stuck outside the feasible set."""

from __future__ import annotations

import math
from collections.abc import Callable

from meritlag.arrays import Vector, dot, norm_inf
from meritlag.interior import Interior, State
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.methods.augmented_step import augmented_step
from meritlag.methods.interior_newton import InteriorNewton
from meritlag.methods.start import centred_state, inside_start
from meritlag.methods.violation import STATIONARY_SLOPE, violation_slope
from meritlag.result import Status
from meritlag.run import Move, Run
from meritlag.systems import NewtonSystem

MOST_RESTORATIONS = 5
MOST_STEPS = 300
PUSH = 1e-3
# A restoration ends at this share of the violation that it began with.
AIM = 1e-2
# A step that changes the violation by less than this share has found the subproblem's minimum.
FLAT = 1e-6
FIRST_MU, LAST_MU = 1e-2, 1e-10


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
    interior = Interior(run.model, run.options.tol)
    state = centred_state(interior, point, PUSH)
    with interior.without_objective(state):
        return _lower_violation(run, InteriorNewton(interior, system), state)


def _lower_violation(run: Run, newton: InteriorNewton, state: State) -> Status | None:
    """Take Newton steps on ‖r‖²/(2κ) and a barrier. Return None once the aim is reached."""
    first = size = math.sqrt(dot(state.r, state.r))
    if not first:
        run.current = state
        return None
    unit = min(1.0, first)
    merit = AugmentedLagrangian(FIRST_MU * unit, first, 0 * state.lam)
    state, flat = state.with_duals(state.r / first, merit.mu / state.gap), True
    run.record("restoration", state, norm_inf(state.r), norm_inf(state.dual), merit.mu, Move())
    for _ in range(MOST_STEPS):
        run.check_limits()
        # Negative curvature leads off a saddle, where the slope alone would pass the test.
        curved, before = flat, size
        if (outcome := augmented_step(newton, merit, state, curved)) is not None:
            state, move = outcome
            inf_pr, inf_du = norm_inf(state.r), norm_inf(state.dual)
            run.record("restoration", state, inf_pr, inf_du, merit.mu, move)
        if (size := math.sqrt(dot(state.r, state.r))) <= AIM * first:
            return None
        flat = abs(before - size) <= max(FLAT, merit.mu) * size
        if flat and merit.mu > LAST_MU * unit:
            merit.mu *= 0.1
        elif flat and curved:
            if violation_slope(run.model, state.point, state.lam) <= STATIONARY_SLOPE:
                return Status.INFEASIBLE
            if outcome is None:
                break
    return Status.RECOVERY_FAILED
