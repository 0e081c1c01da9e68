"""The barrier subproblem: w = (x, s) strictly inside its limits, with rows r = g(x) − s = 0.

Every row has a slack. That of an equality is held at its value, so that w lines up with the
rows of the KKT matrix.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import EPSILON, Vector, clip, dot, largest, norm_inf, scatter, smallest
from meritlag.linalg.sparse import Pattern
from meritlag.model.move import Move
from meritlag.model.scaled import FORCE_UNIT, Model, Point

# A linear term keeps the barrier from pushing a variable with one limit to infinity.
DAMPING = 1e-5
# How far inside its limits a start is put, as a share of their size.
PUSH = 1e-2
SMALLEST_GAP = 1e-100
# A subproblem counts as solved when its error is at most this times μ.
SUBPROBLEM_TOLERANCE = 10.0


class Interior:
    """The finite limits of w, one *side* each, with gap = sign * (w[index] − limit)."""

    def __init__(self, model: Model):
        self.model, n = model, model.n
        self.n, self.size = n, n + model.m
        self.lower, self.upper = lower, upper = model.lower, model.upper
        ranged = lower < upper
        self.moves = ranged.astype(float)
        """1 for a variable or the slack of an inequality, 0 for the slack of an equality."""
        self.inequality = self.moves[n:]
        self.minus_inequality, self.held = -self.inequality, 1.0 - self.moves
        has_lower, has_upper = ranged & (lower > -np.inf), ranged & (upper < np.inf)
        below, above = has_lower.nonzero()[0], has_upper.nonzero()[0]
        self.index = np.concatenate((below, above))
        self.count = self.index.size
        self.sign = np.ones(self.count)
        self.sign[below.size :] = -1.0
        self.limit = np.concatenate((lower[below], upper[above]))
        self.least_gap = EPSILON * abs(self.limit) + SMALLEST_GAP
        self._sides = Pattern(np.arange(self.count), self.index, (self.count, self.size))
        self._minus_sign = -self.sign
        self.damping = DAMPING * (has_lower != has_upper)[self.index]
        self.weight = 1.0
        """Of the objective: 0 while only the violation is minimised."""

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

    def pushed(self, per_side: Vector, base: Vector) -> Vector:
        """Return base, less what the sides push with: a lower limit up, an upper one down."""
        if not self.count:
            return base
        total = base.copy()
        self._sides.add_transpose_times(self._minus_sign, per_side, total)
        return total

    def at(self, w: Vector, lam: Vector, z: Vector, point: Point | None = None) -> State | None:
        """Evaluate the model, unless `point` is given. Return None where it is undefined."""
        gap = self.least_gap
        if self.count:
            gap = (w[self.index] - self.limit) * self.sign
            if smallest(gap - self.least_gap) < 0:  # rounding has reached or crossed a limit
                w, gap = clip(w, self.lower, self.upper), np.maximum(gap, self.least_gap)
        if point is None and (point := self.model.evaluate(w[: self.n])) is None:
            return None
        return State(self, point, w, lam, z, gap)


def pushed_inside(v: Vector, lower: Vector, upper: Vector, share: float = PUSH) -> Vector:
    """Keep a share of min(max(1, |limit|), width) away from each limit."""
    width = upper - lower
    # An absent limit gives inf − inf, and fmax and fmin pass over the NaN.
    v = np.fmax(v, lower + share * np.minimum(np.maximum(abs(lower), 1.0), width))
    return np.fmin(v, upper - share * np.minimum(np.maximum(abs(upper), 1.0), width))


def longest_step(relative_changes: Vector, fraction: float) -> float:
    """Return the length up to 1 that takes at most this fraction off any value."""
    return fraction / max(fraction, -smallest(relative_changes))


def dual_scale(lam: Vector, z: Vector) -> float:
    """Return the factor by which large multipliers excuse a dual residual."""
    typical = math.sqrt((dot(lam, lam) + dot(z, z)) / max(1, lam.size + z.size))
    return max(1.0, typical / FORCE_UNIT)


class Errors(NamedTuple):
    """A state's residuals, in the scaled problem."""

    inf_pr: float
    inf_du: float
    scale: float
    """Large multipliers excuse dual residuals this many times as large."""
    residual: float
    """The worse of the primal and the dual one."""
    least_product: float
    """Of gap·z."""
    most_product: float

    def dual(self, mu: float) -> float:
        """Return the worse of the dual residual and the distance of gap·z from μ."""
        return max(self.inf_du, self.most_product - mu, mu - self.least_product) / self.scale

    def worst(self, mu: float) -> float:
        """Return the error of the barrier subproblem or, for μ = 0, of the problem itself."""
        return max(self.inf_pr, self.dual(mu))


class State:
    """An iterate (w, λ, z), with the residuals that every user of it needs."""

    __slots__ = (
        "_errors",
        "dual",
        "gap",
        "interior",
        "lam",
        "parts",
        "point",
        "pull",
        "r",
        "w",
        "z",
    )

    def __init__(
        self, interior: Interior, point: Point, w: Vector, lam: Vector, z: Vector, gap: Vector
    ):
        self.interior, self.point = interior, point
        self.w, self.lam, self.z, self.gap = w, lam, z, gap
        self.r = point.g - w[interior.n :]
        gradient = point.gradient if interior.weight else np.zeros(interior.n)
        self.pull = np.concatenate((gradient, lam * interior.minus_inequality))
        """∇f + A'λ, with A = [J, −I]."""
        interior.model.jacobian.add_transpose_times(point.jacobian, lam, self.pull)
        self.dual = interior.pushed(z, self.pull)
        """∇L."""
        self.parts: tuple[float, ...] | None = None
        """A merit function's terms, kept while their weights change."""

        self._errors: Errors | None = None

    def errors(self) -> Errors:
        if self._errors is None:
            products, scale = self.z * self.gap, dual_scale(self.lam, self.z)
            inf_pr, inf_du = norm_inf(self.r), norm_inf(self.dual)
            residual = max(inf_pr, inf_du / scale)
            self._errors = Errors(
                inf_pr, inf_du, scale, residual, smallest(products), largest(products)
            )
        return self._errors

    def with_duals(self, lam: Vector, z: Vector) -> State:
        return State(self.interior, self.point, self.w, lam, z, self.gap)

    def with_objective_scaled(self, factor: float) -> State:
        """Scale the model's f, and return this state in the new scaling."""
        model = self.interior.model
        point = model.rescaled(self.point, factor * model.objective_scale, model.row_scale)
        return State(self.interior, point, self.w, factor * self.lam, factor * self.z, self.gap)

    def multipliers(self) -> Vector:
        y = self.dual - self.pull
        y[self.interior.n :] = self.lam
        return y

    def barrier(self) -> float:
        """Return the term that μ weighs in φ."""
        if not self.interior.count:
            return 0.0
        return dot(self.interior.damping, self.gap) - float(np.add.reduce(np.log(self.gap)))


class Step(NamedTuple):
    """A Newton direction, with what a line search needs to know about it."""

    dw: Vector
    dlam: Vector
    dz: Vector
    """Scaled so that z has made its own longest step when w has."""
    longest: float
    """The step length that keeps a fraction of each gap."""
    dual_length: float
    shift: float
    """δ."""
    gradient: Vector
    """Of φ + λ'r, by w."""
    row_change: Vector
    """A dw."""
    stiffness: Vector
    """Σ + δ."""

    def move(self, length: float, trials: int) -> Move:
        dual_length = min(1.0, self.dual_length * length / self.longest)
        return Move(norm_inf(self.dw), self.shift, length, dual_length, trials)
