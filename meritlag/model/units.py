"""The units that suit a model, whichever its author chose.

A slope, a start, a limit and a row's value each say something about the logarithms of the units.
The robust least-squares solution of these facts moves with any change of the user's units.
"""

from __future__ import annotations

import numpy as np

from meritlag.kernels.sizes import (
    decades_from_one,
    floored,
    guessed_sizes,
    largest_factor,
    rows_missed,
)
from meritlag.kernels.units import UnitFit
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.model.probe import probe
from meritlag.model.scaled import Model, Point, Scales

# A slope has the weight 1. These are of a variable's value and bounds, and of a row's value and
# limits. A row's value below the next, as a share of its terms, is cancellation and says nothing.
# So is a lower bound below that share of the upper one, and a start within the next figure of it.
# The last figure sets aside slopes that have all but vanished, as in the tail of an exponential.
TRUST = np.array([1.0, 0.3, 0.3, 0.5, 1e-6, 100.0, 1e-9])
# A fact that is off by this many powers of two, like a bound of 1e-8, loses half of its weight.
OUTLIER = 3.0
REWEIGHTINGS, SWEEPS = 3, 2
# How far the first guess spreads from the facts: by means, and then by copies.
LEVELS, PASSES = 6, 4
WIDEST_EXPONENT = 200.0
# A probe is repeated while it changes the unit that it was based on by more powers of two than
# this. A slope that grows with the move makes the fit overshoot, so only these shares are taken.
SETTLED, DAMPINGS = 5.0, (1 / 2, 1 / 3, 1 / 3, 1 / 3)
# In the found units the objective's steepest slope is this, which suits the first μ of 0.1.
OBJECTIVE_SLOPE = 8.0
# The user's units are kept if the root mean square of the found ones is within so many decades,
# or if that of the start and its slopes is within the second figure. An objective below the third
# is too flat for them.
NEAR_DECADES, TAME_DECADES, FLAT = 2.0, 1.5, 1e-3
FAR_MOVE = 1e4
# Rows count less, as those that are too steep are scaled down anyway.
ROW_SHARE = 0.7
# Among good units, a variable that starts at 0 is taken to be at least this large.
LEAST_GUESS = 1e-4
# A unit that was found during a runaway can be too large by far more than this factor.
ABSURD = 1e8


def _fit(model: Model, point: Point, near: Point) -> Vector:
    """Return the units of x, g and f in the model's present scaling."""
    fit = UnitFit(model.jacobian, point, near, model.lower, model.upper, TRUST)
    fit.start(LEVELS, PASSES)
    fit.relax(0.0, SWEEPS)
    for _ in range(REWEIGHTINGS):
        fit.relax(1 / OUTLIER, SWEEPS)
    return fit.units(WIDEST_EXPONENT)


def find_units(model: Model, x: Vector, point: Point | None, explore: bool = True) -> Scales:
    """Return the typical sizes in the user's units. `point` is at x, or None if undefined there.

    With `explore`, slopes also come from a little way off x, so that zeros hide none.
    """
    n = model.n
    at = point or Point(x, 0.0, np.zeros(model.m), np.zeros(n), np.zeros(model.jacobian.count))
    if explore and point and np.count_nonzero(x) == n and (near := probe(model, x, abs(x))):
        units = _fit(model, point, near)
        if guessed_sizes(x, units, TRUST.item(4))[1] is None:  # the start has sized the probe well
            return _in_users_units(model, units)
    units = _fit(model, at, at)
    size, unknown = guessed_sizes(x, units, TRUST.item(4))
    for damping in DAMPINGS if explore else ():
        if (near := probe(model, x, size)) is None:
            break
        units = _fit(model, point or near.replaced(x=x), near)
        if unknown is None or largest_factor(size, units, unknown) <= 2**SETTLED:
            break
        size = size * np.exp2(np.round(damping * unknown * np.log2(units[:n] / size)))
        units[:n] = np.where(unknown, size, units[:n])
    return _in_users_units(model, units)


def _in_users_units(model: Model, units: Vector) -> Scales:
    return Scales(units.item(-1) / abs(model.objective_scale), units[:-1] / model.scale)


def without_absurd(model: Model, point: Point, first: Vector) -> Vector:
    """Return the units of x and g, without those far above both the `first` and this point's."""
    now, least = model.units.entries, np.maximum(first, find_units(model, point.x, point).entries)
    return np.where(now > ABSURD * least, least, now)


def found_scales(model: Model) -> Scales:
    """Return the scaling in which each of the model's units is 1."""
    units = model.units
    return Scales(OBJECTIVE_SLOPE * model.objective_factor / units.objective, 1 / units.entries)


def are_plainly_good(model: Model, units: Scales, point: Point | None) -> bool:
    """Say whether the user's units are the better guess. The model must be in them.

    Either the found units are near them, or the start and its slopes look well scaled: far from
    any start or limit, a fit can drift along a chain of rows.
    """
    n, pattern = model.n, model.jacobian
    if point is not None and _is_far_from_rows(model, point):
        return False
    of_x = decades_from_one(floored(units.entries[:n], model.x0, LEAST_GUESS))
    if max(of_x, ROW_SHARE * decades_from_one(units.entries)) <= NEAR_DECADES:
        return units.objective >= FLAT or _is_steep_off_zero(model)
    if point is None:
        return False
    columns = pattern.column_norms(point.jacobian)
    columns = np.where(columns, columns, abs(point.gradient))
    if 0 < norm_inf(point.gradient) < FLAT or np.count_nonzero(columns) <= n / 2:
        return False
    large = np.maximum(abs(point.x), point.x != 0)
    return (
        max(map(decades_from_one, (columns, pattern.row_norms(point.jacobian), large)))
        <= TAME_DECADES
    )


def _is_steep_off_zero(model: Model) -> bool:
    """Say whether f is far from flat if the variables that start at 0 have the size 1.

    The fit makes a state that sums many steps, such as a running cost, as small as one step.
    """
    zeros = model.x0 == 0
    near = probe(model, model.x0, np.where(zeros, 1.0, abs(model.x0))) if zeros.any() else None
    return near is not None and norm_inf(near.gradient * zeros) >= FLAT


def _is_far_from_rows(model: Model, point: Point) -> bool:
    """Say whether some row can be met only by a move of a quite other size than x has."""
    if rows_missed(model, point.g, 0.0)[1] <= FAR_MOVE:
        return False
    missed = abs(model.excess(point))
    reach = model.jacobian.times(abs(point.jacobian), np.maximum(abs(point.x), 1.0))
    return bool(np.any(missed > FAR_MOVE * np.maximum(reach, 1.0)))


def without_drift(model: Model, units: Scales) -> Scales:
    """Return the units, with a floor on those that no start vouches for."""
    return Scales(units.objective, floored(units.entries, model.x0, LEAST_GUESS))
