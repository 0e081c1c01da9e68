"""Small passes over the start and its limits, which every solve makes once."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_LN2, M_LN10, fabs, log10, sqrt
from cython.cimports.libc.string import memcpy
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    is_doubles,
    length,
    new_doubles,
    readable,
    writable,
)


def stacked(first: Any, n: cython.Py_ssize_t, second: Any, m: cython.Py_ssize_t) -> Any:
    """Return n entries and then m. Each part is a float or an array, and one number serves for all.

    Return None if a part is of another kind or size.
    """
    if n < 0 or m < 0:
        raise ValueError("Sizes must be at least 0.")
    out = new_doubles(n + m)
    joined = writable(out, n + m)
    return out if _fill(joined, n, first) and _fill(joined + n, m, second) else None


@cython.cfunc
@cython.exceptval(-1, check=False)
def _fill(out: cython.p_double, size: cython.Py_ssize_t, values: Any) -> cython.int:
    number: cython.double = 0.0
    given, step = cython.address(number), False
    if type(values) is float:
        number = values
    elif is_doubles(values) and length(values) in (size, 1):
        given, step = readable(values, 0), length(values) > 1
    else:
        return False
    for k in range(size):
        out[k] = given[k if step else 0]
    return True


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


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _log10(size: cython.double) -> cython.double:
    """Units are powers of two, whose logarithm is in their bits."""
    bits: cython.longlong = 0
    memcpy(cython.address(bits), cython.address(size), 8)
    is_power: cython.bint = size < INFINITY and not cython.cast(cython.ulonglong, bits) << 12
    return ((bits >> 52) - 1023) * (M_LN2 / M_LN10) if is_power else log10(size)


def decades_from_one(sizes: Any) -> float:
    """Return the root mean square of the decades by which the positive sizes miss 1."""
    sizes = as_doubles(sizes)
    entries, squares = readable(sizes, 0), 0.0
    last, decades = 1.0, 0.0
    count: cython.Py_ssize_t = 0
    for k in range(length(sizes)):
        if entries[k] > 0:
            if entries[k] != last:
                last, decades = entries[k], _log10(entries[k])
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


def count_equalities(lower: Any, upper: Any) -> int:
    size = length(lower)
    low, high = readable(lower, size), readable(upper, size)
    count: cython.Py_ssize_t = 0
    for k in range(size):
        count += low[k] == high[k]
    return count


def rows_missed(limits: Any, g: Any, share: cython.double) -> tuple[int, float]:
    """Return how many rows miss by more than share·max(|g|, size), and the largest miss."""
    n: cython.Py_ssize_t = limits.n
    m, held = length(g), (limits.lower, limits.upper, limits.sizes)
    if n < 0:
        raise ValueError("Sizes must be at least 0.")
    low, high, size = readable(held[0], n + m), readable(held[1], n + m), readable(held[2], n + m)
    value, worst = readable(g, m), 0.0
    count: cython.Py_ssize_t = 0
    for i in range(m):
        miss = max(low[n + i] - value[i], value[i] - high[n + i])
        count += miss > share * max(fabs(value[i]), size[n + i])
        worst = max(worst, miss)
    return count, worst


def floored(units: Any, x: Any, floor: cython.double) -> Any:
    """Return the units, raised to the floor except for those of the nonzero entries of x."""
    size, n = length(units), length(x)
    out, unit, at = new_doubles(size), readable(units, size), readable(x, n)
    raised = writable(out, size)
    for k in range(size):
        raised[k] = unit[k] if k < n and at[k] else max(unit[k], floor)
    return out


def guessed_sizes(x: Any, units: Any, share: cython.double) -> tuple[Any, Any]:
    """Return |x|, with the unit in place of each that is within this share of it.

    Then comes 1 for each such entry, or None if there is none.
    """
    n = length(x)
    sizes, marks, at, unit = new_doubles(n), new_doubles(n), readable(x, n), readable(units, n)
    size, guessed, count = writable(sizes, n), writable(marks, n), 0.0
    for j in range(n):
        guessed[j] = fabs(at[j]) <= share * unit[j]
        size[j], count = unit[j] if guessed[j] else fabs(at[j]), count + guessed[j]
    return sizes, marks if count else None


def largest_factor(sizes: Any, others: Any, marks: Any) -> float:
    """Return the largest factor by which a marked size differs from the other one."""
    n, worst = length(sizes), 1.0
    size, other, marked = readable(sizes, n), readable(others, n), readable(marks, n)
    for j in range(n):
        if marked[j]:
            worst = max(worst, size[j] / other[j], other[j] / size[j])
    return worst


def towards_limits(y: Any, lower: Any, upper: Any) -> Any:
    """Return the multipliers, with 0 for each whose sign points at an infinite limit."""
    size = length(y)
    out, low, high = new_doubles(size), readable(lower, size), readable(upper, size)
    given, kept = readable(y, size), writable(out, size)
    for k in range(size):
        kept[k] = given[k] if fabs(high[k] if given[k] > 0 else low[k]) < INFINITY else 0.0
    return out
