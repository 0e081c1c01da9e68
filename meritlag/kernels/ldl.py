"""A multifrontal LDL' with 1-by-1 and 2-by-2 threshold pivots, on a tree that is analysed once.

Duff and Reid, "The multifrontal solution of indefinite sparse symmetric linear equations". A column
with no fit pivot in its front is delayed to the parent. Nothing carries over between two calls.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.cpython.buffer import PyBUF_READ
from cython.cimports.cpython.memoryview import PyMemoryView_FromMemory
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.libc.stdlib import free, realloc
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    integers,
    new_doubles,
    readable,
    release_gil,
    resume_gil,
    writable,
)

from meritlag.kernels.assembly_tree import AssemblyTree

# Pivots whose updates are applied together. `_subtract` has room for two more.
PANEL = cython.declare(cython.Py_ssize_t, 30)
# A pivot whose multipliers stay below this is taken without a look at any other.
MILD = cython.declare(cython.double, 10.0)
# A dense update of this many rows goes to BLAS, in tiles too small for it to start threads.
WIDE = cython.declare(cython.Py_ssize_t, 96)
TILE_COLUMNS = cython.declare(cython.Py_ssize_t, 48)
TILE_ROWS = cython.declare(cython.Py_ssize_t, 168)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _largest(v: cython.p_double, start: cython.Py_ssize_t, end: cython.Py_ssize_t) -> cython.double:
    top = 0.0
    for i in range(start, end):
        top = max(top, fabs(v[i]))
    return top


@cython.cfunc
def _view(start: cython.p_double, rows: cython.Py_ssize_t, columns: cython.Py_ssize_t) -> Any:
    size = rows * columns * cython.sizeof(cython.double)
    memory = PyMemoryView_FromMemory(cython.cast(cython.p_char, start), size, PyBUF_READ)
    return np.frombuffer(memory).reshape(rows, columns)


@cython.final
@cython.cclass
class _Store:
    """Memory that grows as delays demand."""

    start: cython.p_void
    capacity: cython.Py_ssize_t

    def __dealloc__(self) -> None:
        free(self.start)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def holds(self, size: cython.Py_ssize_t) -> cython.bint:
        """Make room for this many bytes, and say whether there is."""
        if size > self.capacity:
            size += size // 4
            start = realloc(self.start, size)
            if start == cython.NULL:
                return False
            self.start, self.capacity = start, size
        return True


@cython.final
@cython.cclass
class Ldl:
    """The factors of SAS, for a diagonal scaling S. `solve` applies the inverse of A."""

    negatives = cython.declare(cython.Py_ssize_t, visibility="readonly")  # type: int
    zeros = cython.declare(cython.Py_ssize_t, visibility="readonly")  # type: int
    """Pivots that are exactly 0, or not finite. `solve` leaves them out."""
    least_pivot = cython.declare(cython.double, visibility="readonly")  # type: float
    growth = cython.declare(cython.double, visibility="readonly")  # type: float
    """A bound on the entries of L."""
    delays = cython.declare(cython.Py_ssize_t, visibility="readonly")  # type: int
    entries = cython.declare(cython.Py_ssize_t, visibility="readonly")  # type: int
    """The nonzeros of L."""

    _held: list
    _busy: cython.bint
    _error: Any
    """What NumPy raised within a loop that cannot pass it on."""
    _size: cython.Py_ssize_t
    _given: cython.Py_ssize_t
    _fronts: cython.Py_ssize_t
    # The tree.
    _order: cython.p_int
    _first: cython.p_int
    _parent: cython.p_int
    _border_start: cython.p_int
    _border: cython.p_int
    _relative: cython.p_int
    _entry_start: cython.p_int
    _source: cython.p_int
    _place: cython.p_int
    # The factors: L by columns without its zeros, and the three diagonals of D⁻¹.
    _done: cython.Py_ssize_t
    _pivot: cython.p_int
    _column_start: cython.p_int
    _rows: _Store
    _multipliers: _Store
    _inverse: cython.p_double
    _coupling: cython.p_double
    _scale: cython.p_double
    _forward: cython.p_double
    # Blocks that wait for their parent: lower triangles, with their delayed columns first.
    _stack: _Store
    _stack_top: cython.Py_ssize_t
    _depth: cython.Py_ssize_t
    _stacked: cython.p_int
    _passed: cython.p_int
    _received: cython.p_int
    _delayed: cython.p_int
    _delayed_top: cython.Py_ssize_t
    # The front: a lower triangle in a square. Columns `_applied` to `_next` hold multipliers
    # whose updates are still due, and `_panel` holds the same columns of LD.
    _space: _Store
    _front: cython.p_double
    _panel: cython.p_double
    _height: cython.Py_ssize_t
    _applied: cython.Py_ssize_t
    _next: cython.Py_ssize_t
    _index: cython.p_int
    _target: cython.p_int

    def __cinit__(self, rows: Any, columns: Any, order: Any) -> None:
        """Take the positions of the entries. Those on the diagonal are ignored."""
        tree = AssemblyTree(rows, columns, order)
        size, fronts = len(tree.order), len(tree.parent)
        self._size, self._given, self._fronts, self._held = size, len(rows), fronts, []
        self._order, self._first = self._hold(tree.order), self._hold(tree.first)
        self._parent, self._border_start = self._hold(tree.parent), self._hold(tree.border_start)
        self._border, self._relative = self._hold(tree.border), self._hold(tree.relative)
        self._entry_start = self._hold(tree.entry_start)
        self._source, self._place = self._hold(tree.source), self._hold(tree.place)
        self._pivot, self._column_start = self._ints(size), self._ints(size + 1)
        self._stacked, self._passed = self._ints(fronts), self._ints(fronts)
        self._received, self._delayed = self._ints(fronts), self._ints(size)
        self._index, self._target = self._ints(size), self._ints(size)
        self._inverse, self._scale = self._doubles(size), self._doubles(size)
        self._coupling, self._forward = self._doubles(size + 1), self._doubles(size + 2) + 1
        self._rows, self._multipliers = _Store(), _Store()
        self._stack, self._space = _Store(), _Store()
        self._done = -1

    def __init__(self, rows: Any, columns: Any, order: Any):
        """The work is in `__cinit__`, which runs exactly once."""

    @cython.cfunc
    def _hold(self, array: Any) -> cython.p_int:
        self._held.append(array)
        return integers(array, 0)

    @cython.cfunc
    def _ints(self, size: cython.Py_ssize_t) -> cython.p_int:
        return self._hold(np.zeros(size, dtype=np.intc))

    @cython.cfunc
    def _doubles(self, size: cython.Py_ssize_t) -> cython.p_double:
        array = np.zeros(size)
        self._held.append(array)
        return writable(array, size)

    @cython.cfunc
    def _claim(self) -> cython.void:
        if self._busy:
            raise RuntimeError("One solver serves one thread at a time.")
        self._busy = True

    def factor(
        self,
        values: Any,
        diagonal: Any,
        scale: Any,
        most_growth: cython.double,
        spare: cython.Py_ssize_t,
    ) -> None:
        """Delay a column rather than let a multiplier pass `most_growth`.

        A front takes in as many delayed columns as it has rows, and `spare` more. Further ones
        could find no partner there, so their pivots are taken as they are.
        """
        values, diagonal, scale = as_doubles(values), as_doubles(diagonal), as_doubles(scale)
        given, own = readable(values, self._given), readable(diagonal, self._size)
        scales = readable(scale, self._size)
        spare = min(max(spare, 0), self._size)
        self._claim()
        state = release_gil(10.0 * (self._size + self._given))
        memcpy(self._scale, scales, self._size * cython.sizeof(cython.double))
        fits = self._factor(given, own, most_growth, spare)
        resume_gil(state)
        self._busy = False
        if not fits or self._error is not None:
            error, self._error, self._done = self._error, None, -1
            raise error or MemoryError("The factors of the KKT matrix do not fit in memory.")

    def solve(self, rhs: Any) -> Any:
        rhs, solution = as_doubles(rhs), new_doubles(self._size)
        given, x = readable(rhs, self._size), writable(solution, self._size)
        if self._done != self._size and not self._busy:
            raise RuntimeError("There are no factors to solve with.")
        self._claim()
        state = release_gil(self._size + 2.0 * self.entries)
        self._solve(given, x)
        resume_gil(state)
        self._busy = False
        return solution

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _solve(self, rhs: cython.p_double, x: cython.p_double) -> cython.void:
        row = cython.cast(cython.p_int, self._rows.start)
        multiplier = cython.cast(cython.p_double, self._multipliers.start)
        start, pivot, y = self._column_start, self._pivot, self._forward
        scale, inverse, coupling = self._scale, self._inverse, self._coupling
        size = self._size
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

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _factor(
        self,
        values: cython.p_double,
        diagonal: cython.p_double,
        most_growth: cython.double,
        spare: cython.Py_ssize_t,
    ) -> cython.bint:
        self.negatives = self.zeros = self.delays = self.entries = self._done = 0
        self._stack_top = self._delayed_top = self._depth = 0
        self.least_pivot, self.growth = INFINITY, 0.0
        memset(self._received, 0, self._fronts * cython.sizeof(cython.int))
        for front in range(self._fronts):
            summed: cython.Py_ssize_t = (
                self._received[front] + self._first[front + 1] - self._first[front]
            )
            if not self._open(self._received[front] + self._rows_of(front), summed):
                return False
            self._assemble(front, values, diagonal)
            self._add_children(front)
            parent = self._parent[front]
            partners: cython.Py_ssize_t = 0 if parent < 0 else self._rows_of(parent)
            room: cython.Py_ssize_t = 0 if parent < 0 else partners + spare - self._received[parent]
            self._eliminate(summed, most_growth, 0)
            if summed - self._next > room:
                self._eliminate(summed, INFINITY, max(room, 0))
            # What is left is a block of zeros. With more columns than partners it is singular.
            while summed - self._next > max(room + partners, 0):
                self._take_zero()
            if parent >= 0:
                self._pass_on(front, summed - self._next)
        return True

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _rows_of(self, front: cython.Py_ssize_t) -> cython.Py_ssize_t:
        own = self._first[front + 1] - self._first[front]
        return own + self._border_start[front + 1] - self._border_start[front]

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _open(self, height: cython.Py_ssize_t, summed: cython.Py_ssize_t) -> cython.bint:
        """Make room for a front and for all that it may leave behind, and clear it."""
        entries = self.entries + summed * height
        wide: cython.Py_ssize_t = cython.sizeof(cython.double)
        if not (
            entries < 0x7FFFFFFF
            and height < 0x1000000
            and self._space.holds(wide * height * (height + PANEL + 2))
            and self._stack.holds(wide * (self._stack_top + height * (height + 1) // 2))
            and self._multipliers.holds(wide * entries)
            and self._rows.holds(cython.sizeof(cython.int) * entries)
        ):
            return False
        self._front = cython.cast(cython.p_double, self._space.start)
        self._panel = self._front + height * height
        self._height, self._applied, self._next = height, 0, 0
        if height < 2 * PANEL:
            memset(self._front, 0, wide * height * height)
        else:
            for j in range(height):
                memset(self._front + j * height + j, 0, wide * (height - j))
        return True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _assemble(
        self, front: cython.Py_ssize_t, values: cython.p_double, diagonal: cython.p_double
    ) -> cython.void:
        """Enter the matrix's own entries, behind the places kept for delayed columns."""
        height, received, scale = self._height, self._received[front], self._scale
        first, own = self._first[front], self._first[front + 1] - self._first[front]
        index, border = self._index + received, self._border + self._border_start[front]
        for j in range(own):
            index[j] = self._order[first + j]
        for i in range(own, height - received):
            index[i] = border[i - own]
        for j in range(own):
            column, unit = self._front + (received + j) * height + received, scale[index[j]]
            column[j] = diagonal[index[j]] * unit * unit
            for e in range(self._entry_start[first + j], self._entry_start[first + j + 1]):
                place = self._place[e]
                column[place] += values[self._source[e]] * unit * scale[index[place]]

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _add_children(self, front: cython.Py_ssize_t) -> cython.void:
        target, received = self._target, self._received[front]
        filled: cython.int = 0
        while self._depth > 0 and self._parent[self._stacked[self._depth - 1]] == front:
            self._depth -= 1
            child = self._stacked[self._depth]
            passed, relative = self._passed[child], self._relative + self._border_start[child]
            size: cython.Py_ssize_t = (
                passed + self._border_start[child + 1] - self._border_start[child]
            )
            self._delayed_top -= passed
            for i in range(passed):
                target[i], self._index[filled] = filled, self._delayed[self._delayed_top + i]
                filled += 1
            for i in range(passed, size):
                target[i] = received + relative[i - passed]
            self._stack_top -= size * (size + 1) // 2
            block = cython.cast(cython.p_double, self._stack.start) + self._stack_top
            for j in range(size):
                column = self._front + target[j] * self._height
                for i in range(j, size):
                    column[target[i]] += block[i]
                block += size - j - 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _pass_on(self, front: cython.Py_ssize_t, passed: cython.Py_ssize_t) -> cython.void:
        height = self._height
        for i in range(passed):
            self._delayed[self._delayed_top + i] = self._index[self._next + i]
        self._delayed_top += passed
        self.delays += passed
        self._passed[front] = cython.cast(cython.int, passed)
        self._received[self._parent[front]] += self._passed[front]
        self._stacked[self._depth] = cython.cast(cython.int, front)
        self._depth += 1
        if height - self._next >= WIDE:
            self._apply_updates(self._next)
        for j in range(self._next, height):
            block = cython.cast(cython.p_double, self._stack.start) + self._stack_top
            self._subtract(self._front + j * height + j, block, j, j)
            self._stack_top += height - j

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _apply_updates(self, start: cython.Py_ssize_t) -> cython.void:
        """Bring the columns from `start` on up to date."""
        height, due = self._height, self._next - self._applied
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
                    self._error = error
        elif due:
            for j in range(start, height):
                column = self._front + j * height + j
                self._subtract(column, column, j, j)
        self._applied = self._next

    @cython.cfunc
    def _apply_by_tiles(self, start: cython.Py_ssize_t) -> cython.void:
        height, due = self._height, self._next - self._applied
        weights = _view(self._panel, due, height).T
        multipliers = _view(self._front + self._applied * height, due, height)
        left: cython.Py_ssize_t = start
        with np.errstate(all="ignore"):
            while left < height:
                right, top = min(left + TILE_COLUMNS, height), left
                while top < height:
                    rows = min(TILE_ROWS, height - top)
                    product = weights[left:right] @ multipliers[:, top : top + rows]
                    tile = readable(product, (right - left) * rows)
                    for j in range(left, right):
                        column, update = self._front + j * height + top, tile + (j - left) * rows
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
        height, size = self._height, self._height - start
        count: cython.Py_ssize_t = 0
        for p in range(self._next - self._applied):
            weights[count] = self._panel[p * height + j]
            sources[count] = self._front + (self._applied + p) * height + start
            count += weights[count] != 0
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
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _read(self, j: cython.Py_ssize_t, out: cython.p_double) -> cython.double:
        """Return the up-to-date diagonal entry of column j, and put the others in `out`."""
        k, height = self._next, self._height
        column = self._front + j * height
        for i in range(k, j):
            column[i] = self._front[i * height + j]
        self._subtract(column + k, out + k, k, j)
        diagonal = out[j]
        out[j] = 0.0
        return diagonal

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _eliminate(
        self, summed: cython.Py_ssize_t, most_growth: cython.double, keep: cython.Py_ssize_t
    ) -> cython.void:
        """Pivot among the first `summed` columns, until `keep` are left or none is fit."""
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
        k, height = self._next, self._height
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
            # Where the determinant cancels, one of the diagonal entries serves as well.
            # Where it overflows, the link is no more than fill that has decayed along a band.
            determinant = fabs((d / link) * (e / link) - 1)
            if other > MILD and 0.5 <= determinant < INFINITY:
                paired = max(fabs(e / link) * top_a + top_b, top_a + fabs(d / link) * top_b)
                paired /= determinant * fabs(link)
        best = alone
        if other < best:
            best = other
        if paired < best:
            best = paired
        if not (best <= most_growth and best < INFINITY):
            return False
        self.growth = max(self.growth, best)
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
        front, height = self._front, self._height
        self._index[j], self._index[k] = self._index[k], self._index[j]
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
            self._take_zero()
            return
        column = self._front + self._next * self._height
        for i in range(self._next + 1, self._height):
            column[i] = a[i] * inverse
        self.negatives += d < 0
        self.least_pivot = min(self.least_pivot, fabs(d))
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
        """Pivot on [d link; link e], divided by the link so that no square underflows."""
        k, first = self._next, self._front + self._next * self._height
        second = first + self._height
        determinant = (d / link) * (e / link) - 1
        across = -1 / (determinant * link)
        upper, lower = -across * (e / link), -across * (d / link)
        for i in range(k + 2, self._height):
            first[i], second[i] = upper * a[i] + across * b[i], across * a[i] + lower * b[i]
        self.negatives += 1 if determinant < 0 else 2 if d < 0 else 0
        self.least_pivot = min(self.least_pivot, 1 / max(fabs(upper), fabs(lower), fabs(across)))
        self._record(k + 2, upper, 0.0)
        self._record(k + 2, lower, across)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _take_zero(self) -> cython.void:
        """Pass over the next column, once the updates that are due have been applied."""
        self._apply_updates(self._next + 1)
        self.zeros += 1
        self.least_pivot = 0.0
        self._record(self._height, 0.0, 0.0)
        self._applied = self._next

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _record(
        self, start: cython.Py_ssize_t, inverse: cython.double, coupling: cython.double
    ) -> cython.void:
        """Store the next column of L from row `start`, and D⁻¹'s entries on and left of it."""
        row = cython.cast(cython.p_int, self._rows.start)
        multiplier = cython.cast(cython.p_double, self._multipliers.start)
        column, index = self._front + self._next * self._height, self._index
        entries: cython.Py_ssize_t = self.entries
        k = self._done
        for i in range(start, self._height):
            value = column[i]
            row[entries], multiplier[entries] = index[i], value
            entries += value != 0
        self._pivot[k], self._inverse[k], self._coupling[k] = index[self._next], inverse, coupling
        self._column_start[k + 1] = cython.cast(cython.int, entries)
        self.entries, self._done = entries, k + 1
        self._next += 1
