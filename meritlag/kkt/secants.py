"""What the quasi-Newton systems share: curvature from differences of first derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from meritlag.kkt.base import InTurn
from meritlag.linalg.arrays import EPSILON, Vector, clip, norm_inf
from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.linalg.quasi_newton import Secant
from meritlag.model.presolve import Reduction
from meritlag.model.scaled import Model, Point

# Over a step this short, relative to x, the change of a gradient is mostly rounding.
SHORTEST_STEP = 100 * EPSILON
DIFFERENCE_STEP = math.sqrt(EPSILON)

_MATRICES: WeakKeyDictionary[Reduction, dict[str, KktMatrix]] = WeakKeyDictionary()


def analysed_once(reduction: Reduction, name: str, build: Callable[[], KktMatrix]) -> KktMatrix:
    """Return a matrix that lives as long as the reduction, ready for a new solve."""
    matrices = _MATRICES.setdefault(reduction, {})
    if name not in matrices:
        matrices[name] = build()
    matrices[name].reset()
    return matrices[name]


class Difference(NamedTuple):
    """The changes from one point to the next, which give a secant pair for any multipliers."""

    x: Vector
    gradient: Vector
    jacobian: Vector


class SecantSystem(InTurn):
    exact = False
    knows_inertia = True
    _matrix: KktMatrix

    def __init__(self, model: Model):
        self._model = model
        self._previous: Point | None = None
        self._scales = model.scale

    @property
    def singular(self) -> bool:
        return self._matrix.singular

    def _forget(self) -> None:
        raise NotImplementedError

    def _move_to(self, point: Point) -> Difference | None:
        """Return the changes since the last point, unless they say nothing."""
        if self._scales is not self._model.scale:  # the model was scaled anew
            self._scales, self._previous = self._model.scale, None
            self._forget()
        previous, self._previous = self._previous, point
        if previous is None:
            return None
        step = point.x - previous.x
        if not norm_inf(step / np.maximum(abs(point.x), DIFFERENCE_STEP)) > SHORTEST_STEP:
            return None
        return Difference(
            step, point.gradient - previous.gradient, point.jacobian - previous.jacobian
        )

    def _secant(self, difference: Difference, lam: Vector, weight: float) -> Secant:
        change = weight * difference.gradient
        self._model.jacobian.add_transpose_times(difference.jacobian, lam, change)
        return Secant(difference.x, change)

    def rows_curvature(self, point: Point, weights: Vector, v: Vector) -> Vector:
        """Take a difference of J'weights: forwards, and backwards where a bound is in the way."""
        model, x = self._model, point.x
        if not (norm_inf(v) and norm_inf(weights)):
            return np.zeros(x.size)
        lower, upper = model.lower[: x.size], model.upper[: x.size]
        length = DIFFERENCE_STEP * max(1.0, norm_inf(x)) / norm_inf(v)
        wanted = x + length * v
        forward = clip(wanted, lower, upper)
        ahead, behind = model.evaluate(forward), point
        if norm_inf(forward - wanted):
            behind = model.evaluate(clip(x + (forward - wanted), lower, upper)) or point
        change = (ahead or point).jacobian - behind.jacobian
        return model.jacobian.transpose_times(change, weights) / length

    def bend(self) -> None:
        return None
