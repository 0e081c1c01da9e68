"""A solution, with the derivatives that its sensitivities rest on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from meritlag.linalg.arrays import Vector
from meritlag.problem import Problem
from meritlag.result import Iterate


class NoSensitivity(RuntimeError):
    """The derivative that was asked for does not exist, or cannot be had."""


@dataclass(frozen=True)
class KktPoint:
    """Vectors list the variables, then the rows. Signs are those of a minimisation."""

    value: Vector
    multipliers: Vector
    """Negative at a lower limit, positive at an upper one."""
    lower: Vector
    upper: Vector
    hessian: Any
    """One triangle of the Lagrangian's, as a `coo_array`. Repeated entries add up."""
    jacobian: Any
    omega: Vector
    """The softness of each row."""
    name: Callable[[int], str]

    @property
    def n(self) -> int:
        return int(self.jacobian.shape[1])


def linearised(
    problem: Problem, at: Iterate, limits: Vector, sense: float, omega: Vector
) -> KktPoint:
    """Return the point `at` of the minimisation of sense * f, with the lower and upper `limits`."""
    n, m = problem.n, problem.m
    if (pattern := problem.hessian_pattern()) is None:
        raise NoSensitivity("Sensitivities need the exact Hessian, which this model does not have.")
    slopes = np.array(problem.evaluate(at.x)[3])
    curvatures = np.array(problem.hessian(at.x, sense, sense * at.lam_g))
    return KktPoint(
        np.concatenate((at.x, at.g)),
        sense * np.concatenate((at.lam_x, at.lam_g)),
        limits[0],
        limits[1],
        coo_array((curvatures, pattern), (n, n)),
        coo_array((slopes, problem.jacobian_pattern()), (m, n)),
        omega,
        lambda index: problem.variable_name(index) if index < n else problem.row_name(index - n),
    )
