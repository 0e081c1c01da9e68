"""The one test that every method passes before it calls a problem unbounded."""

from __future__ import annotations

import numpy as np

from meritlag.kernels.active_step import largest_ratio
from meritlag.linalg.arrays import Vector, dot, largest, lesser, norm_inf
from meritlag.model.move import Move
from meritlag.model.scaled import Model, Point
from meritlag.run.progress import BEYOND_UNIT, Candidate, Pair, Run

# When x or −f has grown to this multiple of its unit, the last step is extended, as rounding will
# soon hold Newton steps back.
FAR = 1e6
# Of a row's violation, relative to the terms in it and to its unit.
FEASIBLE_SHARE, FEASIBLE = 1e-9, 1e-6
# f must still fall by this share of its unit as x grows by its own size; else x has only drifted.
LEAST_FALL = 1e-3
# Each look along the extended step goes this many times as far.
STRIDE, MOST_LOOKS = 8.0, 120
LEADING_SHARES = 1e-1, 1e-9


def _is_feasible_to_scale(model: Model, point: Point) -> bool:
    n = model.n
    violation = abs(model.excess(point))
    terms = model.jacobian.times(abs(point.jacobian), abs(point.x))
    return largest(violation - FEASIBLE_SHARE * terms - FEASIBLE * model.sizes[n:]) <= 0


def is_unbounded(run: Run, point: Point) -> bool:
    """Say whether x has diverged, with the rows met and f falling."""
    model = run.model
    grown = abs(point.x) > BEYOND_UNIT * model.sizes[: model.n]
    falling = dot(point.gradient, point.x * grown) < -LEAST_FALL * model.objective_size
    return falling and run.diverged(point) and _is_feasible_to_scale(model, point)


def _far_along(run: Run, before: Point, point: Point) -> Point | None:
    """Extend the step in its largest entries, or else in all that are not settling."""
    model, n, step, fall = run.model, run.model.n, point.x - before.x, before.f - point.f
    step[np.isfinite(np.where(step > 0, model.upper[:n], model.lower[:n]))] = 0.0
    relative = abs(step) / model.sizes[:n]
    if not (fall > 0 and norm_inf(step)):
        return None
    few, most = (step * (relative >= share * norm_inf(relative)) for share in LEADING_SHARES)
    far = _extended(run, point, few, fall)
    return far or (_extended(run, point, most, fall) if (few != most).any() else None)


def _extended(run: Run, point: Point, step: Vector, fall: float) -> Point | None:
    """Go on while f keeps its pace; return a point there that shows it to be unbounded."""
    model = run.model
    far, length = point, 1.0
    for _ in range(MOST_LOOKS):
        if (further := model.explore(point.x + length * step)) is None:
            return far if _overflows(run, far, step) else None
        # A convex objective would level off, or turn.
        if not (
            further.f < point.f - 0.5 * length * fall and _is_feasible_to_scale(model, further)
        ):
            return None
        far, length = further, STRIDE * length
        if run.diverged(far):
            return far if is_unbounded(run, far) else None
    return None


def _overflows(run: Run, last: Point, step: Vector) -> bool:
    """Say whether the model ends because f leaves the floating-point numbers, as −exp(x) does."""
    model = run.model
    unit = max(model.objective_size, abs(model.objective_scale))
    beyond = -last.f > run.options.diverging_iterates_tol * unit
    return beyond and dot(last.gradient, step) < 0 and _is_feasible_to_scale(model, last)


def is_far(run: Run, point: Point) -> bool:
    """A cheap test that comes before the others."""
    model, far = run.model, lesser(FAR, run.options.diverging_iterates_tol / run.model.largest_unit)
    return largest_ratio(point.x, model.sizes) > far or -point.f > FAR * model.objective_size


def ends_unbounded(run: Run, before: Point, iterate: Candidate) -> bool:
    """Say whether the iterate, or the step to it extended far out, shows f to be unbounded."""
    if not is_far(run, iterate.point):
        return False
    if is_unbounded(run, iterate.point):
        return True
    if run.limit_reached() or (far := _far_along(run, before, iterate.point)) is None:
        return False
    last, end = run.history[-1], Pair(far, iterate.multipliers())
    move = Move(norm_inf(far.x), alpha_pr=1.0, trials=1)
    run.record(last.phase, end, run.residuals(end).violation, last.inf_du, last.mu, move)
    return True
