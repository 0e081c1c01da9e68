"""A front of any size, as a dense square whose updates are applied in panels."""

from typing import Any

import cython
import numpy as np
from cython.cimports.cpython.buffer import PyBUF_READ
from cython.cimports.cpython.memoryview import PyMemoryView_FromMemory
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.meritlag.kernels.buffers import readable
from cython.cimports.meritlag.kernels.factors import (
    MILD,
    Factors,
    Front,
    Store,
    inverted_pair,
    pair_growth,
)
from cython.cimports.meritlag.kernels.wide import Wide

# Pivots whose updates are applied together. `_subtract` has room for two more.
PANEL = cython.declare(cython.Py_ssize_t, 30)
# A dense update of this many rows goes to BLAS, in tiles too small for it to start threads.
WIDE = cython.declare(cython.Py_ssize_t, 96)
TILE_COLUMNS = cython.declare(cython.Py_ssize_t, 48)
TILE_ROWS = cython.declare(cython.Py_ssize_t, 168)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _largest(v: cython.p_double, start: cython.Py_ssize_t, end: cython.Py_ssize_t) -> cython.double:
    a = b = c = d = 0.0  # four at a time, since each waits for the one before
    while start + 4 <= end:
        a, b = max(a, fabs(v[start])), max(b, fabs(v[start + 1]))
        c, d = max(c, fabs(v[start + 2])), max(d, fabs(v[start + 3]))
        start += 4
    for i in range(start, end):
        a = max(a, fabs(v[i]))
    return max(a, b, c, d)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _less_multiples(
    size: cython.Py_ssize_t,
    column: cython.p_double,
    count: cython.Py_ssize_t,
    sources: cython.pp_double,
    weights: cython.p_double,
    out: cython.p_double,
) -> Wide:
    """Set `out` to the column less each source times its weight."""
    while count >= 4:
        count -= 4
        a, b, c, d = sources[count], sources[count + 1], sources[count + 2], sources[count + 3]
        s, t, u, v = weights[count], weights[count + 1], weights[count + 2], weights[count + 3]
        for i in range(size):
            out[i] = column[i] - ((a[i] * s + b[i] * t) + (c[i] * u + d[i] * v))
        column = out
    if count >= 2:
        count -= 2
        a, b, s, t = sources[count], sources[count + 1], weights[count], weights[count + 1]
        for i in range(size):
            out[i] = column[i] - (a[i] * s + b[i] * t)
        column = out
    if count:
        a, s = sources[0], weights[0]
        for i in range(size):
            out[i] = column[i] - a[i] * s
    elif column != out:
        for i in range(size):
            out[i] = column[i]


@cython.cfunc
def _view(start: cython.p_double, rows: cython.Py_ssize_t, columns: cython.Py_ssize_t) -> Any:
    size = rows * columns * cython.sizeof(cython.double)
    memory = PyMemoryView_FromMemory(cython.cast(cython.p_char, start), size, PyBUF_READ)
    return np.frombuffer(memory).reshape(rows, columns)


