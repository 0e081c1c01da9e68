"""Recognising a start that is near a solution, though it comes without multipliers."""

from __future__ import annotations

import numpy as np

from meritlag.kernels.active_step import estimated_sides, pinned_diagonal
from meritlag.kernels.sizes import rows_missed
from meritlag.linalg.arrays import dot, norm_inf
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION, POOR
from meritlag.merit.lg import PrimalDual
from meritlag.model.scaled import Model, Point
from meritlag.steps.active_newton import PIN

# A limit this near, relatively, is touched, and a row this near is met.
TOUCHING, MET = 1e-5, 1e-5
# The last solution of a control loop meets all rows but those of its first and last stages.
MET_SHARE = 0.7
# The multipliers must balance all but this share of the objective's gradient.
UNBALANCED = 0.3


def recognised(model: Model, point: Point) -> PrimalDual | None:
    """Return the point with least-squares multipliers on the limits it touches, if they fit."""
    n, slope = model.n, dot(point.gradient, point.gradient)
    if not slope:
        return None
    equalities, (missed, _) = model.equalities, rows_missed(model, point.g, MET)
    if missed > (1 - MET_SHARE) * equalities:
        return None
    if equalities and missed + _vacuous_rows(model, point) > (1 - MET_SHARE) * equalities:
        return None
    plain = PrimalDual(model, point, np.zeros(n + model.m))
    active = estimated_sides(model, plain, 0.0, TOUCHING)
    if not norm_inf(active):
        return None
    matrix = model.reduction.jacobian_only(point.jacobian)
    if not matrix.factor(pinned_diagonal(active, n, 1.0, DUAL_REGULARIZATION, PIN)):
        return None
    if (y := matrix.solve(np.concatenate((-point.gradient, plain.y[n:])), POOR)) is None:
        return None
    y[:n] *= PIN
    y *= (active * y > 0) | (model.lower == model.upper)
    pair = PrimalDual(model, point, y)
    return pair if dot(pair.dual, pair.dual) <= UNBALANCED**2 * slope else None


def _vacuous_rows(model: Model, point: Point) -> int:
    """An equality whose terms are all 0, as at a default start, holds without meaning anything."""
    terms = model.jacobian.times(abs(point.jacobian), abs(point.x))
    return int(np.count_nonzero((model.lower == model.upper)[model.n :] & (terms == 0)))
