"""Small passes over the start and its limits, which every solve makes once."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs, log10, sqrt
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    length,
    new_doubles,
    readable,
    writable,
)


def open_huge_limits(lower: Any, upper: Any, least: cython.double, most: cython.double) -> int:
    """Make limits beyond `least` and `most` infinite, in place, except those of an equality.

    Return the first place whose limits admit no value, which stays as it is, or else −1.
    """
    size = length(lower)
    low, high = writable(lower, size), writable(upper, size)
    for k in range(size):
        if not (low[k] <= high[k] and low[k] < INFINITY and high[k] > -INFINITY):
            return k
        if low[k] < high[k]:
            low[k] = -INFINITY if low[k] <= least else low[k]
            high[k] = INFINITY if high[k] >= most else high[k]
    return -1


def free_or_limited(lower: Any, upper: Any, n: cython.Py_ssize_t) -> Any:
    """Mark each of the first n entries that is not fixed, and each later one that has a limit."""
    size = length(lower)
    low, high, out = readable(lower, size), readable(upper, size), bytearray(size)
    marks: cython.p_char = out
    for k in range(size):
        marks[k] = low[k] < high[k] if k < n else low[k] > -INFINITY or high[k] < INFINITY
    return np.frombuffer(out, np.bool_)


def decades_from_one(sizes: Any) -> float:
    """Return the root mean square of the decades by which the positive sizes miss 1."""
    sizes = as_doubles(sizes)
    entries, squares = readable(sizes, 0), 0.0
    last, decades = 1.0, 0.0
    count: cython.Py_ssize_t = 0
    for k in range(length(sizes)):
        if entries[k] > 0:
            if entries[k] != last:
                last, decades = entries[k], log10(entries[k])
            squares += decades * decades
            count += 1
    return sqrt(squares / max(1, count))


def moved_within(x: Any, move: Any, lower: Any, upper: Any) -> Any:
    """Return x ± move, at most halfway to a bound. The sign is − where that goes twice as far."""
    x, move = as_doubles(x), as_doubles(move)
    size = length(x)
    out, at, by = new_doubles(size), readable(x, size), readable(move, size)
    low, high, moved = readable(lower, size), readable(upper, size), writable(out, size)
    for k in range(size):
        forth = min(max(at[k] + 2 * by[k], low[k]), high[k]) - at[k]
        back = min(max(at[k] - 2 * by[k], low[k]), high[k]) - at[k]
        moved[k] = at[k] + 0.5 * (back if fabs(back) > 2 * fabs(forth) else forth)
    return out
