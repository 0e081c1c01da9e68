"""The sizes of a matrix's entries, estimated from its products with a few fixed vectors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from meritlag.linalg.arrays import Vector

Operator: TypeAlias = Callable[[Vector], Vector]

PROBES = 4


def _probes(size: int) -> Iterator[Vector]:
    """Yield vectors with entries of either sign between 1/2 and 1, the same on every run."""
    rng = np.random.default_rng(0)
    for _ in range(PROBES):
        uniform = rng.uniform(-0.5, 0.5, size)
        yield uniform + np.copysign(0.5, uniform)


def absolute_times(times: Operator, v: Vector) -> Vector:
    """Return |A||v| from below. Unequal shares keep equal terms from cancelling."""
    return np.max([abs(times(probe * v)) for probe in _probes(v.size)], axis=0)


def row_lengths(times: Operator, v: Vector) -> Vector:
    """Return about the 2-norms of the rows of A diag(v): exactly, for a row with one entry."""
    return np.sqrt(sum(times(np.sign(probe) * v) ** 2 for probe in _probes(v.size)) / PROBES)
