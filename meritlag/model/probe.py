"""A look at the model a little way off a point, where terms show that vanish at the point."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from meritlag.kernels.sizes import moved_within
from meritlag.linalg.arrays import Vector, patternless
from meritlag.model.scaled import Model, Point

# The share of its size by which each variable moves, at most.
PROBE = 0.05
# The share of that move for the last try.
TIMID = 1e-3
# Models up to this size share one direction.
SHORT = 256


@lru_cache(maxsize=4)
def _direction(size: int) -> Vector:
    """Return entries between 1/2 and 1, of either sign, in a pattern that no model has."""
    wave = patternless(size)
    return np.where(np.modf(1e3 * abs(wave))[0] < 0.5, PROBE, -PROBE) * (0.75 + 0.25 * wave)


def probe(model: Model, x: Vector, size: Vector) -> Point | None:
    """Evaluate nearby, within the bounds. If that fails, move away from 0, and then less far."""
    move = _direction(max(x.size, SHORT))[: x.size] * size
    return (
        _moved(model, x, move)
        or _moved(model, x, np.copysign(move, x))
        or _moved(model, x, np.copysign(TIMID * move, x))
    )


def _moved(model: Model, x: Vector, move: Vector) -> Point | None:
    return model.explore(moved_within(x, move, model.lower, model.upper))
