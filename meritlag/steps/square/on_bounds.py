"""A square system whose root is a hair outside its bounds, as traces in a flowsheet often are."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Vector, clip
from meritlag.model.scaled import Model, Point
from meritlag.steps.active_newton import MOST_ROUNDS, PIN

# The weight of a relative move of x, beside that of a row's relative residual.
PROXIMITY = 1e-8


def least_squares_within_bounds(model: Model, point: Point) -> Vector | None:
    """Return the x of a Gauss-Newton step that holds every variable which would cross its bound.

    Each equality is weighed by what the test for success measures it against, so that the
    residual goes where it matters least.
    """
    n, x, size = model.n, point.x, model.size_at(point.x)
    equality = (model.lower == model.upper)[n:]
    terms = abs(point.g) + model.jacobian.times(abs(point.jacobian), size)
    allowance = np.minimum(terms, np.maximum(abs(point.g), model.row_scale))
    rows = np.where(equality & (allowance > 0), -(allowance**2), -PIN)
    missed = np.where(equality, model.lower[n:] - point.g, 0.0)
    matrix, held = model.reduction.jacobian_only(point.jacobian), np.zeros(n, dtype=bool)
    for _ in range(MOST_ROUNDS):
        known = (x - point.x) * held
        rhs = np.concatenate((np.zeros(n), missed - model.jacobian.times(point.jacobian, known)))
        matrix.factor(np.concatenate((np.where(held, PIN, PROXIMITY) / size**2, rows)), False)
        if (step := matrix.solve(rhs)) is None:
            return None
        wanted = np.where(held, x, point.x + step[:n])
        x = clip(wanted, model.lower, model.upper)
        if np.array_equal(x, wanted):
            break
        held |= x != wanted
    return x
