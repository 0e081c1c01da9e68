"""A solution, with the derivatives that its sensitivities rest on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from meritlag.linalg.arrays import Mask, Vector
from meritlag.problem import Problem
from meritlag.result import Iterate
from meritlag.sensitivity.peeling import peel

# A value that is further than this share of its range from a limit is not held by it.
INSIDE = 0.1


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
    """A `coo_array` without repeated entries."""
    omega: Vector
    """The softness of each row."""
    name: Callable[[int], str]

    @property
    def n(self) -> int:
        return int(self.jacobian.shape[1])


def nearby(value: Vector, lam: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Mask]:
    """Return the gap to the limit that each multiplier points at, and whether that may hold."""
    gap = np.where(lam > 0, upper - value, value - lower)
    return gap, (lam != 0) & (lower < upper) & (gap < INSIDE * (upper - lower))


def linearised(
    problem: Problem, at: Iterate, limits: Vector, sense: float, omega: Vector
) -> KktPoint:
    """Return the point `at` of the minimisation of sense * f, with the lower and upper `limits`."""
    n, m = problem.n, problem.m
    if (pattern := problem.hessian_pattern()) is None:
        raise NoSensitivity("Sensitivities need the exact Hessian, which this model does not have.")
    _, _, gradient, slopes = problem.evaluate(at.x)
    jacobian = csr_array((slopes, problem.jacobian_pattern()), (m, n)).tocoo()
    value, lam = np.concatenate((at.x, at.g)), sense * np.concatenate((at.lam_x, at.lam_g))
    # Multipliers that must be 0 are made so, or their rounding errors would pass for curvature.
    lam[:n] *= (limits[0] == limits[1])[:n] | nearby(value, lam, *limits)[1][:n]
    lam[n:][peel(jacobian, lam[n:] != 0, (gradient == 0) & (lam[:n] == 0))[0]] = 0.0
    curvatures = np.array(problem.hessian(at.x, sense, lam[n:]))
    return KktPoint(
        value,
        lam,
        limits[0],
        limits[1],
        coo_array((curvatures, pattern), (n, n)),
        jacobian,
        omega,
        lambda index: problem.variable_name(index) if index < n else problem.row_name(index - n),
    )
