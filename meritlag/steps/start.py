"""The first iterate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.kernels.sizes import towards_limits
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION, POOR
from meritlag.merit.lg import PrimalDual
from meritlag.model.interior import PUSH, Interior, State, pushed_inside
from meritlag.model.probe import probe
from meritlag.model.scaled import Model, Point
from meritlag.options.fields import Options
from meritlag.result import Status
from meritlag.run.progress import Run, Stopped

# Relative moves that are tried in turn when the model is undefined at the start.
NUDGES = (1e-6, 1e-4, 1e-2, 1e-2, 1e-1, 1e-1, 1.0, 1.0)
LARGEST_FIRST_MULTIPLIER = 1e3
# A far limit gets a smaller z than 1, so that it does not set the size of μ.
LARGEST_FIRST_PRODUCT = 100.0
PUSH_OPTIONS = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")


class Push(NamedTuple):
    """How far inside its limits a start is put: shares of their size, and of their distance."""

    bound: float
    bound_fraction: float
    slack: float
    slack_fraction: float
    users: bool = False
    """Whether a limit's size is at least 1 in the user's units, and not in the solver's."""

    @classmethod
    def of(cls, options: Options, default: float, warm: bool) -> Push:
        """Take the user's choices. Rows follow the bounds, and a warm start a smaller cold one."""
        given = [getattr(options, name) for name in PUSH_OPTIONS]
        if warm:
            own = (getattr(options, f"warm_start_{name}") for name in PUSH_OPTIONS)
            given = [a or (b and min(b, default)) for a, b in zip(own, given, strict=True)]
        bound, fraction = given[0] or default, given[1] or default
        users = bool(given[0] or given[2])
        return cls(bound, fraction, given[2] or bound, given[3] or fraction, users)

    def variables(self, model: Model, x: Vector, lower: Vector, upper: Vector) -> Vector:
        return self._inside(x, lower, upper, model.variable_scale, self.bound, self.bound_fraction)

    def rows(self, model: Model, g: Vector, lower: Vector, upper: Vector) -> Vector:
        return self._inside(g, lower, upper, model.row_scale, self.slack, self.slack_fraction)

    def _inside(
        self, v: Vector, lower: Vector, upper: Vector, scale: Vector, *shares: float
    ) -> Vector:
        if not self.users:
            return pushed_inside(v, lower, upper, *shares)
        lower, upper = lower[: v.size] / scale, upper[: v.size] / scale
        return pushed_inside(v / scale, lower, upper, *shares) * scale


EVEN_PUSH = Push(PUSH, PUSH, PUSH, PUSH)


def nudged(model: Model, x: Vector, size: float, rng: np.random.Generator) -> Vector:
    """Move at random, strictly within the bounds."""
    moved = x + size * np.maximum(abs(x), 1.0) * rng.uniform(-1.0, 1.0, x.size)
    return pushed_inside(moved, model.lower, model.upper, min(size, PUSH))


def first_point(run: Run, x: Vector) -> Point:
    """Evaluate at x, or nearby if the model is undefined there (a norm at 0), and scale."""
    model, known = run.model, run.known_start()
    if known is not None and (x is model.x0 or not norm_inf(x - known.x)):
        point = known
    else:
        point = model.evaluate(x) or _nearby(run, x)
    return model.flattened(point) if run.options.auto_scale else point


def _nearby(run: Run, x: Vector) -> Point:
    model, failure, rng = run.model, run.model.failure, np.random.default_rng(0)
    for size in NUDGES:
        moved = nudged(model, x, size, rng)
        upward = pushed_inside(x + abs(moved - x), model.lower, model.upper)
        if (point := model.evaluate(upward) or model.evaluate(moved)) is not None:
            run.log.note("The model or a derivative is undefined at the start, which was moved.")
            return point
    model.failure = failure
    raise Stopped(Status.EVALUATION_ERROR)


def without_absent_limits(model: Model, y: Vector) -> Vector:
    """Return the multipliers, with 0 for each whose sign points at an infinite limit."""
    return towards_limits(y, model.lower, model.upper)


