"""Sparse derivatives in some quantities u, carried over to x by a matrix T = du/dx.

Patterns are fixed, so each product is planned once, as a list of terms.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from meritlag.linalg.arrays import Indices, Vector
from meritlag.linalg.sparse import Pattern


class Slopes:
    """The pattern of T, by rows."""

    def __init__(self, pattern: Pattern):
        self.pattern = pattern
        self._by_row = np.argsort(pattern.rows, kind="stable").astype(np.intc)
        self._lengths = np.bincount(pattern.rows, minlength=pattern.shape[0])
        self._ends = self._lengths.cumsum()

    def in_rows(self, rows: Indices) -> tuple[Any, Any]:
        """Return the entries of each of these rows in turn: their place in `rows`, and in T."""
        lengths = self._lengths[rows]
        places = np.repeat(np.arange(rows.size, dtype=np.intc), lengths)
        shifts = self._ends[rows] - lengths.cumsum()
        return places, self._by_row[shifts[places] + np.arange(places.size)]


def _merged(rows: Indices, columns: Indices, shape: tuple[int, int]) -> tuple[Pattern, Indices]:
    """Return the distinct positions, and the slot of each given one."""
    width = max(shape[1], 1)
    given = rows.astype(np.int64) * width + columns
    keys = np.sort(given)
    keys = keys[np.diff(keys, prepend=-1) > 0]
    return Pattern(keys // width, keys % width, shape), keys.searchsorted(given)


class Product:
    """AT, for a matrix A with this pattern."""

    def __init__(self, a: Pattern, slopes: Slopes):
        t = slopes.pattern
        self._of_a, of_t = slopes.in_rows(a.columns)
        self.pattern, slots = _merged(a.rows[self._of_a], t.columns[of_t], (a.shape[0], t.shape[1]))
        self._terms = Pattern(slots, of_t, (self.pattern.count, t.count))

    def __call__(self, a: Vector, t: Vector) -> Vector:
        return self._terms.times(a[self._of_a], t)


class Congruence:
    """The upper triangle of T'AT, for a symmetric A of which this pattern is one triangle."""

    def __init__(self, a: Pattern, slopes: Slopes):
        t = slopes.pattern
        of_a, left = slopes.in_rows(a.rows)
        chosen, right = slopes.in_rows(a.columns[of_a])
        of_a, left = of_a[chosen], left[chosen]
        i, j = t.columns[left], t.columns[right]
        # An entry off A's diagonal stands for two, whose terms meet on the diagonal of T'AT.
        is_off = (a.rows != a.columns)[of_a]
        terms = np.concatenate(
            (np.flatnonzero(is_off | (i <= j)), np.flatnonzero(is_off & (i == j)))
        )
        i, j, self._of_a, self._left = i[terms], j[terms], of_a[terms], left[terms]
        self.pattern, slots = _merged(np.minimum(i, j), np.maximum(i, j), (t.shape[1],) * 2)
        self._terms = Pattern(slots, right[terms], (self.pattern.count, t.count))

    def __call__(self, a: Vector, t: Vector) -> Vector:
        factors = a[self._of_a]
        factors *= t[self._left]
        return self._terms.times(factors, t)
