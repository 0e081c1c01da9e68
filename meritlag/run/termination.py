"""The KKT conditions of the user's own, unscaled problem. Every method is judged by them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import EPSILON, Vector, clip, dot, is_finite, largest, norm_inf
from meritlag.model.scaled import FORCE_UNIT, Model, Point
from meritlag.options.fields import Options

LARGE_VARIABLE = 1e4
# Rounding may excuse a stalled run at most this multiple of `acceptable_tol`.
NOISE_ROOM = 100.0
ROUNDING = 4 * EPSILON


class Residuals(NamedTuple):
    """Absolute residuals, and their sizes relative to the terms that cancel in them."""

    violation: float
    stationarity: float
    complementarity: float
    relative_violation: float
    error: float
    """The worst relative residual."""

    def solved(self, options: Options) -> bool:
        return (
            self.error <= options.tol
            and self.violation <= options.constr_viol_tol
            and self.stationarity <= options.dual_inf_tol
            and self.complementarity <= options.compl_inf_tol
        )

    def acceptable(self, options: Options) -> bool:
        return (
            self.error <= options.acceptable_tol
            and self.violation <= options.acceptable_constr_viol_tol
            and self.stationarity <= options.acceptable_dual_inf_tol
            and self.complementarity <= options.acceptable_compl_inf_tol
        )

    def feasible(self, options: Options) -> bool:
        return (
            self.relative_violation <= max(options.tol, options.acceptable_tol)
            and self.violation <= options.constr_viol_tol
        )


def gradient_noise(model: Model, point: Point, lam: Vector) -> Vector | float:
    """Return how far ∇L moves when x moves by its own rounding error."""
    n = model.n
    signs = np.sign(np.random.default_rng(0).standard_normal(n))
    moved = model.evaluate(clip(point.x * (1 + ROUNDING * signs), model.lower[:n], model.upper[:n]))
    if moved is None:
        return 0.0
    return abs(model.lagrangian_gradient(moved, lam) - model.lagrangian_gradient(point, lam))


def residuals(
    model: Model, point: Point, multipliers: Vector, noise: Vector | float | None = None
) -> Residuals:
    """Measure in the user's units. Only `obj_scaling_factor`, the user's own choice, stays in."""
    n, unscale = model.n, 1 / model.force_scale
    value = np.concatenate((point.x, point.g))
    if (omega := model.omega) is not None:  # a soft row may miss its limit by ωλ
        value[n:] -= omega * multipliers[n:]
    size = np.maximum(abs(value), model.scale)  # max(1, |value|) in the user's units
    nearest = clip(value, model.lower, model.upper)
    excess = abs(value - nearest)
    violation, relative_violation = norm_inf(excess / model.scale), norm_inf(excess / size)
    if relative_violation > ROUNDING:  # no x can meet a row more closely than rounding x allows
        excess[n:] -= ROUNDING * model.jacobian.times(abs(point.jacobian), abs(point.x))
        relative_violation = max(0.0, largest(excess / size))

    magnitude = abs(multipliers)
    mean = dot(magnitude, model.scale) / max(1, value.size)
    force = max(1.0, max(norm_inf(point.gradient), mean) * unscale / FORCE_UNIT)
    gradient = model.lagrangian_gradient(point, multipliers[n:]) + multipliers[:n]
    stationarity = norm_inf(gradient) * unscale if is_finite(gradient) else math.inf
    unbalanced = stationarity
    if math.isfinite(stationarity) and (noise is not None or norm_inf(point.x) > LARGE_VARIABLE):
        # On a large variable a tiny slope can still be worth much of f, as that of −log x is.
        reach = abs(point.x) / (LARGE_VARIABLE * max(1.0, abs(point.f) * unscale))
        unbalanced = (
            largest(
                (abs(gradient) - (0.0 if noise is None else noise)) * np.maximum(reach * force, 1.0)
            )
            * unscale
        )

    # A multiplier whose limit is far or absent must itself be small.
    gap = np.minimum(abs(np.where(multipliers > 0, model.upper, model.lower) - nearest), size)
    product = magnitude * gap
    relative = complementarity = norm_inf(product) * unscale
    if complementarity:
        loose, strength = product * unscale / size, magnitude * model.scale * unscale
        relative = norm_inf(loose * model.scale / np.maximum(strength / FORCE_UNIT, force))
        # A steep row turns a small multiplier into a large force.
        pull = norm_inf(model.jacobian.transpose_times(abs(point.jacobian), loose[n:]))
        relative = max(relative, pull / (FORCE_UNIT * force))
    error = max(relative_violation, unbalanced / force, relative)
    return Residuals(
        violation,
        stationarity,
        complementarity,
        relative_violation,
        error if math.isfinite(mean) else math.inf,
    )
