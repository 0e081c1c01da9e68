"""The factors of LDL', and what the two kinds of front that fill them share: see factors.pxd."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.libc.stdlib import free, realloc
from cython.cimports.meritlag.kernels.buffers import integers, writable
from cython.cimports.meritlag.kernels.factors import Pair


class Store:
    """Memory that grows as delays demand."""

    start: Any
    capacity: Any

    def __dealloc__(self) -> None:
        free(self.start)

    def holds(self, size: cython.Py_ssize_t) -> cython.bint:
        """Make room for this many bytes, and say whether there is."""
        if size > self.capacity:
            size += size // 4
            start = realloc(self.start, size)
            if start == cython.NULL:
                return False
            self.start, self.capacity = start, size
        return True


class Factors:
    """Those of SAS, for a diagonal scaling S.

    `zeros` counts the pivots that are exactly 0 or not finite, which a solve leaves out. `growth`
    is a bound on the entries of L, and `entries` their number.
    """

    negatives: Any
    zeros: Any
    entries: Any
    least_pivot: Any
    growth: Any
    busy: Any
    _held: Any

    def hold(self, array: Any) -> cython.p_int:
        self._held.append(array)
        return integers(array, 0)

    def prepare(self, size: cython.Py_ssize_t) -> cython.int:
        numbers = np.zeros(4 * size + 3)
        self.size, self.done, self._held = size, -1, [numbers]
        self.pivot = self.hold(np.zeros(2 * size + 1, np.intc))
        self.column_start = self.pivot + size
        self.inverse = writable(numbers, 0)
        self.scale, self.coupling = self.inverse + size, self.inverse + 2 * size
        self._forward = self.coupling + size + 2
        self._rows, self._multipliers = Store(), Store()
        return 0

    def claim(self, complete: cython.bint) -> cython.int:
        """Set `busy`, which the caller clears: another thread could move the memory."""
        if self.busy:
            raise RuntimeError("One solver serves one thread at a time.")
        if complete and self.done != self.size:
            raise RuntimeError("There are no factors to solve with.")
        self.busy = True
        return 0

    def clear(self) -> cython.void:
        self.negatives = self.zeros = self.entries = self.done = 0
        self.least_pivot, self.growth = INFINITY, 0.0

    def holds(self, more: cython.Py_ssize_t) -> cython.bint:
        """Make room for more entries of L, and say whether there is."""
        entries: cython.Py_ssize_t = self.entries + more
        fits: cython.bint = (
            entries < 0x7FFFFFFF
            and self._multipliers.holds(cython.sizeof(cython.double) * entries)
            and self._rows.holds(cython.sizeof(cython.int) * entries)
        )
        self.rows = cython.cast(cython.p_int, self._rows.start)
        self.multipliers = cython.cast(cython.p_double, self._multipliers.start)
        return fits

    def substitute(self, rhs: cython.p_double, x: cython.p_double) -> cython.void:
        """Apply the inverse of A."""
        row, multiplier, size = self.rows, self.multipliers, self.size
        start, pivot, y = self.column_start, self.pivot, self._forward
        scale, inverse, coupling = self.scale, self.inverse, self.coupling
        for k in range(size):
            x[k] = scale[k] * rhs[k]
        for k in range(size):
            value = x[pivot[k]]
            y[k] = value
            for e in range(start[k], start[k + 1]):
                x[row[e]] -= multiplier[e] * value
        for k in range(size - 1, -1, -1):
            value = coupling[k] * y[k - 1] + inverse[k] * y[k] + coupling[k + 1] * y[k + 1]
            # The nearest rows come last, since they have only just been solved.
            for e in range(start[k + 1] - 1, start[k] - 1, -1):
                value -= multiplier[e] * x[row[e]]
            x[pivot[k]] = value
        for k in range(size):
            x[k] *= scale[k]

    def substitute_both(
        self, x: cython.p_double, other: cython.p_double, work: cython.p_double
    ) -> cython.void:
        """The same for two vectors, in place and in little more time. `work` holds size + 2."""
        row, multiplier, size = self.rows, self.multipliers, self.size
        start, pivot, y, z = self.column_start, self.pivot, self._forward, work + 1
        scale, inverse, coupling = self.scale, self.inverse, self.coupling
        work[0] = work[size + 1] = 0.0
        for k in range(size):
            x[k], other[k] = scale[k] * x[k], scale[k] * other[k]
        for k in range(size):
            u, v = x[pivot[k]], other[pivot[k]]
            y[k], z[k] = u, v
            for e in range(start[k], start[k + 1]):
                i, factor = row[e], multiplier[e]
                x[i], other[i] = x[i] - factor * u, other[i] - factor * v
        for k in range(size - 1, -1, -1):
            u = coupling[k] * y[k - 1] + inverse[k] * y[k] + coupling[k + 1] * y[k + 1]
            v = coupling[k] * z[k - 1] + inverse[k] * z[k] + coupling[k + 1] * z[k + 1]
            for e in range(start[k + 1] - 1, start[k] - 1, -1):
                u, v = u - multiplier[e] * x[row[e]], v - multiplier[e] * other[row[e]]
            x[pivot[k]], other[pivot[k]] = u, v
        for k in range(size):
            x[k], other[k] = scale[k] * x[k], scale[k] * other[k]


class Front:
    """A symmetric block whose first columns are ready to be pivots."""

    def open(self, height: cython.Py_ssize_t, summed: cython.Py_ssize_t) -> cython.bint:
        """Make room for a block of zeros, and say whether there is."""
        return False

    def eliminate(self, most_growth: cython.double, keep: cython.Py_ssize_t) -> cython.void:
        """Pivot until `keep` columns are left, or until none is fit."""

    def take_zero(self) -> cython.void:
        """Pass over one of the columns that are left."""

    def pass_on(self, block: cython.p_double, delayed: cython.p_int) -> cython.void:
        """Write the remaining lower triangle by columns, and the indices of those that are left."""


def pair_growth(
    d: cython.double,
    link: cython.double,
    e: cython.double,
    top_a: cython.double,
    top_b: cython.double,
) -> cython.double:
    """Bound the multipliers of the pivot [d link; link e], given its columns' other entries."""
    # Where the determinant cancels, one of the diagonal entries serves as well.
    # Where it overflows, the link is no more than fill that has decayed along a band.
    first, second = d / link, e / link
    determinant = fabs(first * second - 1)
    if not 0.5 <= determinant < INFINITY:
        return INFINITY
    top = max(fabs(second) * top_a + top_b, top_a + fabs(first) * top_b)
    return top / (determinant * fabs(link))


def inverted_pair(
    factors: Factors, d: cython.double, link: cython.double, e: cython.double
) -> Pair:
    """Count the pivot [d link; link e], and invert it so that no square underflows."""
    first, second = d / link, e / link
    determinant = first * second - 1
    across = -1 / (determinant * link)
    upper, lower = -across * second, -across * first
    factors.negatives += 1 if determinant < 0 else 2 if d < 0 else 0
    factors.least_pivot = min(factors.least_pivot, 1 / max(fabs(upper), fabs(lower), fabs(across)))
    return Pair(upper, across, lower)
