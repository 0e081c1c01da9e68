"""Minimising the violation alone, and the test before any method calls a problem infeasible."""

from __future__ import annotations

import itertools
import math

import numpy as np

from meritlag.linalg.arrays import Vector, clip, dot, norm_inf
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.model.interior import State
from meritlag.model.scaled import Model, Point
from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.augmented_step import augmented_step, is_centred
from meritlag.steps.interior_newton import InteriorNewton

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
LIGHT_DAMPING = 1e-4
MOST_IDLE_STEPS = 15
# A long curved valley is followed for as long as so many steps bring the violation to this share.
WINDOW, HEADWAY = 200, 0.75


def violation_slope(model: Model, point: Point, lam: Vector | None = None) -> float:
    """Return the projected gradient of the violation's norm, or infinity at a feasible point.

    Multipliers that are parallel to the violation give it without the rounding of steep rows.
    """
    n = model.n
    violation = point.g - clip(point.g, model.lower[n:], model.upper[n:])
    size = math.sqrt(dot(violation, violation))
    if not size:
        return math.inf
    weights = own = violation / size
    if lam is not None and dot(lam, own) > PARALLEL * (length := math.sqrt(dot(lam, lam))):
        weights = lam / length
    if (slope := norm_inf(_free_gradient(model, point, weights, size))) > STATIONARY_SLOPE:
        return slope
    terms = norm_inf(model.jacobian.transpose_times(abs(point.jacobian), abs(weights)))
    return (
        math.inf if slope > CANCELLED * terms and _keeps_falling(model, point, own, size) else slope
    )


def _free_gradient(model: Model, point: Point, weights: Vector, size: float) -> Vector:
    """Return J'weights, without what the bounds hold back."""
    n, gradient = model.n, model.jacobian.transpose_times(point.jacobian, weights)
    room = np.where(gradient > 0, point.x - model.lower[:n], model.upper[:n] - point.x)
    return gradient * np.minimum(1.0, room / min(1.0, size))


def _keeps_falling(model: Model, point: Point, weights: Vector, size: float) -> bool:
    """Tell the small slope of rows in tiny units from that near a minimum, by following it."""
    weights = weights * (abs(weights) > PROBED_SHARE * norm_inf(weights))
    gradient, fall = _free_gradient(model, point, weights, size), PROBED_SHARE * size
    if not (squared := dot(gradient, gradient)):
        return False
    x = clip(point.x - fall / squared * gradient, model.lower[: model.n], model.upper[: model.n])
    probe = model.evaluate(x)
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
    newton.forget_shifts()
    size, change, idle_steps, solved = math.inf, 0.0, 0, True
    checkpoint = math.sqrt(dot(state.r, state.r))
    for steps in itertools.count(1):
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
        if steps % WINDOW == 0:
            if size > HEADWAY * checkpoint:
                break
            checkpoint = size
        # A damped step is short for another reason, so its flatness says little.
        if solved := (flat and newton.damping <= LIGHT_DAMPING) or is_centred(merit, state):
            merit.mu = max(min(last_mu, merit.mu), min(0.1 * merit.mu, merit.mu**1.5))
    return Status.RECOVERY_FAILED
