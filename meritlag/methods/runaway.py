"""When iterates that grow without limit show that a problem is unbounded."""

from __future__ import annotations

from meritlag.arrays import clip, largest, norm_inf
from meritlag.model import Model, Point
from meritlag.run import Run

# Beyond this size rounding holds Newton steps back, so the last one is extended instead.
FAR = 1e10
# Of a row's violation, relative to the terms in it.
FEASIBLE_SHARE = 1e-9


def _is_feasible_to_scale(model: Model, point: Point) -> bool:
    n = model.n
    violation = abs(point.g - clip(point.g, model.lower[n:], model.upper[n:]))
    terms = model.jacobian.times(abs(point.jacobian), abs(point.x)) + model.row_scale
    return largest(violation - FEASIBLE_SHARE * terms) <= 0


def is_unbounded(run: Run, point: Point) -> bool:
    """Say whether x or −f has passed `diverging_iterates_tol` at a point that meets the rows."""
    model = run.model
    size = max(norm_inf(point.x), -point.f / abs(model.objective_scale))
    return size > run.options.diverging_iterates_tol and _is_feasible_to_scale(model, point)


def far_along(run: Run, before: Point, point: Point) -> Point | None:
    """Extend a step far out; return the point there if it shows the problem to be unbounded."""
    model, step = run.model, point.x - before.x
    if not (norm_inf(point.x) > FAR and point.f < before.f and norm_inf(step) > 0):
        return None
    length = 10 * run.options.diverging_iterates_tol / norm_inf(step)
    x = clip(point.x + length * step, model.lower[: model.n], model.upper[: model.n])
    far = model.evaluate(x)
    # A convex objective would have levelled off, or turned.
    if far is None or not far.f - point.f < 0.5 * length * (point.f - before.f):
        return None
    return far if is_unbounded(run, far) else None
