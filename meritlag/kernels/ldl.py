"""A multifrontal LDL' with 1-by-1 and 2-by-2 threshold pivots, on a tree that is analysed once.

Duff and Reid, "The multifrontal solution of indefinite sparse symmetric linear equations". A column
with no fit pivot in its front is delayed to the parent. Nothing carries over between two calls.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    new_doubles,
    readable,
    release_gil,
    resume_gil,
    writable,
)
from cython.cimports.meritlag.kernels.factors import Factors, Front, Store

from meritlag.kernels.assembly_tree import AssemblyTree
from meritlag.kernels.dense_front import DenseFront
from meritlag.kernels.sparse_front import SparseFront


@cython.final
@cython.cclass
class Ldl:
    """Factors SAS, for a diagonal scaling S. `solve` applies the inverse of A."""

    factors = cython.declare(Factors, visibility="readonly")  # type: Any

    _given: cython.Py_ssize_t
    _fronts: cython.Py_ssize_t
    _n: cython.Py_ssize_t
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
    _column: cython.p_int
    _links: cython.p_ulonglong
    # Blocks that wait for their parent: lower triangles, with their delayed columns first.
    _stack: Store
    _stack_top: cython.Py_ssize_t
    _stacked_rows: cython.Py_ssize_t
    _depth: cython.Py_ssize_t
    _stacked: cython.p_int
    _passed: cython.p_int
    _received: cython.p_int
    _delayed: cython.p_int
    _delayed_top: cython.Py_ssize_t
    _target: cython.p_int
    _sparse: Front
    _dense: Front

    def __cinit__(self, rows: Any, columns: Any, order: Any, n: cython.Py_ssize_t = 0) -> None:
        """Take the positions of the entries. Those on the diagonal are ignored.

        For `may_stop`, the block of the rows from n on must have no positive eigenvalue.
        """
        tree = AssemblyTree(rows, columns, order)
        size: cython.Py_ssize_t = len(tree.order)
        fronts: cython.Py_ssize_t = len(tree.parent)
        self.factors = Factors()
        self.factors.prepare(size)
        self._given, self._fronts, self._n = len(rows), fronts, n
        kept: Factors = self.factors
        self._order, self._first = kept.hold(tree.order), kept.hold(tree.first)
        self._parent, self._border_start = kept.hold(tree.parent), kept.hold(tree.border_start)
        self._border, self._relative = kept.hold(tree.border), kept.hold(tree.relative)
        self._entry_start, self._source = kept.hold(tree.entry_start), kept.hold(tree.source)
        self._place, self._column = kept.hold(tree.place), kept.hold(tree.column)
        self._stacked = kept.hold(np.zeros(3 * fronts + 2 * size, np.intc))
        self._passed, self._received = self._stacked + fronts, self._stacked + 2 * fronts
        self._delayed = self._stacked + 3 * fronts
        self._target = self._delayed + size
        self._stack, self._sparse, self._dense = Store(), SparseFront(kept), DenseFront(kept)
        self._links = cython.cast(cython.p_ulonglong, kept.hold(np.zeros(2 * size, np.intc)))
        self._link()

    def __init__(self, rows: Any, columns: Any, order: Any, n: int = 0):
        """The work is in `__cinit__`, which runs exactly once."""

    @cython.cfunc
    def _link(self) -> cython.void:
        """Give each column of a sparse front a bit for each of its own entries."""
        one: cython.ulonglong = 1
        for k in range(self._fronts):
            links, own = self._links + self._first[k], self._first[k + 1] - self._first[k]
            if self._rows_of(k) <= 64:
                for e in range(self._entry_start[k], self._entry_start[k + 1]):
                    links[self._column[e]] |= one << self._place[e]
                    if self._place[e] < own:
                        links[self._place[e]] |= one << self._column[e]

    def factor(
        self,
        values: Any,
        diagonal: Any,
        scale: Any,
        most_growth: cython.double,
        spare: cython.Py_ssize_t,
        may_stop: cython.bint = False,
    ) -> None:
        """Delay a column rather than let a multiplier pass `most_growth`.

        A front takes in as many delayed columns as it has rows, and `spare` more. Further ones
        could find no partner there, so their pivots are taken as they are.

        If it `may_stop`, it ends without factors once fewer than n eigenvalues can be positive, and
        `negatives` is then one more than the rows from n on.
        """
        values, diagonal, scale = as_doubles(values), as_doubles(diagonal), as_doubles(scale)
        given, own = readable(values, self._given), readable(diagonal, self.factors.size)
        scales = readable(scale, self.factors.size)
        spare = min(max(spare, 0), self.factors.size)
        self.factors.claim(False)
        state = release_gil(10.0 * (self.factors.size + self._given))
        memcpy(self.factors.scale, scales, self.factors.size * cython.sizeof(cython.double))
        fits = self._factor(given, own, most_growth, spare, may_stop)
        resume_gil(state)
        self.factors.busy = False
        if not fits or self._dense.error is not None:
            error, self._dense.error, self.factors.done = self._dense.error, None, -1
            raise error or MemoryError("The factors of the KKT matrix do not fit in memory.")

    def solve(self, rhs: Any) -> Any:
        rhs, solution = as_doubles(rhs), new_doubles(self.factors.size)
        given, x = readable(rhs, self.factors.size), writable(solution, self.factors.size)
        self.factors.claim(True)
        state = release_gil(self.factors.size + 2.0 * self.factors.entries)
        self.factors.substitute(given, x)
        resume_gil(state)
        self.factors.busy = False
        return solution

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _factor(
        self,
        values: cython.p_double,
        diagonal: cython.p_double,
        most_growth: cython.double,
        spare: cython.Py_ssize_t,
        may_stop: cython.bint,
    ) -> cython.bint:
        self.factors.clear()
        self._stack_top = self._delayed_top = self._depth = self._stacked_rows = 0
        lower_rows: cython.Py_ssize_t = 0
        memset(self._received, 0, self._fronts * cython.sizeof(cython.int))
        for k in range(self._fronts):
            if self._received[k] + self._rows_of(k) <= 64:
                if not self._assemble(self._sparse, k, values, diagonal):
                    return False
                self._eliminate(self._sparse, k, most_growth, spare)
            else:
                if not self._assemble(self._dense, k, values, diagonal):
                    return False
                self._eliminate(self._dense, k, most_growth, spare)
            # Each lower row that no front has touched yet adds an eigenvalue of at most 0.
            for position in range(self._first[k], self._first[k + 1]):
                lower_rows += self._order[position] >= self._n
            if may_stop and self.factors.negatives > lower_rows + self._stacked_rows:
                self.factors.negatives, self.factors.done = self.factors.size - self._n + 1, -1
                break
        return True

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _rows_of(self, k: cython.Py_ssize_t) -> cython.Py_ssize_t:
        own = self._first[k + 1] - self._first[k]
        return own + self._border_start[k + 1] - self._border_start[k]

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _assemble(
        self, front: Front, k: cython.Py_ssize_t, values: cython.p_double, diagonal: cython.p_double
    ) -> cython.bint:
        """Open the front, with its delayed columns first, and say whether there is room."""
        received: cython.Py_ssize_t = self._received[k]
        own: cython.Py_ssize_t = self._first[k + 1] - self._first[k]
        height, scale = received + self._rows_of(k), self.factors.scale
        stacked = self._stack_top + height * (height + 1) // 2
        if not (
            height < 0x1000000
            and self.factors.holds((received + own) * height)
            and self._stack.holds(cython.sizeof(cython.double) * stacked)
            and front.open(height, received + own)
        ):
            return False
        index, offset = front.index + received, front.offset + received
        entries, links = front.values + received, front.links
        order, border = self._order + self._first[k], self._border + self._border_start[k]
        for j in range(own):
            index[j], unit = order[j], scale[order[j]]
            entries[offset[j] + j] = diagonal[order[j]] * unit * unit
        for j in range(own, height - received):
            index[j] = border[j - own]
        source, place, column = self._source, self._place, self._column
        for e in range(self._entry_start[k], self._entry_start[k + 1]):
            i, j, value = place[e], column[e], values[source[e]]
            entries[offset[j] + i] += value * scale[index[j]] * scale[index[i]]
        if links:
            for j in range(own):
                links[received + j] = self._links[self._first[k] + j] << received
        self._add_children(front, k)
        return True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _add_children(self, front: Front, k: cython.Py_ssize_t) -> cython.void:
        target, received, links = self._target, self._received[k], front.links
        filled: cython.int = 0
        while self._depth > 0 and self._parent[self._stacked[self._depth - 1]] == k:
            self._depth -= 1
            child = self._stacked[self._depth]
            passed, relative = self._passed[child], self._relative + self._border_start[child]
            size: cython.Py_ssize_t = (
                passed + self._border_start[child + 1] - self._border_start[child]
            )
            self._delayed_top -= passed
            self._stacked_rows -= size
            for i in range(passed):
                target[i], front.index[filled] = filled, self._delayed[self._delayed_top + i]
                filled += 1
            for i in range(passed, size):
                target[i] = received + relative[i - passed]
            self._stack_top -= size * (size + 1) // 2
            block = cython.cast(cython.p_double, self._stack.start) + self._stack_top
            if links:
                clique: cython.ulonglong = 0
                for i in range(size):
                    clique |= cython.cast(cython.ulonglong, 1) << target[i]
                for i in range(size):
                    links[target[i]] |= clique
            for j in range(size):
                column = front.values + front.offset[target[j]]
                for i in range(j, size):
                    column[target[i]] += block[i]
                block += size - j - 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _eliminate(
        self,
        front: Front,
        k: cython.Py_ssize_t,
        most_growth: cython.double,
        spare: cython.Py_ssize_t,
    ) -> cython.void:
        """Take the front's pivots, and put what remains on the stack."""
        parent = self._parent[k]
        partners: cython.Py_ssize_t = 0 if parent < 0 else self._rows_of(parent)
        room: cython.Py_ssize_t = 0 if parent < 0 else partners + spare - self._received[parent]
        front.eliminate(most_growth, 0)
        if front.left > room:
            front.eliminate(INFINITY, max(room, 0))
        # What is left is a block of zeros. With more columns than partners it is singular.
        while front.left > max(room + partners, 0):
            front.take_zero()
        if parent < 0:
            return
        block = cython.cast(cython.p_double, self._stack.start) + self._stack_top
        front.pass_on(block, self._delayed + self._delayed_top)
        size = front.left + front.height - front.summed
        self._stack_top += size * (size + 1) // 2
        self._delayed_top += front.left
        self._stacked_rows += size
        self._passed[k] = cython.cast(cython.int, front.left)
        self._received[parent] += self._passed[k]
        self._stacked[self._depth] = cython.cast(cython.int, k)
        self._depth += 1
