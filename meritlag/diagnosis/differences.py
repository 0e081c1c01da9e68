"""A claimed sparse matrix of slopes held against differences, in whatever units it comes.

No one step suits every model, so steps of many lengths are tried. A claim is right if any step
confirms it, and wrong only if two steps in a row agree with each other on something else.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from meritlag.linalg.arrays import EPSILON, Indices, Mask, Vector

# Shares of a variable's size. The first nearly always decides; the long ones serve a variable
# whose start says nothing of its size.
STEPS = (1e-6, 1e-8, 1e-10, 1e-4, 1e-2)
LONG_STEPS = (1.0, 1e2, 1e4, 1e6, 1e8, 1e10)
# A shorter step can vanish in rounding that a function hides, as single precision does.
SURELY_SEEN = 1e-4
# Two steps agree within this share, and a claim must be off by this many times what parts them.
AGREEMENT = 1e-2
MARGIN = 10
# More variables than this move in as many groups: a prime, so that few of a stencil move at once.
GROUPS = 251


class Mismatch(NamedTuple):
    row: int
    variable: int
    claimed: float
    measured: float


class Site(NamedTuple):
    """Where slopes are measured, with the size of each variable and the room that it has."""

    x: Vector
    sizes: Vector
    lower: Vector
    upper: Vector


@dataclass
class Claim:
    """That `matrix` is the Jacobian of `function`, whose entries are sums of this `magnitude`."""

    site: Site
    function: Callable[[Vector], Vector | None]
    matrix: Any
    magnitude: Vector
    tolerance: float
    undecided: int = 0
    """How many comparisons rounding, noise or a kink has left open."""

    def mismatches(self, variables: Indices) -> Iterator[Mismatch]:
        for first in range(min(GROUPS, variables.size)):
            yield from self._isolated(variables[first::GROUPS])

    def _isolated(self, group: Indices) -> Iterator[Mismatch]:
        """Halve a group until the variable at fault stands alone."""
        wrong, claimed, measured = self._compare(group)
        if group.size == 1:
            size = self.site.sizes[group[0]]
            for row in np.flatnonzero(wrong).tolist():
                yield Mismatch(row, int(group[0]), claimed[row] / size, measured[row] / size)
        elif wrong.any():
            for half in np.array_split(group, 2):
                yield from self._isolated(half)

    def _compare(self, group: Indices) -> tuple[Mask, Vector, Vector]:
        """Return the wrong rows, and the claimed and measured slopes along the group's sizes."""
        columns, sizes = self.matrix[:, group], self.site.sizes[group]
        claimed, allowed = columns @ sizes, self.tolerance * (abs(columns) @ sizes)
        rounding = MARGIN * EPSILON * self.magnitude
        slopes: dict[float, Vector] = {}
        right = np.zeros(claimed.size, bool)
        measured = doubt = np.full(claimed.size, np.nan)
        for step in STEPS + LONG_STEPS * (group.size == 1):
            if (slope := self._difference(group, step)) is None:
                if step in STEPS:
                    continue
                break
            slopes[step] = slope
            right |= (allowed > 0) & (allowed < np.inf) & (abs(slope - claimed) <= allowed)
            unseen = (allowed == 0) & (abs(slope) * step <= rounding)
            if right.any() and (right | unseen).all():
                return np.zeros_like(right), claimed, claimed
            if step >= STEPS[-1]:
                measured, doubt = _estimate(slopes, rounding)
                settled = right | (allowed == 0) | (abs(measured) > 0)
                if settled.all() and slope.any():
                    break
        else:
            measured, doubt = _estimate(slopes, rounding)
        known = ~np.isnan(measured)
        is_off = ~(abs(measured - claimed) <= np.nan_to_num(allowed, posinf=0) + doubt)
        wrong = known & is_off & ~right
        self.undecided += int(np.count_nonzero(~(right | wrong | (allowed == 0))))
        return wrong, claimed, measured

    def _difference(self, group: Indices, step: float) -> Vector | None:
        """Take a central difference, shifted where a bound is in the way."""
        x, sizes, lower, upper = (each[group] for each in self.site)
        length = step * sizes
        if (length > upper - lower).any():
            return None
        behind, ahead = self.site.x.copy(), self.site.x.copy()
        behind[group] = np.maximum(np.minimum(x - length / 2, upper - length), lower)
        ahead[group] = np.minimum(behind[group] + length, upper)
        before, after = self.function(behind), self.function(ahead)
        return None if before is None or after is None else (after - before) / step


def _estimate(slopes: dict[float, Vector], rounding: Vector) -> tuple[Vector, Vector]:
    """Return each row's slope by the shortest two steps that agree, or NaN, and its uncertainty."""
    measured, doubt = np.full((2, rounding.size), np.nan)
    flat_up_to, is_flat = np.zeros(rounding.size), np.ones(rounding.size, bool)
    steps = sorted(slopes)
    for step, longer in pairwise(steps):
        slope, gap = slopes[longer], abs(slopes[longer] - slopes[step])
        is_flat &= slopes[step] == 0
        flat_up_to[is_flat] = step if step >= SURELY_SEEN else 0.0
        # A slope that the shorter steps would have shown, but did not, lies beyond a kink.
        is_local = abs(slope) * flat_up_to <= MARGIN * rounding
        found = np.isnan(measured) & (gap < AGREEMENT * abs(slope)) & is_local
        measured[found], doubt[found] = slope[found], (MARGIN * gap + rounding / step)[found]
    if steps:
        is_flat &= slopes[steps[-1]] == 0
        measured[is_flat], doubt[is_flat] = 0.0, rounding[is_flat] / steps[-1]
    return measured, doubt
