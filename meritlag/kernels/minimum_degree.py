"""An order of pivots that keeps the factors sparse.

Amestoy, Davis and Duff, "An approximate minimum degree ordering algorithm". A pivot leaves behind
an element: the list of the variables that its elimination has joined to one another.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.stdlib import calloc, free, realloc
from cython.cimports.meritlag.kernels.buffers import (
    checked_indices,
    integers,
    length,
    release_gil,
    resume_gil,
)

MOST_CELLS = cython.declare(cython.Py_ssize_t, 2**31 - 2)

# A variable lists its `elements` and then its other neighbours, in `count` cells from `start`. An
# element lists its variables, and has a count of 0 once another has absorbed it. `weight` is the
# number of rows that a variable stands for: negated within the newest element, and 0 for the dead.
_Node = cython.struct(
    start=cython.int,
    count=cython.int,
    elements=cython.int,
    weight=cython.int,
    degree=cython.int,
    stamp=cython.int,
    after=cython.int,  # in the list of one degree, or of one hash
    before=cython.int,  # there; but in the newest element the hash, and for an older its outside
)


@cython.final
@cython.cclass
class _Elimination:
    size: cython.int
    left: cython.int
    lowest: cython.int
    stamp: cython.int
    used: cython.Py_ssize_t
    room: cython.Py_ssize_t
    nodes: cython.pointer[_Node]
    cells: cython.p_int
    of_degree: cython.p_int
    of_hash: cython.p_int
    ring: cython.p_int  # rows that are eliminated together, as a cycle

    def __dealloc__(self) -> None:
        free(self.nodes)
        free(self.cells)
        free(self.of_degree)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def reserve(self, cells: cython.Py_ssize_t) -> cython.bint:
        """Dead lists are never reclaimed: all elements together are smaller than the factors."""
        if self.used + cells > self.room:
            room = min(2 * self.used + cells, MOST_CELLS)
            if self.used + cells > room:
                return False
            moved = realloc(self.cells, room * cython.sizeof(cython.int))
            if moved == cython.NULL:
                return False
            self.cells, self.room = cython.cast(cython.p_int, moved), room
        return True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def connect(
        self, row: cython.p_int, column: cython.p_int, entries: cython.Py_ssize_t
    ) -> cython.bint:
        """List each row's neighbours, once each."""
        size: cython.Py_ssize_t = self.size
        self.nodes = cython.cast(cython.pointer(_Node), calloc(size + 1, cython.sizeof(_Node)))
        self.of_degree = cython.cast(cython.p_int, calloc(3 * size + 1, cython.sizeof(cython.int)))
        if not (self.nodes and self.of_degree and self.reserve(2 * entries + 2 * size + 1)):
            return False
        self.of_hash, self.ring = self.of_degree + size, self.of_degree + 2 * size
        nodes, cells = self.nodes, self.cells
        for e in range(entries):
            nodes[row[e]].degree += 1
            nodes[column[e]].degree += 1
        i: cython.int
        for i in range(self.size):
            nodes[i].start, nodes[i].stamp = cython.cast(cython.int, self.used), -1
            self.of_degree[i], self.of_hash[i], self.ring[i] = -1, -1, i
            self.used += nodes[i].degree
        for e in range(entries):
            one, other = nodes + row[e], nodes + column[e]
            cells[one.start + one.count] = column[e]
            one.count += 1
            cells[other.start + other.count] = row[e]
            other.count += 1
        for i in range(self.size):
            own, nodes[i].stamp, nodes[i].count = cells + nodes[i].start, i, 0
            for k in range(nodes[i].degree):
                if nodes[own[k]].stamp != i:
                    nodes[own[k]].stamp, own[nodes[i].count] = i, own[k]
                    nodes[i].count += 1
        self.stamp = self.size
        return True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def run(self, dense: cython.double, order: cython.p_int) -> cython.bint:
        nodes = self.nodes
        i: cython.int
        for i in range(self.size):
            nodes[i].weight = nodes[i].count <= dense
            self.left += nodes[i].weight
        postponed = self.left
        for i in range(self.size):
            if not nodes[i].weight:
                order[postponed] = i
                postponed += 1
                continue
            nodes[i].degree = 0
            for k in range(nodes[i].start, nodes[i].start + nodes[i].count):
                nodes[i].degree += nodes[self.cells[k]].weight
            self.enlist(i)
        while self.left:
            while self.of_degree[self.lowest] < 0:
                self.lowest += 1
            pivot = self.of_degree[self.lowest]
            if not self.reserve(self.size):  # which also keeps `stamp` from overflowing
                return False
            self.gather(pivot)
            self.measure_outsides(pivot)
            self.update_neighbours(pivot)
            self.merge_twins(pivot)
            self.close(pivot)
            i = pivot
            while True:
                order[0], i = i, self.ring[i]
                order += 1
                if i == pivot:
                    break
        return True

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def enlist(self, i: cython.int) -> cython.void:
        node = self.nodes + i
        node.before, node.after = -1, self.of_degree[node.degree]
        if node.after >= 0:
            self.nodes[node.after].before = i
        self.of_degree[node.degree], self.lowest = i, min(self.lowest, node.degree)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def delist(self, node: cython.pointer[_Node]) -> cython.void:
        if node.after >= 0:
            self.nodes[node.after].before = node.before
        if node.before >= 0:
            self.nodes[node.before].after = node.after
        else:
            self.of_degree[node.degree] = node.after

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def absorb(self, i: cython.int, into: cython.int) -> cython.void:
        """Eliminate variable i whenever the other one is."""
        self.ring[i], self.ring[into] = self.ring[into], self.ring[i]
        self.nodes[i].weight = 0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def gather(self, pivot: cython.int) -> cython.void:
        """Turn the pivot into the element of all its neighbours, in place of its own elements."""
        nodes, cells, new = self.nodes, self.cells, self.nodes + pivot
        self.delist(new)
        self.left -= new.weight
        new.weight = new.degree = 0
        members = cells + self.used
        count: cython.int = 0
        for k in range(new.elements + 1):
            if k < new.elements:
                old = nodes + cells[new.start + k]
                start, end, old.count = old.start, old.start + old.count, 0
            else:
                start, end = new.start + k, new.start + new.count
            for cell in range(start, end):
                node = nodes + cells[cell]
                if node.weight > 0:
                    self.delist(node)
                    new.degree += node.weight
                    node.weight, members[count] = -node.weight, cells[cell]
                    count += 1
        new.start, new.count = cython.cast(cython.int, self.used), count

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def measure_outsides(self, pivot: cython.int) -> cython.void:
        """Find how much of each element that meets the new one lies outside it."""
        nodes, cells, new = self.nodes, self.cells, self.nodes + pivot
        stamp = -2 - pivot
        for member in range(new.start, new.start + new.count):
            node = nodes + cells[member]
            weight = node.weight
            for cell in range(node.start, node.start + node.elements):
                old = nodes + cells[cell]
                old.before = (old.before if old.stamp == stamp else old.degree) + weight
                old.stamp = stamp

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def update_neighbours(self, pivot: cython.int) -> cython.void:
        """Prune each member's list, bound its degree outside the new element, and hash it."""
        nodes, cells, new = self.nodes, self.cells, self.nodes + pivot
        for member in range(new.start, new.start + new.count):
            i = cells[member]
            node, own = nodes + i, cells + nodes[i].start
            outside: cython.Py_ssize_t = 0
            key: cython.uint = 0
            kept: cython.int = 0
            for k in range(node.elements):
                old = nodes + own[k]
                if old.count and old.before:
                    outside += old.before
                    key += own[k]
                    own[kept] = own[k]
                    kept += 1
                else:
                    old.count = 0
            elements = kept
            for k in range(node.elements, node.count):
                if nodes[own[k]].weight > 0:
                    outside += nodes[own[k]].weight
                    key += own[k]
                    own[kept] = own[k]
                    kept += 1
            if not kept:
                new.degree += node.weight
                self.left += node.weight
                self.absorb(i, pivot)
                continue
            # There is room, since the pivot or one of its elements has left the list.
            own[kept] = own[elements]
            own[elements] = own[0]
            own[0], node.elements, node.count = pivot, elements + 1, kept + 1
            node.degree = cython.cast(cython.int, min(node.degree, outside))
            # As few buckets as members would collide, and as many as rows would miss the cache.
            node.before = key % cython.cast(cython.uint, min(self.size, 4 * new.count + 61))
            node.after, self.of_hash[node.before] = self.of_hash[node.before], i

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def merge_twins(self, pivot: cython.int) -> cython.void:
        """Members with the same list become one variable."""
        nodes, cells, new = self.nodes, self.cells, self.nodes + pivot
        for member in range(new.start, new.start + new.count):
            if not nodes[cells[member]].weight:
                continue
            bucket = self.of_hash + nodes[cells[member]].before
            i, bucket[0] = bucket[0], -1
            while i >= 0 and nodes[i].after >= 0:
                node, link = nodes + i, cython.address(nodes[i].after)
                marked: cython.bint = False
                while link[0] >= 0:
                    other = nodes + link[0]
                    same: cython.bint = other.count == node.count
                    if same and not marked:
                        marked, self.stamp = True, self.stamp + 1
                        for k in range(1, node.count):
                            nodes[cells[node.start + k]].stamp = self.stamp
                    k = 1
                    while same and k < other.count:
                        same = nodes[cells[other.start + k]].stamp == self.stamp
                        k += 1
                    if same:
                        node.weight += other.weight
                        self.absorb(link[0], i)
                        link[0] = other.after
                    else:
                        link = cython.address(other.after)
                i = node.after

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def close(self, pivot: cython.int) -> cython.void:
        """Give the members that remain their degrees, and keep only them in the element."""
        new, members = self.nodes + pivot, self.cells + self.used
        kept: cython.int = 0
        for k in range(new.count):
            node = self.nodes + members[k]
            if node.weight:
                node.weight = -node.weight
                node.degree = min(node.degree, self.left - new.degree) + new.degree - node.weight
                self.enlist(members[k])
                members[kept] = members[k]
                kept += 1
        new.count = kept
        self.used += kept


def minimum_degree_order(rows: Any, columns: Any, size: cython.int, dense: cython.double) -> Any:
    """Order a symmetric pattern, given by either triangle. Rows longer than `dense` come last."""
    rows, columns = checked_indices(rows, size), checked_indices(columns, size)
    entries, order = length(rows), np.empty(size, np.intc)
    row, column, out = (
        integers(rows, length(columns)),
        integers(columns, entries),
        integers(order, 0),
    )
    elimination = _Elimination()
    elimination.size = size
    state = release_gil(10.0 * entries)
    fits = elimination.connect(row, column, entries) and elimination.run(dense, out)
    resume_gil(state)
    if not fits:
        raise MemoryError("The factors of the KKT matrix do not fit in memory.")
    return order
