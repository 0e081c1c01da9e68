"""The reduced and scaled problem that the methods see."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import Vector, clip, dot, is_finite, norm_inf
from meritlag.model.inputs import Inputs, soft_weights
from meritlag.model.presolve import Reduction
from meritlag.options.fields import Options
from meritlag.result import Iterate, Record

# Scaling brings every gradient entry at the start to at most this, as Ipopt's does.
STEEPEST = 100.0
SMALLEST_SCALE = 1e-8
# Forces up to this size are compared with 1, larger ones with this share of themselves.
FORCE_UNIT = 100.0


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


def _scale_for(norms: Vector) -> Vector:
    """Return powers of two, so that scaling and unscaling are exact."""
    return np.exp2(np.floor(np.log2(clip(STEEPEST / norms, SMALLEST_SCALE, 1.0))))


class Model:
    """n free variables and m limited rows. `lower`, `upper` and multipliers list both, in turn."""

    def __init__(self, reduction: Reduction, inputs: Inputs, options: Options):
        self.reduction, self.inputs, self.problem = reduction, inputs, reduction.problem
        self.n, self.m, self.jacobian = reduction.n, reduction.m, reduction.jacobian
        self._user_x = clip(
            inputs.x0, inputs.lower[: inputs.x0.size], inputs.upper[: inputs.x0.size]
        )
        self.x0 = self._user_x[reduction.variables]
        self.failure: Failure | None = None
        """The latest evaluation that failed."""
        self.objective_factor = options.obj_scaling_factor
        self._user_omega = soft_weights(self.problem, options)
        self.set_scales(self.objective_factor, np.ones(self.m))
        self._is_scaled = False

    def set_scales(self, objective: float, rows: Vector) -> None:
        """Change the scaling. Points evaluated before are then out of date."""
        self.objective_scale, self.row_scale, self._is_scaled = objective, rows, True
        self.scale = np.concatenate((np.ones(self.n), rows))
        self._first_order_scale = np.concatenate((self.scale, rows.take(self.jacobian.rows)))
        self._first_order_scale[: self.n] = objective
        self.lower = self.inputs.lower[self.reduction.kept] * self.scale
        self.upper = self.inputs.upper[self.reduction.kept] * self.scale

    @property
    def omega(self) -> Vector | None:
        """Return the rows' ω for the scaled problem, or None if all rows are hard."""
        if self._user_omega is None:
            return None
        return self._user_omega[self.reduction.rows] * self.row_scale**2 / abs(self.objective_scale)

    @property
    def force_scale(self) -> float:
        """Return the factor by which automatic scaling has multiplied f and its gradient."""
        return abs(self.objective_scale / self.objective_factor)

    def scale_at(self, point: Point) -> Point:
        """Scale f and each row so that no gradient entry is large here; return the point anew."""
        steepest = norm_inf(point.gradient) / abs(self.objective_scale)
        if not self._is_scaled and max(steepest, norm_inf(point.jacobian)) <= STEEPEST:
            return point
        rows = self.jacobian.row_norms(point.jacobian) / self.row_scale
        scales = _scale_for(np.concatenate((rows, (steepest,))))
        return self.rescaled(point, self.objective_factor * scales.item(-1), scales[:-1])

    def rescaled(self, point: Point, objective: float, rows: Vector) -> Point:
        """Change the scaling, and return the point in the new one."""
        change, row_change = objective / self.objective_scale, rows / self.row_scale
        self.set_scales(objective, rows)
        return Point(
            point.x,
            point.f * change,
            point.g * row_change,
            point.gradient * change,
            point.jacobian * row_change.take(self.jacobian.rows),
        )

    def user_x(self, x: Vector) -> Vector:
        if self.reduction.keeps_all:
            return x
        whole = self._user_x.copy()
        whole[self.reduction.variables] = x
        return whole

    def _user_weights(self, lam: Vector) -> Vector:
        if self.reduction.keeps_all:
            return lam * self.row_scale
        whole = np.zeros(self.problem.m)
        whole[self.reduction.rows] = lam * self.row_scale
        return whole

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
        user_x, reduction = self.user_x(x), self.reduction
        if (values := self.call_problem(user_x)) is None:
            return None
        f, g, gradient, jacobian = values
        scaled = np.concatenate((gradient, g, jacobian))
        if not reduction.keeps_all:
            scaled = scaled[reduction.first_order_entries]
        scaled *= self._first_order_scale
        f, n, end = float(f) * self.objective_scale, self.n, self.n + self.m
        if math.isfinite(f + dot(scaled, scaled)):
            return Point(x, f, scaled[n:end], scaled[:n], scaled[end:])
        self.failure = Failure(user_x, None)
        return None

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector | None:
        """Return the entries of the Hessian of weight * f + lam'g, or None if it is undefined."""
        try:
            entries = self.problem.hessian(
                self.user_x(x), weight * self.objective_scale, self._user_weights(lam)
            )
        except Exception as error:
            self.failure = Failure(self.user_x(x), error)
            return None
        self.reduction.sparsity.check_hessian(entries)
        if self.reduction.n == self.problem.n:
            return entries
        return entries[self.reduction.hessian[1]]

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector | None:
        """Return that Hessian times v, or None if it is undefined."""
        direction = np.zeros(self.problem.n)
        direction[self.reduction.variables] = v
        try:
            product = self.problem.hessian_product(
                self.user_x(x), weight * self.objective_scale, self._user_weights(lam), direction
            )[self.reduction.variables]
        except NotImplementedError:
            raise ValueError('step="truncated" needs Problem.hessian_product.') from None
        except Exception as error:
            self.failure = Failure(self.user_x(x), error)
            return None
        return product if is_finite(product) else None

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
        y = multipliers * self.scale / self.objective_scale + 0.0  # the sum clears -0.0
        if reduction.keeps_all:
            f, g = point.f / self.objective_scale, point.g / self.row_scale
            return Iterate(point.x.copy(), f, g, y[:n], y[n:], history)
        x, whole = self.user_x(point.x), np.zeros(n + self.problem.m)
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
