"""The first iterate."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION, POOR
from meritlag.merit.lg import PrimalDual
from meritlag.model.interior import PUSH, Interior, State, pushed_inside
from meritlag.model.scaled import Model, Point
from meritlag.result import Status
from meritlag.run.progress import Run, Stopped

# Relative moves that are tried in turn when the model is undefined at the start.
NUDGES = (1e-6, 1e-4, 1e-2, 1e-2, 1e-1, 1e-1, 1.0, 1.0)
LARGEST_FIRST_MULTIPLIER = 1e3


def nudged(model: Model, x: Vector, size: float, rng: np.random.Generator) -> Vector:
    """Move at random, strictly within the bounds."""
    lower, upper = model.lower[: model.n], model.upper[: model.n]
    moved = x + size * np.maximum(abs(x), 1.0) * rng.uniform(-1.0, 1.0, x.size)
    return pushed_inside(moved, lower, upper, min(size, PUSH))


def first_point(run: Run, x: Vector) -> Point:
    """Evaluate at x, or nearby if the model is undefined there (a norm at 0), and scale."""
    model = run.model
    if (point := model.evaluate(x)) is None:
        failure, rng = model.failure, np.random.default_rng(0)
        for size in NUDGES:
            moved = nudged(model, x, size, rng)
            upward = pushed_inside(
                x + abs(moved - x), model.lower[: model.n], model.upper[: model.n]
            )
            if (point := model.evaluate(upward) or model.evaluate(moved)) is not None:
                break
        else:
            model.failure = failure
            raise Stopped(Status.EVALUATION_ERROR)
        run.log.note("The model or a derivative is undefined at the start, which was moved.")
    return model.scale_at(point) if run.options.auto_scale else point


def without_absent_limits(model: Model, y: Vector) -> Vector:
    """Return the multipliers, with 0 for each whose sign points at an infinite limit."""
    return np.where(np.isinf(np.where(y > 0, model.upper, model.lower)), 0.0, y)


def given_pair(run: Run, x: Vector) -> PrimalDual:
    """Return x with the user's multipliers."""
    model = run.model
    point = first_point(run, x)
    return PrimalDual(model, point, without_absent_limits(model, model.given_multipliers()))


def inside_start(run: Run, x: Vector | None = None, share: float = PUSH) -> Point:
    """Return the first point of an interior method."""
    model = run.model
    x = model.x0 if x is None else x
    return first_point(run, pushed_inside(x, model.lower[: model.n], model.upper[: model.n], share))


def centred_state(interior: Interior, point: Point, share: float = PUSH) -> State:
    """Return the state with its slacks inside their limits, z = 1 and λ = 0."""
    n = interior.n
    slacks = pushed_inside(point.g, interior.lower[n:], interior.upper[n:], share)
    state = interior.at(
        np.concatenate((point.x, slacks)),
        np.zeros(slacks.size),
        np.ones(interior.count),
        point,
    )
    assert state is not None
    return state


def warm_state(interior: Interior, point: Point, mu: float, share: float) -> State:
    """Return the state with the user's multipliers, raised to the central path where smaller."""
    state, y = centred_state(interior, point, share), interior.model.given_multipliers()
    z = np.maximum(-interior.sign * y[interior.index], mu / state.gap)
    return state.with_duals(y[interior.n :], z)


def with_least_squares_multipliers(state: State) -> State:
    """Replace a λ of 0 by the one that makes ∇L smallest, unless that is implausibly large."""
    interior, n = state.interior, state.interior.n
    if not state.lam.size or not norm_inf(state.dual):
        return state
    matrix = interior.model.reduction.jacobian_only(state.point.jacobian)
    diagonal = np.ones(interior.size)
    diagonal[n:] = -DUAL_REGULARIZATION - interior.inequality
    solution = matrix.solve(-state.dual, POOR) if matrix.factor(diagonal) else None
    if solution is None or norm_inf(solution[n:]) > LARGEST_FIRST_MULTIPLIER:
        return state
    return state.with_duals(solution[n:], state.z)
