"""The vector work of Newton's method on a square system. `limits` has `lower` and `upper`."""

from typing import Any

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.meritlag.kernels.buffers import length, new_doubles, readable, writable


def equality_misses(limits: Any, g: Any) -> Any:
    """Return 0 for each variable and each inequality, and target − g for each equality."""
    ends = limits.lower, limits.upper
    size, m = length(ends[0]), length(g)
    out, lower, upper = new_doubles(size), readable(ends[0], m), readable(ends[1], size)
    miss, value, n = writable(out, size), readable(g, m), size - m
    for k in range(size):
        miss[k] = lower[k] - value[k - n] if k >= n and lower[k] == upper[k] else 0.0
    return out


def square_diagonal(limits: Any, sizes: Any, first: cython.double, pin: cython.double) -> Any:
    """Return first/size² for each variable, 0 for each equality and −pin for each other row."""
    ends = limits.lower, limits.upper
    total, n = length(ends[0]), length(sizes)
    out, lower, upper = new_doubles(total), readable(ends[0], n), readable(ends[1], total)
    diagonal, size = writable(out, total), readable(sizes, n)
    for j in range(n):
        diagonal[j] = first / (size[j] * size[j])
    for k in range(n, total):
        diagonal[k] = 0.0 if lower[k] == upper[k] else -pin
    return out


def overshoot(limits: Any, x: Any, d: Any, sizes: Any) -> float:
    """Return the largest share of its size by which x + d is beyond a bound."""
    n, worst = length(x), 0.0
    start, step, size = readable(x, n), readable(d, n), readable(sizes, n)
    lower, upper = readable(limits.lower, n), readable(limits.upper, n)
    for j in range(n):
        end = start[j] + step[j]
        worst = max(worst, max(lower[j] - end, end - upper[j]) / size[j])
    return worst


def kept_within(limits: Any, x: Any, d: Any, along: cython.double, kept: cython.double) -> Any:
    """Return x + along·d. An entry beyond a bound is reflected, to at most `kept` of its gap."""
    size = length(x)
    out, start, step = new_doubles(size), readable(x, size), readable(d, size)
    lower, upper = readable(limits.lower, size), readable(limits.upper, size)
    moved = writable(out, size)
    for j in range(size):
        moved[j] = start[j] + along * step[j]
        if moved[j] < lower[j]:
            moved[j] = lower[j] + min(lower[j] - moved[j], kept * (start[j] - lower[j]))
        elif moved[j] > upper[j]:
            moved[j] = upper[j] - min(moved[j] - upper[j], kept * (upper[j] - start[j]))
    return out


def weighted_squares(d: Any, x: Any, sizes: Any) -> float:
    """Return the sum of (d / max(|x|, size))², over the entries of x."""
    count, total = length(x), 0.0
    step, at, size = readable(d, count), readable(x, count), readable(sizes, count)
    for j in range(count):
        relative = step[j] / max(fabs(at[j]), size[j])
        total += relative * relative
    return total
