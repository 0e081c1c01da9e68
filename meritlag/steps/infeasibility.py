"""The one test that every method passes before it calls a problem infeasible."""

from __future__ import annotations

import math

import numpy as np

from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Mask, Vector, clip, dot, norm_inf
from meritlag.model.probe import PROBE, probe
from meritlag.model.scaled import Model, Point
from meritlag.run.progress import Pair, Run
from meritlag.steps.active_newton import PIN

# The slope of the violation's norm in the scaled problem. One between the two may be that of an
# ill-conditioned row, so more steps are tried first.
STATIONARY_SLOPE, CERTAIN_SLOPE = 1e-6, 1e-8
# A slope also counts by this share of what it takes off the violation over its variable's size.
RELATIVE_SHARE = 1e-3
PARALLEL = 1 - 1e-6
# A slope above this share of its terms is tried out, over this share of the violation.
CANCELLED, PROBED_SHARE = 1e-4, 1e-3
# Curvature below minus this, over the variables' sizes and relative to ‖violation‖², is a way down.
CURVATURE_NOISE = 1e-4
# Shares of the variables' sizes at which a violation that is flat to second order is looked at.
LOOKS = (0.05, -0.05, 0.5, -0.5)


def _violation(model: Model, point: Point) -> Vector:
    """Return how far each hard row is beyond its limits."""
    excess = model.excess(point)
    return excess if model.omega is None else excess * (model.omega == 0)


def _room(model: Model, point: Point, slope: Vector) -> Vector:
    """Return how far each variable is from the bound that lies down its slope."""
    return np.where(slope > 0, point.x - model.lower[: model.n], model.upper[: model.n] - point.x)


def violation_slope(model: Model, point: Point, lam: Vector | None = None) -> float:
    """Return the projected gradient of the violation's norm, or infinity at a feasible point.

    Multipliers that are parallel to the violation give it without the rounding of steep rows.
    """
    violation = _violation(model, point)
    if not (size := math.sqrt(dot(violation, violation))):
        return math.inf
    weights = own = violation / size
    if lam is not None and dot(lam, own) > PARALLEL * (length := math.sqrt(dot(lam, lam))):
        weights = lam / length
    gradient = _free_gradient(model, point, weights, size)
    relative = RELATIVE_SHARE * norm_inf(gradient * model.size_at(point.x)) / size
    if (slope := max(norm_inf(gradient), relative)) > STATIONARY_SLOPE:
        return slope
    terms = model.jacobian.transpose_times(abs(point.jacobian), abs(weights))
    uncancelled = abs(gradient) > CANCELLED * terms
    return math.inf if _keeps_falling(model, point, own, size, uncancelled) else slope


def _free_gradient(model: Model, point: Point, weights: Vector, size: float) -> Vector:
    """Return J'weights, without what the bounds hold back."""
    gradient = model.jacobian.transpose_times(point.jacobian, weights)
    room = _room(model, point, gradient)
    return gradient * np.minimum(1.0, room * np.maximum(abs(gradient), 1.0) / min(1.0, size))


def _keeps_falling(model: Model, point: Point, weights: Vector, size: float, among: Vector) -> bool:
    """Tell the small slope of rows in tiny units from that near a minimum, by following it."""
    weights = weights * (abs(weights) > PROBED_SHARE * norm_inf(weights))
    gradient, fall = _free_gradient(model, point, weights, size) * among, PROBED_SHARE * size
    if not (squared := dot(gradient, gradient)):
        return False
    far = model.explore(clip(point.x - fall / squared * gradient, model.lower, model.upper))
    return far is not None and _norm(model, far) < size - 0.5 * fall


def _norm(model: Model, point: Point) -> float:
    violation = _violation(model, point)
    return math.sqrt(dot(violation, violation))


def is_infeasible(
    run: Run,
    system: NewtonSystem,
    point: Point,
    lam: Vector | None = None,
    flat: float = STATIONARY_SLOPE,
) -> bool:
    """Say whether the violation is significant here, and has a local minimum."""
    model = run.model
    if not violation_slope(model, point, lam) <= flat:
        return False
    met = clip(point.g, model.lower[model.n :], model.upper[model.n :])
    hard = Pair(point.replaced(g=met + _violation(model, point)), np.zeros(model.n + model.m))
    return (
        run.residuals(hard).clearly_infeasible(run.options)
        and not _bends_down(model, system, point)
        and not _is_lower_nearby(model, point)
    )


def _bends_down(model: Model, system: NewtonSystem, point: Point) -> bool:
    """Say whether ‖violation‖² has negative curvature where no bound pushes back."""
    n, violation = model.n, _violation(model, point)
    size, squared = model.size_at(point.x), dot(violation, violation)
    system.linearize(point, violation / squared, 0.0)
    if not system.exact:
        return False
    counted = (violation != 0) | (model.lower == model.upper)[n:]
    free = np.where(_held(model, point), PIN, CURVATURE_NOISE / size**2)
    diagonal = np.concatenate((free, np.where(counted, -squared, -PIN)))
    return not system.factor(diagonal) or system.bend() is not None


def _held(model: Model, point: Point) -> Mask:
    """Return which variables the violation presses against a bound."""
    violation, size = _violation(model, point), model.size_at(point.x)
    slope = model.jacobian.transpose_times(point.jacobian, violation)
    room = _room(model, point, slope)
    return abs(slope) * size / dot(violation, violation) > np.maximum(CERTAIN_SLOPE, room / size)


def involves_limits(model: Model, point: Point) -> bool:
    """Say whether a bound or an inequality is part of the conflict, and not only a singular J."""
    violation = abs(_violation(model, point))
    ranged = (model.lower < model.upper)[model.n :]
    notable = norm_inf(violation * ranged) > PROBED_SHARE * norm_inf(violation)
    return notable or bool(_held(model, point).any())


def _is_lower_nearby(model: Model, point: Point) -> bool:
    """Look around if a violated row has no slope at all, as x·y·z has none at 0."""
    violation = abs(_violation(model, point))
    level = model.jacobian.row_norms(point.jacobian) == 0
    if not norm_inf(violation * level) > PROBED_SHARE * norm_inf(violation):
        return False
    bar, size = (1 - STATIONARY_SLOPE) * _norm(model, point), model.size_at(point.x) / PROBE
    looks = (probe(model, point.x, share * size) for share in LOOKS)
    return any(near is not None and _norm(model, near) < bar for near in looks)


def is_linear_conflict(model: Model, point: Point) -> bool:
    """Say whether linear rows contradict each other, so that no other start can end the conflict.

    That is Farkas's certificate: their forces on each variable cancel, or meet a bound.
    """
    violation, pattern, size = _violation(model, point), model.jacobian, model.size_at(point.x)
    involved = (abs(violation) > STATIONARY_SLOPE * norm_inf(violation))[pattern.rows]
    far = probe(model, point.x, size / PROBE)
    if far is None or norm_inf((far.jacobian - point.jacobian)[involved]):
        return False
    slopes = point.jacobian * involved
    force = pattern.transpose_times(slopes, violation)
    terms = pattern.transpose_times(abs(slopes), abs(violation))
    room = _room(model, point, force)
    balanced = (abs(force) <= PROBED_SHARE * terms) | (room <= PROBED_SHARE * size)
    return norm_inf(slopes) > 0 and bool(balanced.all())
