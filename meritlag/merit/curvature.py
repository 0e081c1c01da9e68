"""Hessian products for the merit functions whose gradients hold second derivatives."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from meritlag.linalg.arrays import Vector
from meritlag.model.scaled import Model

Operator = Callable[[Vector], Vector]


def hessian_operator(model: Model, x: Vector, weight: float, lam: Vector) -> Operator:
    """Return the product with the Hessian of weight * f + λ'g, whose undefined entries count as 0.

    A vector may go on beyond x, as with slacks. The product is 0 there.
    """
    pattern, entries = model.reduction.hessian[0], model.hessian(x, weight, lam)[0]
    mirrored = entries * (pattern.rows != pattern.columns)

    def product(d: Vector) -> Vector:
        result = np.zeros(d.size)
        pattern.add_times(entries, d, result)
        pattern.add_transpose_times(mirrored, d, result)
        return result

    return product
