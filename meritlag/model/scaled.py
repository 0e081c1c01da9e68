"""The reduced and scaled problem that the methods see."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from meritlag.kernels.scaling import NO_SLOPES as NO_SLOPES
from meritlag.kernels.scaling import Point as Point
from meritlag.kernels.scaling import ScaledProblem
from meritlag.kernels.sizes import count_equalities
from meritlag.kernels.vectors import magnitudes_at_least, weighed
from meritlag.linalg.arrays import Vector, clip, is_finite, norm_inf
from meritlag.model.inputs import Inputs, soft_weights
from meritlag.model.presolve import Reduction
from meritlag.options.fields import Options
from meritlag.problem import Problem
from meritlag.result import Iterate, Record

# Scaling brings every gradient entry at the start to at most this, as Ipopt's does.
STEEPEST = 100.0
SMALLEST_SCALE = 1e-8
# Forces up to this size are compared with 1, larger ones with this share of themselves.
FORCE_UNIT = 100.0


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


class Model(ScaledProblem):
    """n free variables and m limited rows. `lower`, `upper` and multipliers list both, in turn."""

    reduction: Reduction
    problem: Problem

    def __init__(self, reduction: Reduction, inputs: Inputs, options: Options):
        self.reduction, self.inputs, self.problem = reduction, inputs, reduction.problem
        self.n, self.m, self.jacobian = reduction.n, reduction.m, reduction.jacobian
        self._user_x = self._start = clip(inputs.x0, inputs.lower, inputs.upper)
        self._limits = inputs.lower, inputs.upper
        if not reduction.keeps_all:
            self._start = self._user_x[reduction.variables]
            self._limits = inputs.lower[reduction.kept], inputs.upper[reduction.kept]
        self.equalities = count_equalities(*self._limits)
        self.failure: Failure | None = None
        """The latest evaluation that failed."""
        self.objective_factor = options.obj_scaling_factor
        self._user_omega = soft_weights(self.problem, options)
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
        self.force_scale = abs(self.objective_scale / self.objective_factor)
        """The factor by which automatic scaling has multiplied f."""
        self.omega: Vector | None = None
        """The rows' ω in the scaled problem, or None if all rows are hard."""
        if self._user_omega is not None:
            omega = self._user_omega[self.reduction.rows]
            self.omega = omega * self.row_scale**2 / abs(self.objective_scale)
        self.set_units(self.units)

    def set_units(self, units: Scales) -> None:
        self.units, (objective, entries) = units, units
        self.largest_unit = norm_inf(entries) or 1.0
        self.sizes = weighed(entries, self.scale, 1.0)
        """The typical sizes of x and g in the scaled problem."""
        self.objective_size = objective * abs(self.objective_scale)

    def size_at(self, x: Vector) -> Vector:
        """Return what a change of each variable is measured against."""
        return magnitudes_at_least(x, self.sizes)

    def excess(self, point: Point) -> Vector:
        """Return how far each row is above its upper limit, or below its lower one if negative."""
        return point.g - clip(point.g, self.lower[self.n :], self.upper[self.n :])

    def flattened(self, point: Point) -> Point:
        """Scale f and each row down until no slope is large here; return the point anew."""
        steepest = norm_inf(point.gradient) / abs(self.objective_factor)
        if steepest <= STEEPEST and norm_inf(point.jacobian) <= STEEPEST:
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

    def _failed(self, user_x: Vector, error: Exception | None) -> None:
        self.failure = Failure(user_x, error)

    def call_problem(self, user_x: Vector) -> tuple[float, Vector, Vector, Vector] | None:
        """Return the user's own values, finite or not, or None if the model raised."""
        try:
            values = self.problem.evaluate(user_x)
        except Exception as error:
            self.failure = Failure(user_x, error)
            return None
        self.reduction.sparsity.check_first_order(values)
        return values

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
        given = self.inputs.multipliers
        given = given if self.reduction.keeps_all else given[self.reduction.kept]
        return given * self.objective_scale / self.scale

    def to_user(self, point: Point, multipliers: Vector, history: list[Record]) -> Iterate:
        """Undo the scaling and the reduction."""
        reduction, n = self.reduction, self.problem.n
        x = self.user_x(point.x)
        y = weighed(multipliers, self.scale, self.objective_scale)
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
