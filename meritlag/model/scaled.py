"""The reduced and scaled problem that the methods see."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import Vector, clip, is_finite, norm_inf
from meritlag.model.inputs import Inputs, soft_weights
from meritlag.model.presolve import Reduction
from meritlag.options.fields import Options
from meritlag.result import Iterate, Record

# Scaling brings every gradient entry at the start to at most this, as Ipopt's does.
STEEPEST = 100.0
SMALLEST_SCALE = 1e-8
# Forces up to this size are compared with 1, larger ones with this share of themselves.
FORCE_UNIT = 100.0
NO_SLOPES = np.zeros(0)


class Point(NamedTuple):
    """The model's values and first derivatives at x."""

    x: Vector
    f: float
    g: Vector
    gradient: Vector
    jacobian: Vector


class Failure(NamedTuple):
    """Where, in the user's variables, the model was undefined, and what it raised if it did."""

    x: Vector
    error: Exception | None


class Scales(NamedTuple):
    """The factors from the user's units to the solver's: powers of two, so that both are exact."""

    objective: float
    """With the user's `obj_scaling_factor`."""
    entries: Vector
    """Of the variables, then the rows."""


class Model:
    """n free variables and m limited rows. `lower`, `upper` and multipliers list both, in turn."""

    def __init__(self, reduction: Reduction, inputs: Inputs, options: Options):
        self.reduction, self.inputs, self.problem = reduction, inputs, reduction.problem
        self.n, self.m, self.jacobian = reduction.n, reduction.m, reduction.jacobian
        self._user_x = self._start = clip(inputs.x0, inputs.lower, inputs.upper)
        self._limits = inputs.lower, inputs.upper
        if not reduction.keeps_all:
            self._start = self._user_x[reduction.variables]
            self._limits = inputs.lower[reduction.kept], inputs.upper[reduction.kept]
        self.failure: Failure | None = None
        """The latest evaluation that failed."""
        self.objective_factor = options.obj_scaling_factor
        self._user_omega = soft_weights(self.problem, options)
        self._gives_values = True
        self.units = Scales(1.0, reduction.ones)
        """The typical sizes of f, x and g, in the user's units."""
        self.first_units: Vector | None = None
        """Those of x and g at the start, once the iterates have replaced them."""
        self.users_scales = Scales(self.objective_factor, reduction.ones)
        self.set_scales(self.users_scales)

    def set_scales(self, scales: Scales) -> None:
        """Change the scaling. Points evaluated before are then out of date."""
        self.scales, (self.objective_scale, self.scale) = scales, scales
        self.variable_scale, self.row_scale = self.scale[: self.n], self.scale[self.n :]
        self._unscale, self.x0, (self.lower, self.upper) = self.scale, self._start, self._limits
        if self.scale is not self.reduction.ones:
            self._unscale, self.x0 = 1 / self.variable_scale, self._start * self.variable_scale
            self.lower, self.upper = self.lower * self.scale, self.upper * self.scale
        self.set_units(self.units)

    def set_units(self, units: Scales) -> None:
        self.units, self.largest_unit = units, norm_inf(units.entries) or 1.0
        self.sizes = units.entries * self.scale
        """The typical sizes of x and g in the scaled problem."""
        self.objective_size = units.objective * abs(self.objective_scale)

    @property
    def omega(self) -> Vector | None:
        """Return the rows' ω for the scaled problem, or None if all rows are hard."""
        if self._user_omega is None:
            return None
        return self._user_omega[self.reduction.rows] * self.row_scale**2 / abs(self.objective_scale)

    @property
    def force_scale(self) -> float:
        """Return the factor by which automatic scaling has multiplied f."""
        return abs(self.objective_scale / self.objective_factor)

    def size_at(self, x: Vector) -> Vector:
        """Return what a change of each variable is measured against."""
        return np.maximum(abs(x), self.sizes[: self.n])

    def excess(self, point: Point) -> Vector:
        """Return how far each row is above its upper limit, or below its lower one if negative."""
        return point.g - clip(point.g, self.lower[self.n :], self.upper[self.n :])

    def flattened(self, point: Point) -> Point:
        """Scale f and each row down until no slope is large here; return the point anew."""
        steepest = norm_inf(point.gradient) / abs(self.objective_factor)
        if max(steepest, norm_inf(point.jacobian)) <= STEEPEST:
            return point
        norms = np.append(self.jacobian.row_norms(point.jacobian), steepest)
        cuts = np.exp2(np.floor(np.log2(clip(STEEPEST / norms, SMALLEST_SCALE, 1.0))))
        entries = np.concatenate((self.variable_scale, self.row_scale * cuts[:-1]))
        return self.rescaled(point, Scales(self.objective_scale * cuts.item(-1), entries))

    def rescaled(self, point: Point, scales: Scales) -> Point:
        """Change the scaling, and return the point in the new one."""
        change, changes = scales.objective / self.objective_scale, scales.entries / self.scale
        self.set_scales(scales)
        by_row, by_column = changes[self.n :], 1 / changes[: self.n]
        return Point(
            point.x / by_column,
            point.f * change,
            point.g * by_row,
            point.gradient * by_column * change,
            point.jacobian
            * by_row.take(self.jacobian.rows)
            * by_column.take(self.jacobian.columns),
        )

    def user_x(self, x: Vector) -> Vector:
        return self.reduction.variable_selection.spread(x, self._unscale, self._user_x)

    def call_problem(self, user_x: Vector) -> tuple[float, Vector, Vector, Vector] | None:
        """Return the user's own values, finite or not, or None if the model raised."""
        try:
            values = self.problem.evaluate(user_x)
        except Exception as error:
            self.failure = Failure(user_x, error)
            return None
        self.reduction.sparsity.check_first_order(values)
        return values

    def evaluate(self, x: Vector) -> Point | None:
        """Return None where the model or its first derivatives are undefined."""
        reduction, unscale = self.reduction, self._unscale
        user_x = reduction.variable_selection.spread(x, unscale, self._user_x)
        if (values := self.call_problem(user_x)) is None:
            return None
        f = float(values[0]) * self.objective_scale
        g = reduction.row_selection.scaled(values[1], self.row_scale, 1.0)
        gradient = reduction.variable_selection.scaled(values[2], unscale, self.objective_scale)
        jacobian, finite = reduction.jacobian_selection.scaled_entries(
            values[3], reduction.jacobian, self.row_scale, unscale
        )
        if finite and g is not None and gradient is not None and math.isfinite(f):
            return Point(x, f, g, gradient, jacobian)
        self.failure = Failure(user_x, None)
        return None

    def trial(self, x: Vector) -> Point | None:
        """Like `evaluate`, but without derivatives if the problem says that they are dear."""
        if not self._gives_values:
            return self.evaluate(x)
        user_x = self.user_x(x)
        try:
            values = self.problem.values(user_x)
        except Exception as error:
            self.failure = Failure(user_x, error)
            return None
        if values is None:
            self._gives_values = False
            return self.evaluate(x)
        self.reduction.sparsity.check_values(values)
        f = float(values[0]) * self.objective_scale
        g = self.reduction.row_selection.scaled(values[1], self.row_scale, 1.0)
        if g is not None and math.isfinite(f):
            return Point(x, f, g, NO_SLOPES, NO_SLOPES)
        self.failure = Failure(user_x, None)
        return None

    def completed(self, point: Point) -> Point | None:
        """Return a trial point with its derivatives."""
        return self.evaluate(point.x) if point.gradient is NO_SLOPES else point

    def explore(self, x: Vector) -> Point | None:
        """Evaluate where no step has led, so that a failure is nothing to tell the user."""
        failure, self.problem._exploring = self.failure, True
        try:
            return self.evaluate(x)
        finally:
            self.failure, self.problem._exploring = failure, False

    def hessian(self, x: Vector, weight: float, lam: Vector) -> tuple[Vector, bool]:
        """Return the entries of the Hessian of weight * f + lam'g, and whether all are defined.

        An undefined entry, as of x^1.5 at 0, counts as 0: the line search guards the step.
        """
        reduction, unscale = self.reduction, self._unscale
        pattern, user_x = reduction.hessian[0], self.user_x(x)
        weights = reduction.row_selection.spread(lam, self.row_scale, None)
        try:
            entries = self.problem.hessian(user_x, weight * self.objective_scale, weights)
        except Exception as error:
            self.failure = Failure(user_x, error)
            return np.zeros(pattern.count), False
        reduction.sparsity.check_hessian(entries)
        entries, finite = reduction.hessian_selection.scaled_entries(
            entries, pattern, unscale, unscale
        )
        return entries if finite else np.where(np.isfinite(entries), entries, 0.0), finite

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector | None:
        """Return that Hessian times v, or None if it is undefined."""
        variables, user_x = self.reduction.variable_selection, self.user_x(x)
        weights = self.reduction.row_selection.spread(lam, self.row_scale, None)
        direction = variables.spread(v, self._unscale, None)
        try:
            product = self.problem.hessian_product(
                user_x, weight * self.objective_scale, weights, direction
            )
        except NotImplementedError:
            raise ValueError('step="truncated" needs Problem.hessian_product.') from None
        except Exception as error:
            self.failure = Failure(user_x, error)
            return None
        product = variables.scaled(product, self._unscale, 1.0)
        return product if product is not None and is_finite(product) else None

    def lagrangian_gradient(self, point: Point, lam: Vector) -> Vector:
        """Return ∇f + J'λ."""
        gradient = point.gradient.copy()
        self.jacobian.add_transpose_times(point.jacobian, lam, gradient)
        return gradient

    def given_multipliers(self) -> Vector:
        return self.inputs.multipliers[self.reduction.kept] * self.objective_scale / self.scale

    def to_user(self, point: Point, multipliers: Vector, history: list[Record]) -> Iterate:
        """Undo the scaling and the reduction."""
        reduction, n = self.reduction, self.problem.n
        x = self.user_x(point.x)
        y = multipliers * self.scale / self.objective_scale + 0.0  # the sum clears -0.0
        if reduction.keeps_all:
            f, g = point.f / self.objective_scale, point.g / self.row_scale
            return Iterate(x, f, g, y[:n], y[n:], history)
        whole = np.zeros(n + self.problem.m)
        whole[reduction.kept] = y
        lam_x, lam_g = whole[:n], whole[n:]
        if (values := self.call_problem(x)) is None:
            return Iterate(x, math.nan, np.full(lam_g.size, math.nan), lam_x, lam_g, history)
        f, g, gradient, jacobian = values
        pattern = reduction.sparsity.jacobian
        jacobian = np.where(lam_g[pattern.rows] != 0, jacobian, 0.0)
        lam_x[:] = -gradient - pattern.transpose_times(jacobian, lam_g)  # of the fixed variables
        whole[reduction.kept] = y
        return Iterate(x, float(f), np.array(g, dtype=float), lam_x, lam_g, history)
