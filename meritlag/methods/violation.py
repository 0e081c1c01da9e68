"""Minimising the violation alone, and the test before any method calls a problem infeasible."""

from __future__ import annotations

import math

import numpy as np

from meritlag.arrays import Vector, clip, dot, norm_inf
from meritlag.interior import State
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.methods.augmented_step import augmented_step, is_centred
from meritlag.methods.interior_newton import InteriorNewton
from meritlag.model import Model, Point
from meritlag.result import Status
from meritlag.run import Run

STATIONARY_SLOPE = 1e-6
# A slope between the two may be that of an ill-conditioned row, so more steps are tried first.
CERTAIN_SLOPE = 1e-8
PARALLEL = 1 - 1e-6
# A slope above this share of its terms is tried out, over this share of the violation.
CANCELLED, PROBED_SHARE = 1e-4, 1e-3
# The range of μ, for a violation of 1 or more.
FIRST_MU, LAST_MU = 0.1, 1e-9
LARGEST_FIRST_Z = 1e3
# Of the violation's relative change in one step.
FLAT, ROUNDING = 1e-5, 1e-12
MOST_STEPS, MOST_IDLE_STEPS = 300, 15


def violation_slope(model: Model, point: Point, lam: Vector | None = None) -> float:
    """Return the projected gradient of the violation's norm, or infinity at a feasible point.

    Multipliers that are parallel to the violation give it without the rounding of steep rows.
    """
    n = model.n
    violation = point.g - clip(point.g, model.lower[n:], model.upper[n:])
    size = math.sqrt(dot(violation, violation))
    if not size:
        return math.inf
    direction = violation / size
    if lam is not None and dot(lam, direction) > PARALLEL * (length := math.sqrt(dot(lam, lam))):
        direction = lam / length
    gradient = model.jacobian.transpose_times(point.jacobian, direction)
    room = np.where(gradient > 0, point.x - model.lower[:n], model.upper[:n] - point.x)
    gradient *= np.minimum(1.0, room / min(1.0, size))
    slope = norm_inf(gradient)
    if 0 < slope <= STATIONARY_SLOPE and _is_only_shallow(model, point, direction, gradient, size):
        return math.inf
    return slope


def _is_only_shallow(
    model: Model, point: Point, weights: Vector, gradient: Vector, size: float
) -> bool:
    """Say whether a small slope is that of rows in tiny units, which keep falling along it."""
    terms = model.jacobian.transpose_times(abs(point.jacobian), abs(weights))
    if norm_inf(gradient) <= CANCELLED * norm_inf(terms):
        return False
    fall = PROBED_SHARE * size
    x = point.x - fall / dot(gradient, gradient) * gradient
    probe = model.evaluate(clip(x, model.lower[: model.n], model.upper[: model.n]))
    return probe is not None and dot(weights, point.g - probe.g) > 0.5 * fall


def lower_violation(run: Run, newton: InteriorNewton, state: State, aim: float) -> State | Status:
    """Return a state whose violation is at most `aim`, or the reason why there is none."""
    with state.interior.without_objective(state):
        return _descend(run, newton, state, aim)


def _descend(run: Run, newton: InteriorNewton, state: State, aim: float) -> State | Status:
    """Take Newton steps on ‖r‖²/(2κ) and a barrier. κ is the violation, which keeps λ near 1."""
    kappa = norm_inf(state.r)
    merit = AugmentedLagrangian(FIRST_MU * min(1.0, kappa), kappa, 0 * state.lam)
    state = state.with_duals(state.r / kappa, np.minimum(merit.mu / state.gap, LARGEST_FIRST_Z))
    newton.damping = 0.0
    size, change, idle_steps, solved = math.inf, 0.0, 0, True
    for _ in range(MOST_STEPS):
        run.check_limits()
        # Negative curvature leads off a saddle, where the slope alone would pass the test.
        curved = solved and run.options.second_order
        if (outcome := augmented_step(newton, merit, state, curved)) is not None:
            state, move = outcome
            errors = state.errors()
            run.record("recovery", state, errors.inf_pr, errors.inf_du, merit.mu, move)
        if (violation := state.errors().inf_pr) <= aim:
            return state
        before, size = size, math.sqrt(dot(state.r, state.r))
        change, last_change = abs(before - size) / size, change
        flat = change <= max(ROUNDING, min(FLAT, 0.5 * last_change))
        last_mu = LAST_MU * min(1.0, violation)
        idle_steps = idle_steps + 1 if flat and merit.mu <= last_mu else 0
        exhausted = idle_steps > MOST_IDLE_STEPS
        if flat and solved:
            slope = violation_slope(run.model, state.point, state.lam)
            if slope <= (STATIONARY_SLOPE if exhausted else CERTAIN_SLOPE):
                return Status.INFEASIBLE
        if exhausted or run.diverged(state):
            break
        if solved := flat or is_centred(merit, state):
            merit.mu = max(min(last_mu, merit.mu), min(0.1 * merit.mu, merit.mu**1.5))
    return Status.RECOVERY_FAILED
