"""A problem's own preconditioner, carried over to the reduced and scaled model."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Vector, dot, is_finite, norm_inf
from meritlag.linalg.magnitudes import Operator
from meritlag.model.scaled import Model

# The shift of a row without limits, which parts it from the others.
LEFT_OUT = 1e30


def users_preconditioner(
    model: Model, x: Vector, weights: Vector, shifts: Vector
) -> Operator | None:
    """Return about the inverse of J diag(weights) J' + diag(shifts), if the problem has one."""
    problem, variables, rows = model.problem, model.reduction.variables, model.reduction.rows
    if not model.m:
        return None
    all_weights, all_shifts, scale = (
        np.zeros(problem.n),
        np.full(problem.m, LEFT_OUT),
        model.row_scale,
    )
    all_weights[variables], all_shifts[rows] = weights / model.variable_scale**2, shifts / scale**2
    if (inverse := problem.preconditioner(model.user_x(x).copy(), all_weights, all_shifts)) is None:
        return None

    def apply(residual: Vector) -> Vector:
        whole = np.zeros(problem.m)
        whole[rows] = residual / scale
        result = np.asarray(inverse(whole), dtype=float)
        if result.shape != whole.shape:
            raise ValueError(
                f"Problem.preconditioner gave a vector of shape {result.shape}, not {whole.shape}."
            )
        result = result[rows] / scale
        if is_finite(residual) and norm_inf(residual) and not dot(residual, result) >= 0:
            raise ValueError("Problem.preconditioner must be finite and positive definite.")
        return result

    return apply
