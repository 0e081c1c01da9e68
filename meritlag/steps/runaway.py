"""When iterates that grow without limit show that a problem is unbounded."""

from __future__ import annotations

from meritlag.linalg.arrays import clip, dot, largest, norm_inf
from meritlag.model.move import Move
from meritlag.model.scaled import Model, Point
from meritlag.run.progress import Candidate, Pair, Run

# Beyond this size rounding holds Newton steps back, so the last one is extended instead.
FAR = 1e10
# Of a row's violation, relative to the terms in it, and absolute.
FEASIBLE_SHARE, FEASIBLE = 1e-9, 1e-6
# f must still fall by this as x grows by its own size; else x has drifted where f is flat.
LEAST_FALL = 1e-3


def _is_feasible_to_scale(model: Model, point: Point) -> bool:
    n = model.n
    violation = abs(point.g - clip(point.g, model.lower[n:], model.upper[n:]))
    terms = model.jacobian.times(abs(point.jacobian), abs(point.x))
    return largest(violation - FEASIBLE_SHARE * terms - FEASIBLE * model.row_scale) <= 0


def is_unbounded(run: Run, point: Point) -> bool:
    """Say whether x or −f has passed `diverging_iterates_tol`, with the rows met and f falling."""
    model = run.model
    size = max(norm_inf(point.x), -point.f / abs(model.objective_scale))
    falling = dot(point.gradient, point.x) < -LEAST_FALL * abs(model.objective_scale)
    return (
        size > run.options.diverging_iterates_tol
        and falling
        and _is_feasible_to_scale(model, point)
    )


def _far_along(run: Run, before: Point, point: Point) -> Point | None:
    """Extend a step far out; return the point there if it shows the problem to be unbounded."""
    model, step = run.model, point.x - before.x
    if not (norm_inf(point.x) > FAR and point.f < before.f and norm_inf(step) > 0):
        return None
    step[abs(step) < FEASIBLE_SHARE * norm_inf(step)] = 0.0  # those variables are settling
    length = 10 * run.options.diverging_iterates_tol / norm_inf(step)
    x = clip(point.x + length * step, model.lower[: model.n], model.upper[: model.n])
    far = model.evaluate(x)
    # A convex objective would have levelled off, or turned.
    if far is None or not far.f - point.f < 0.5 * length * (point.f - before.f):
        return None
    return far if is_unbounded(run, far) else None


def is_far(run: Run, point: Point) -> bool:
    """A cheap test that comes before the others."""
    return max(norm_inf(point.x), -point.f) > min(FAR, run.options.diverging_iterates_tol)


def ends_unbounded(run: Run, before: Point, iterate: Candidate) -> bool:
    """Say whether the iterate, or the step to it extended far out, shows f to be unbounded."""
    if is_unbounded(run, iterate.point):
        return True
    if run.limit_reached() or (far := _far_along(run, before, iterate.point)) is None:
        return False
    last, end = run.history[-1], Pair(far, iterate.multipliers())
    move = Move(norm_inf(far.x), alpha_pr=1.0, trials=1)
    run.record(last.phase, end, run.residuals(end).violation, last.inf_du, last.mu, move)
    return True
