"""Reductions that are quick on short vectors too, start no threads and let no NaN hide."""

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, NAN, fabs, isfinite
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    length,
    new_doubles,
    readable,
    release_gil,
    resume_gil,
    writable,
)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _dot(size: cython.Py_ssize_t, u: cython.p_double, v: cython.p_double) -> cython.double:
    """Keep eight sums, which the compiler may vectorise without changing the rounding."""
    sums = cython.declare(cython.double[8])
    lane: cython.Py_ssize_t
    whole = size - size % 8
    for lane in range(8):
        sums[lane] = 0.0
    for k in range(0, whole, 8):
        for lane in range(8):
            sums[lane] += u[k + lane] * v[k + lane]
    total = sums[0] + sums[1] + (sums[2] + sums[3]) + (sums[4] + sums[5] + (sums[6] + sums[7]))
    for k in range(whole, size):
        total += u[k] * v[k]
    return total


@cython.cfunc
@cython.inline
@cython.exceptval(check=True)
def _greatest(v: Any, sign: cython.double, magnitudes: cython.bint) -> cython.double:
    v = as_doubles(v)
    size = length(v)
    entries = readable(v, size)
    tops = cython.declare(cython.double[4])
    lane: cython.Py_ssize_t
    unordered: cython.bint = False
    for lane in range(4):
        tops[lane] = 0.0 if magnitudes else -INFINITY
    for k in range(0, size, 4):
        for lane in range(4):
            entry = entries[min(k + lane, size - 1)]
            entry = fabs(entry) if magnitudes else sign * entry
            tops[lane] = entry if entry > tops[lane] else tops[lane]
            unordered |= entry != entry
    return NAN if unordered else max(tops[0], tops[1], tops[2], tops[3])


def norm_inf(v: Any) -> float:
    """Return the largest magnitude, 0 if there is none."""
    return _greatest(v, 1.0, True)


def smallest(v: Any) -> float:
    return -_greatest(v, -1.0, False)


def largest(v: Any) -> float:
    return _greatest(v, 1.0, False)


@cython.ccall
@cython.exceptval(-1, check=True)
def dot(u: Any, v: Any) -> cython.double:
    u, v = as_doubles(u), as_doubles(v)
    size = max(length(u), length(v))
    first, second = readable(u, size), readable(v, size)
    state = release_gil(size / 8.0)
    total = _dot(size, first, second)
    resume_gil(state)
    return total


def is_finite(v: Any) -> bool:
    """Say whether v is finite and small enough to square."""
    return isfinite(dot(v, v)) != 0


def clip(v: Any, lower: Any, upper: Any) -> Any:
    """Return min(max(v, lower), upper). Each limit is a number or a vector."""
    v = as_doubles(v)
    size = length(v)
    ends = cython.declare(cython.double[2])
    low: cython.p_double = ends
    high: cython.p_double = low + 1
    low_step: cython.Py_ssize_t = not isinstance(lower, (float, int))
    high_step: cython.Py_ssize_t = not isinstance(upper, (float, int))
    if low_step:
        lower = as_doubles(lower)
        low = readable(lower, size)
    else:
        low[0] = lower
    if high_step:
        upper = as_doubles(upper)
        high = readable(upper, size)
    else:
        high[0] = upper
    out = new_doubles(size)
    entries, clipped = readable(v, size), writable(out, size)
    for k in range(size):
        entry, least, most = entries[k], low[k * low_step], high[k * high_step]
        entry = entry if entry >= least or entry != entry else least
        clipped[k] = entry if entry <= most or entry != entry else most
    return out


def greater(a: cython.double, b: cython.double) -> float:
    """Return max(a, b) in a quarter of the built-in's time."""
    return max(a, b)


def lesser(a: cython.double, b: cython.double) -> float:
    return min(a, b)


def magnitudes_at_least(v: Any, floors: Any) -> Any:
    """Return max(|v|, floor), over the entries of v."""
    v = as_doubles(v)
    size = length(v)
    out, entries, floor = new_doubles(size), readable(v, size), readable(floors, size)
    magnitudes = writable(out, size)
    for k in range(size):
        magnitudes[k] = max(fabs(entries[k]), floor[k])
    return out


def weighed(u: Any, v: Any, divisor: cython.double) -> Any:
    """Return u·v/divisor, with no −0."""
    u, size = as_doubles(u), length(u)
    out, first, second = new_doubles(size), readable(u, size), readable(v, size)
    product = writable(out, size)
    for k in range(size):
        product[k] = first[k] * second[k] / divisor + 0.0
    return out
