"""Phase 4 of the default method: leave a saddle along a direction of negative curvature."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from meritlag.linalg.arrays import Vector, dot, norm_inf
from meritlag.linalg.lanczos import Bend
from meritlag.model.interior import State, Step
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.line_search import Accepted, backtrack

S = TypeVar("S")

# A smaller gain, relative to the merit function, is not worth a step and may be rounding.
LEAST_GAIN = 1e-10
MOST_TRIALS = 20
# The share of the predicted gain that a step must realise, as a multiple of Armijo's constant.
DEMAND = 1e3
# A Newton step below this share of the size of x has come to rest.
STANDSTILL = 1e-2


def scaled(bend: Bend, length: float) -> Bend:
    return Bend(length * bend.primal, length * bend.dual, length * length * bend.curvature)


def downhill(bend: Bend, gradient: Vector, x: Vector) -> Bend:
    """Give s the size of the variables that it moves, and a slope of at most 0 (Assumption A6)."""
    moves = bend.primal[: x.size]
    length = max(1.0, norm_inf(moves * x) / norm_inf(moves)) / norm_inf(moves)
    return scaled(bend, -length if dot(gradient, bend.primal) > 0 else length)


def curvilinear_search(
    path: Callable[[float], S | None],
    merit: Callable[[S], float],
    value: float,
    slope: float,
    curvature: float,
) -> Accepted[S] | None:
    """LSA_2 along α²d + αs, where d has this slope and s this curvature."""
    least_gain = LEAST_GAIN * max(1.0, abs(value))
    if not -curvature > least_gain:
        return None
    return backtrack(
        path,
        merit,
        value - least_gain,
        lambda alpha: -alpha * alpha * (slope + 0.5 * DEMAND * curvature),
        most_trials=MOST_TRIALS,
    )


def escape(
    newton: InteriorNewton, state: State, step: Step, merit: Callable[[State], float], slope: float
) -> Accepted[State] | None:
    """Follow negative curvature of the barrier subproblem, if it has any."""
    n = state.point.x.size
    if (bend := newton.bend()) is None or not bend.primal[:n].any():
        return None
    bend = downhill(bend, step.gradient, state.point.x)
    share = norm_inf(step.dw[:n]) / norm_inf(bend.primal[:n])
    if STANDSTILL < share < 1:  # a longer s would jump over the nearest minima
        bend = scaled(bend, share)
    return curvilinear_search(
        newton.curve(step, bend), merit, merit(state), slope * step.longest, bend.curvature
    )