@cython.final
@cython.cclass
class DenseFront(Front):
    """Columns `_applied` to `_next` hold multipliers whose updates are still due.

    `_panel` holds the same columns of LD.
    """

    error = cython.declare(object, visibility="public")  # type: Any
    """What NumPy raised within a loop that cannot pass it on."""
    _space: Store
    _panel: cython.p_double
    _applied: cython.Py_ssize_t
    _next: cython.Py_ssize_t

    def __cinit__(self, factors: Factors) -> None:
        self.factors, self._space = factors, Store()

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def open(self, height: cython.Py_ssize_t, summed: cython.Py_ssize_t) -> cython.bint:
        wide: cython.Py_ssize_t = cython.sizeof(cython.double)
        if not self._space.holds(wide * height * (height + PANEL + 4)):
            return False
        self.values = cython.cast(cython.p_double, self._space.start)
        self._panel = self.values + height * height
        self.offset = cython.cast(cython.p_Py_ssize_t, self._panel + height * (PANEL + 2))
        self.index = cython.cast(cython.p_int, self.offset + height)
        self.height, self.summed, self.left = height, summed, summed
        self._applied = self._next = 0
        for j in range(height):
            self.offset[j] = j * height
            memset(self.values + j * height + j, 0, wide * (height - j))
        return True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def pass_on(self, block: cython.p_double, delayed: cython.p_int) -> cython.void:
        height = self.height
        for i in range(self.left):
            delayed[i] = self.index[self._next + i]
        if height - self._next >= WIDE:
            self._apply_updates(self._next)
        for j in range(self._next, height):
            self._subtract(self.values + j * height + j, block, j, j)
            block += height - j

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _apply_updates(self, start: cython.Py_ssize_t) -> cython.void:
        """Bring the columns from `start` on up to date."""
        height, due = self.height, self._next - self._applied
        weights: cython.Py_ssize_t = 0
        if height - start >= WIDE:
            for p in range(due):
                for j in range(start, height):
                    weights += self._panel[p * height + j] != 0
        # The loops skip zeros, and win while there are under 8 weights to a column.
        if weights > 8 * (height - start):
            with cython.gil:
                try:
                    self._apply_by_tiles(start)
                except BaseException as error:
                    self.error = error
        elif due:
            for j in range(start, height):
                column = self.values + j * height + j
                self._subtract(column, column, j, j)
        self._applied = self._next

    @cython.cfunc
    def _apply_by_tiles(self, start: cython.Py_ssize_t) -> cython.void:
        height, due = self.height, self._next - self._applied
        weights = _view(self._panel, due, height).T
        multipliers = _view(self.values + self._applied * height, due, height)
        left: cython.Py_ssize_t = start
        with np.errstate(all="ignore"):
            while left < height:
                right, top = min(left + TILE_COLUMNS, height), left
                while top < height:
                    rows = min(TILE_ROWS, height - top)
                    product = weights[left:right] @ multipliers[:, top : top + rows]
                    tile = readable(product, (right - left) * rows)
                    for j in range(left, right):
                        column, update = self.values + j * height + top, tile + (j - left) * rows
                        for i in range(max(j - top, 0), rows):
                            column[i] -= update[i]
                    top += rows
                left = right

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _subtract(
        self,
        column: cython.p_double,
        out: cython.p_double,
        start: cython.Py_ssize_t,
        j: cython.Py_ssize_t,
    ) -> cython.void:
        """Apply the updates that are due to column j. Both pointers are at its row `start`."""
        weights = cython.declare(cython.double[32])
        sources = cython.declare(cython.p_double[32])
        height, size = self.height, self.height - start
        count: cython.Py_ssize_t = 0
        for p in range(self._next - self._applied):
            weights[count] = self._panel[p * height + j]
            sources[count] = self.values + (self._applied + p) * height + start
            count += weights[count] != 0
        _less_multiples(size, column, count, sources, weights, out)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _read(self, j: cython.Py_ssize_t, out: cython.p_double) -> cython.double:
        """Return the up-to-date diagonal entry of column j, and put the others in `out`."""
        k, height = self._next, self.height
        column = self.values + j * height
        for i in range(k, j):
            column[i] = self.values[i * height + j]
        self._subtract(column + k, out + k, k, j)
        diagonal = out[j]
        out[j] = 0.0
        return diagonal

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def eliminate(self, most_growth: cython.double, keep: cython.Py_ssize_t) -> cython.void:
        summed = self.summed
        j: cython.Py_ssize_t = self._next
        refused: cython.Py_ssize_t = 0
        while summed - self._next > max(keep, refused):
            k = self._next
            if k - self._applied >= PANEL:
                self._apply_updates(k)
            if not k <= j < summed:
                j = k
            if self._pivot_near(j, summed, most_growth):
                refused = 0
            else:
                refused += 1
                j += 1

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _pivot_near(
        self, j: cython.Py_ssize_t, summed: cython.Py_ssize_t, most_growth: cython.double
    ) -> cython.bint:
        """Take the best of column j, its strongest partner r, and the two together, if fit."""
        k, height = self._next, self.height
        a = self._panel + (k - self._applied) * height
        b = a + height
        d = self._read(j, a)
        top = _largest(a, k, height)
        alone = top / fabs(d) if top != 0 else 0.0
        r, other, paired, e, link = j, INFINITY, INFINITY, 0.0, 0.0
        if not alone <= MILD:
            for i in range(k, summed):
                if fabs(a[i]) > fabs(link):
                    r, link = i, a[i]
        if r != j:
            e = self._read(r, b)
            a[r] = b[j] = 0.0
            top_a, top_b = _largest(a, k, height), _largest(b, k, height)
            a[r] = b[j] = link
            other = max(top_b, fabs(link)) / fabs(e)
            if other > MILD:
                paired = pair_growth(d, link, e, top_a, top_b)
        best = alone
        if other < best:
            best = other
        if paired < best:
            best = paired
        if not (best <= most_growth and best < INFINITY):
            return False
        self.factors.growth = max(self.factors.growth, best)
        if best == alone:
            self._move(j, k, 1)
            self._take_one(a, d)
        elif best == other:
            memcpy(a + k, b + k, (height - k) * cython.sizeof(cython.double))
            self._move(r, k, 1)
            self._take_one(a, e)
        else:
            self._move(j, k, 2)
            self._move(j if r == k else r, k + 1, 2)
            self._take_two(a, b, d, link, e)
        return True

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _move(
        self, j: cython.Py_ssize_t, k: cython.Py_ssize_t, read: cython.Py_ssize_t
    ) -> cython.void:
        """Bring column j forward to k. It is among the `read` new columns of the panel."""
        if j == k:
            return
        front, height = self.values, self.height
        self.index[j], self.index[k] = self.index[k], self.index[j]
        for p in range(self._applied, self._next):
            front[p * height + j] = front[p * height + k]
        for p in range(self._next - self._applied + read):
            self._panel[p * height + j] = self._panel[p * height + k]
        front[j * height + j] = front[k * height + k]
        for i in range(k + 1, j):
            front[i * height + j] = front[k * height + i]
        for i in range(j + 1, height):
            front[j * height + i] = front[k * height + i]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _take_one(self, a: cython.p_double, d: cython.double) -> cython.void:
        inverse = 1 / d
        if not 0 < fabs(inverse) < INFINITY:
            self.take_zero()
            return
        column = self.values + self._next * self.height
        for i in range(self._next + 1, self.height):
            column[i] = a[i] * inverse
        self.factors.negatives += d < 0
        self.factors.least_pivot = min(self.factors.least_pivot, fabs(d))
        self._record(self._next + 1, inverse, 0.0)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _take_two(
        self,
        a: cython.p_double,
        b: cython.p_double,
        d: cython.double,
        link: cython.double,
        e: cython.double,
    ) -> cython.void:
        k, first = self._next, self.values + self._next * self.height
        second = first + self.height
        inverse = inverted_pair(self.factors, d, link, e)
        upper, across, lower = inverse.upper, inverse.across, inverse.lower
        for i in range(k + 2, self.height):
            first[i], second[i] = upper * a[i] + across * b[i], across * a[i] + lower * b[i]
        self._record(k + 2, upper, 0.0)
        self._record(k + 2, lower, across)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def take_zero(self) -> cython.void:
        self._apply_updates(self._next + 1)
        self.factors.zeros += 1
        self.factors.least_pivot = 0.0
        self._record(self.height, 0.0, 0.0)
        self._applied = self._next

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _record(
        self, start: cython.Py_ssize_t, inverse: cython.double, coupling: cython.double
    ) -> cython.void:
        """Store the next column of L from row `start`, and D⁻¹'s entries on and left of it."""
        row, multiplier = self.factors.rows, self.factors.multipliers
        column, index = self.values + self._next * self.height, self.index
        entries: cython.Py_ssize_t = self.factors.entries
        k = self.factors.done
        for i in range(start, self.height):
            value = column[i]
            row[entries], multiplier[entries] = index[i], value
            entries += value != 0
        self.factors.pivot[k] = index[self._next]
        self.factors.inverse[k], self.factors.coupling[k] = inverse, coupling
        self.factors.column_start[k + 1] = cython.cast(cython.int, entries)
        self.factors.entries, self.factors.done = entries, k + 1
        self._next += 1
        self.left -= 1
