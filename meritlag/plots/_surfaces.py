"""Merit functions of x alone.

The methods' own also depend on slacks, multipliers and weights that change along the way. Here the
multipliers y are held still, and one weight σ serves throughout.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from meritlag.linalg.arrays import Vector, clip, dot
from meritlag.merit.lg import LG, PrimalDual
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.model.scaled import Model
from meritlag.options.fields import Options

Surface = Callable[[Model, PrimalDual, float], float]

# Keeps the multiplier function defined where rows are dependent.
REGULARISATION = 1e-8


def _objective(model: Model, at: PrimalDual, sigma: float) -> float:
    return at.point.f


def _quadratic(model: Model, at: PrimalDual, sigma: float) -> float:
    return at.point.f + 0.5 * sigma * dot(at.violation, at.violation)


def _l1(model: Model, at: PrimalDual, sigma: float) -> float:
    return at.point.f + sigma * float(abs(at.violation).sum())


def _augmented(model: Model, at: PrimalDual, sigma: float) -> float:
    gamma = at.c - clip(at.c + at.y / sigma, model.lower, model.upper)
    return at.point.f + dot(at.y + 0.5 * sigma * gamma, gamma)


def _fletcher(model: Model, at: PrimalDual, sigma: float) -> float:
    return _augmented(model, PrimalDual(model, at.point, _multiplier_function(model, at)), sigma)


def _multiplier_function(model: Model, at: PrimalDual) -> Vector:
    """Minimise ‖∇f + C'y‖² + ‖Gy‖², with G the distance to an inequality's nearer limit."""
    normals = np.vstack((np.eye(2), np.zeros((model.m, 2))))
    np.add.at(normals[2:], (model.jacobian.rows, model.jacobian.columns), at.point.jacobian)
    distance = np.minimum(at.c - model.lower, model.upper - at.c)
    weights = 1 / (np.where(model.lower < model.upper, distance**2, 0.0) + REGULARISATION)
    normal_matrix = np.eye(2) + normals.T * weights @ normals
    return -weights * (normals @ np.linalg.lstsq(normal_matrix, at.point.gradient, rcond=0)[0])


def _lg(model: Model, at: PrimalDual, sigma: float) -> float:
    return LG(model, ShiftedBarrier(np.inf), 1 / sigma, 1 / sigma**2).value(at)


SURFACES: dict[str, tuple[str, Surface]] = {
    "objective": ("Objective", _objective),
    "quadratic": ("Quadratic penalty", _quadratic),
    "l1": ("ℓ1 penalty", _l1),
    "augmented": ("Augmented Lagrangian", _augmented),
    "fletcher": ("Fletcher's penalty", _fletcher),
    "lg": ("Exact augmented Lagrangian L_G", _lg),
}


def surface_of(options: Options) -> str:
    """Name the surface that goes with the method."""
    choice = options.sqp_merit if options.algorithm == "sqp" else options.algorithm
    renamed = {"pdala": "lg", "di_pillo_grippo": "lg", "alm": "augmented", "penalty": "quadratic"}
    return renamed.get(choice, choice)