def given_pair(run: Run, x: Vector) -> PrimalDual:
    """Return x with the user's multipliers."""
    model = run.model
    point = first_point(run, x)
    return PrimalDual(model, point, without_absent_limits(model, model.given_multipliers()))


def inside_start(run: Run, x: Vector | None = None, push: Push = EVEN_PUSH) -> Point:
    """Return the first point of an interior method, inside the bounds that rows stand for too."""
    model = run.model
    x = model.x0 if x is None else x
    point = first_point(run, push.variables(model, x, model.lower, model.upper))
    return _inside_bound_rows(model, point, push) or point


def _inside_bound_rows(model: Model, point: Point, push: Push) -> Point | None:
    """Steps keep a linear row that holds at the start, so it then guards x as a bound would."""
    n, pattern = model.n, model.jacobian
    entries = model.reduction.lone_entries
    if not entries.size:
        return None
    rows, slopes = n + pattern.rows[entries], point.jacobian[entries]
    usable = (model.lower[rows] < model.upper[rows]) & (slopes != 0)
    if not usable.any():
        return None
    entries, rows, slopes = entries[usable], rows[usable], slopes[usable]
    columns = pattern.columns[entries]
    ends = (np.array([model.lower[rows], model.upper[rows]]) - point.g[rows - n]) / slopes
    ends += point.x[columns]
    lower, upper = model.lower[:n].copy(), model.upper[:n].copy()
    np.maximum.at(lower, columns, ends.min(axis=0))
    np.minimum.at(upper, columns, ends.max(axis=0))
    x = np.where(lower < upper, push.variables(model, point.x, lower, upper), point.x)
    moves = (x != point.x)[columns]
    if not moves.any() or (near := probe(model, point.x, model.size_at(point.x))) is None:
        return None
    curved = columns[near.jacobian[entries] != slopes]
    x[curved] = point.x[curved]
    return model.explore(x)


def centred_state(interior: Interior, point: Point, push: Push = EVEN_PUSH) -> State:
    """Return the state with its slacks inside their limits, z = 1 and λ = 0."""
    model, n = interior.model, interior.n
    lower, upper, g = interior.lower[n:], interior.upper[n:], point.g
    slacks = push.rows(model, g, lower, upper)
    if (lone := model.reduction.lone_rows).size:  # these were pushed as bounds
        nearly = pushed_inside(g, lower, upper, PUSH * push.slack, PUSH * push.slack_fraction)
        slacks[lone] = np.where(nearly == g, g, slacks)[lone]
    w = np.concatenate((point.x, slacks))
    state = State(interior, point, w, np.zeros(g.size), np.ones(interior.count))
    if state.most_product > LARGEST_FIRST_PRODUCT:
        return state.with_duals(state.lam, np.minimum(1.0, LARGEST_FIRST_PRODUCT / state.gap))
    return state


def warm_state(
    interior: Interior, point: Point, y: Vector, mu: float, push: Push, least: float | None = None
) -> State:
    """Return the state with these multipliers, raised to `least` or else to the central path."""
    state = centred_state(interior, point, push)
    z = np.maximum(-interior.sign * y[interior.index], least or mu / state.gap)
    return state.with_duals(y[interior.n :], z)


def with_least_squares_multipliers(state: State) -> State:
    """Replace a λ of 0 by the one that makes ∇L smallest, unless that is implausibly large."""
    interior, n = state.interior, state.interior.n
    if not state.lam.size or not state.inf_du:
        return state
    matrix = interior.model.reduction.jacobian_only(state.point.jacobian)
    diagonal = -DUAL_REGULARIZATION - interior.moves
    diagonal[:n] = 1.0
    solution = matrix.solve(-state.dual, POOR) if matrix.factor(diagonal) else None
    if solution is None or norm_inf(solution[n:]) > LARGEST_FIRST_MULTIPLIER:
        return state
    return state.with_duals(solution[n:], state.z)
