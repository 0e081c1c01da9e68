"""Projected conjugate gradients for a KKT system whose Hessian is known by its products alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import Vector, dot


class Outcome(NamedTuple):
    solution: Vector
    negative: Vector | None = None
    """A direction of curvature at most 0 in the null space, if one came up. It ends the run."""
    curvature: float = 0.0


def projected_cg(
    times: Callable[[Vector], Vector],
    project: Callable[[Vector], Vector],
    rhs: Vector,
    n: int,
    accuracy: float,
    most_steps: int,
) -> Outcome:
    """Solve Kd = rhs, as in §5.4 of the L_G paper.

    `project` solves with a matrix that has K's last rows and a positive definite first block.
    """
    vertical = np.concatenate((np.zeros(n), rhs[n:]))
    solution = project(vertical)
    residual = rhs - times(solution)
    direction, target, previous = np.zeros(rhs.size), -1.0, math.inf
    for step in range(most_steps + 1):
        residual[n:] = 0.0  # horizontal steps keep the last rows as they are
        projected = project(residual)
        size = dot(residual, projected)
        target = accuracy**2 * size if step == 0 else target
        if not size > target or step == most_steps:
            break
        direction = projected + size / previous * direction
        product = times(direction)
        curvature = dot(direction[:n], product[:n])
        if not curvature > 0:
            return Outcome(solution, direction, curvature)
        solution += size / curvature * direction
        residual -= size / curvature * product
        previous = size
    # What is left of the residual lies mostly in the range of J', and belongs to the multipliers.
    return Outcome(solution + projected)
