"""The barrier subproblem: w = (x, s) strictly inside its limits, with rows r = g(x) − s = 0.

Every row has a slack. That of an equality is held at its value, so that w lines up with the
rows of the KKT matrix.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from meritlag.kernels.barrier_step import Step as Step
from meritlag.kernels.interior import Residuals, Sides, find_sides, inside, moved_out
from meritlag.linalg.arrays import Vector, clip, dot, scatter, smallest
from meritlag.model.move import Move
from meritlag.model.scaled import FORCE_UNIT, Point, Scales

# A linear term keeps the barrier from pushing a variable with one limit to infinity.
DAMPING = 1e-5
# How far inside its limits a start is put, as a share of their size.
PUSH = 1e-2
# A subproblem counts as solved when its error is at most this times μ.
SUBPROBLEM_TOLERANCE = 10.0


class Interior:
    """The finite limits of w, one *side* each, with gap = sign * (w[index] − limit)."""

    force_unit = FORCE_UNIT

    def __init__(self, model: Any, limits: tuple[Vector, Vector] | None = None):
        """Take a `Model`, or anything with its sizes, limits, pattern and evaluations."""
        self.model, self.jacobian = model, model.jacobian
        self.n, self.size = model.n, model.n + model.m
        ends: tuple[Vector, Vector] = limits or (model.lower, model.upper)
        self.lower, self.upper = ends
        index, self.sign, self.limit, lonely, self.moves = find_sides(self.lower, self.upper)
        """`moves` is 1 for a variable or an inequality's slack, and 0 for an equality's."""
        self.sides = Sides(index, model.n, model.m)
        self.index, self.count = self.sides.index, index.size
        self.damping = DAMPING * lonely
        self.weight = 1.0
        """Of the objective: 0 while only the violation is minimised."""
        self.room = 0.0
        """How far `limit` is outside the model's limits, as a share of their size."""
        self._own_limit = self.limit

    @property
    def inequality(self) -> Vector:
        return self.moves[self.n :]

    @contextmanager
    def without_objective(self, anchor: State) -> Iterator[None]:
        """Drop f, and damp so that nothing drifts far from the anchor for want of it."""
        damping = self.damping
        self.weight, self.damping = 0.0, (damping > 0) / np.maximum(anchor.gap, 1.0)
        try:
            yield
        finally:
            self.weight, self.damping = 1.0, damping

    def spread(self, per_side: Vector) -> Vector:
        """Return, for each entry of w, the sum over its sides."""
        return scatter(self.index, per_side, self.size)

    def at(self, w: Vector, lam: Vector, z: Vector, point: Point | None = None) -> State | None:
        """Evaluate the model, unless `point` is given. Return None where it is undefined."""
        point = point or self.model.evaluate(clip(w[: self.n], self.lower, self.upper))
        return State(self, point, w, lam, z) if point else None

    def widened(self, state: State, room: float) -> State:
        """Move the limits outwards, so that there is an interior even where the rows leave none.

        The model is still evaluated within its own. What is beyond them shrinks with the room.
        """
        w = state.w
        if room < self.room:
            within = clip(w, self.lower, self.upper)
            w = within + (w - within) * (room / self.room)
        self.room = room
        self.limit = moved_out(self._own_limit, self.sign, room)
        return State(self, state.point, w, state.lam, state.z)


def pushed_inside(
    v: Vector, lower: Vector, upper: Vector, push: float = PUSH, fraction: float | None = None
) -> Vector:
    """Keep min(push·max(1, |limit|), fraction·width) away from each limit."""
    return inside(v, lower, upper, push, push if fraction is None else fraction)


def longest_step(relative_changes: Vector, fraction: float) -> float:
    """Return the length up to 1 that takes at most this fraction off any value."""
    return fraction / max(fraction, -smallest(relative_changes))


def dual_scale(lam: Vector, z: Vector) -> float:
    """Return the factor by which large multipliers excuse a dual residual."""
    typical = math.sqrt((dot(lam, lam) + dot(z, z)) / max(1, lam.size + z.size))
    return max(1.0, typical / FORCE_UNIT)


class State(Residuals):
    """An iterate (w, λ, z), with the residuals that every user of it needs."""

    __slots__ = ()

    def with_duals(self, lam: Vector, z: Vector) -> State:
        return State(self.interior, self.point, self.w, lam, z)

    def with_objective_scaled(self, factor: float) -> State:
        """Scale the model's f, and return this state in the new scaling."""
        model = self.interior.model
        point = model.rescaled(self.point, Scales(factor * model.objective_scale, model.scale))
        return State(self.interior, point, self.w, factor * self.lam, factor * self.z)


def move_of(step: Step, length: float, trials: int) -> Move:
    dual_length = min(1.0, step.dual_length * length / step.longest)
    return Move(step.norm, step.shift, length, dual_length, trials)
