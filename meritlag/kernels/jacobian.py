"""Sparse Jacobians of a graph, as new nodes of it. A Hessian is the Jacobian of a gradient.

One reverse sweep eliminates each node that serves a single output or shared node, which leaves
a small graph of weighted edges. Sparse vectors then cross that graph, forward or backward.
Griewank and Walther, "Evaluating Derivatives", call these steps preaccumulation and sparse modes.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.cpython.mem import PyMem_Free, PyMem_Realloc
from cython.cimports.libc.limits import INT_MAX
from cython.cimports.libc.math import isfinite
from cython.cimports.meritlag.kernels.buffers import (
    checked_indices,
    integers,
    largest_index,
    length,
    new_integers,
)
from cython.cimports.meritlag.kernels.graph import ONE, ZERO, Graph
from cython.cimports.meritlag.kernels.operations import Op
from cython.cimports.meritlag.kernels.slopes import only_if, plus, slope, times, unsigned_node

# What the reverse sweep knows of a node. Its latest `user` has `weight` in it; `vertex` is nonzero
# if it has other users too; the outputs depend on it only where `condition` holds.
_Use = cython.struct(user=cython.int, weight=cython.int, vertex=cython.int, condition=cython.int)
CONSTANT = cython.declare(cython.int, -2)
UNUSED = cython.declare(cython.int, -1)


@cython.final
@cython.cclass
class _List:
    """C ints, with room made on request."""

    items: cython.p_int
    size: cython.Py_ssize_t
    _room: cython.Py_ssize_t

    def __dealloc__(self) -> None:
        PyMem_Free(self.items)

    @cython.cfunc
    @cython.exceptval(-1, check=False)
    def make_room(self, more: cython.Py_ssize_t) -> cython.int:
        if self.size + more > self._room:
            if self.size + more > INT_MAX:
                raise MemoryError("The derivatives have too many entries.")
            room = min(2 * (self.size + more), INT_MAX)
            moved = PyMem_Realloc(self.items, room * cython.sizeof(cython.int))
            if moved == cython.NULL:
                raise MemoryError
            self.items, self._room = cython.cast(cython.p_int, moved), room
        return 0


@cython.final
@cython.cclass
class Jacobian:
    """The slopes of some nodes in one block of inputs, or with `upper` those of that triangle.

    Vertices are numbered: first the outputs, then the inputs, then the shared nodes, users first.
    """

    edges = cython.declare(cython.Py_ssize_t, visibility="readonly")  # type: int
    _graph: Graph
    _edges: _List  # triples (user, operand, weight)
    _rows: cython.int
    _columns: cython.int
    _vertices: cython.int
    _upper: cython.bint
    _by_side: list

    def __init__(self, graph: Graph, outputs: Any, block: int, upper: bool = False):
        inputs = graph.inputs[range(len(graph.inputs))[block]]
        outputs = checked_indices(outputs, graph.size)
        self._graph, self._edges, self._upper = graph, _List(), upper
        self._rows, self._columns = length(outputs), len(inputs)
        self._by_side = [None, None]
        self._eliminate(outputs, inputs.start, max(inputs.stop, largest_index(outputs) + 1))
        self.edges = self._edges.size // 3

    @cython.cfunc
    @cython.exceptval(-1, check=False)
    def _eliminate(self, outputs: Any, first: cython.int, end: cython.int) -> cython.int:
        graph = self._graph
        held = np.zeros((end, 4), np.intc)
        uses = cython.cast(cython.pointer(_Use), integers(held, 0))
        v: cython.int
        for v in range(end):
            node = graph.nodes[v]
            if node.op <= Op.INPUT:
                varies = first <= v < first + self._columns
            elif Op.SIGN <= node.op <= Op.OR:
                varies = False
            else:
                varies = uses[node.b].user == UNUSED and node.op != Op.COPYSIGN
                varies |= uses[node.a].user == UNUSED and node.op != Op.IF_ELSE_ZERO
            uses[v].user = UNUSED if varies else CONSTANT
        rows = integers(outputs, self._rows)
        for v in range(self._rows):
            self._pass_on(uses, rows[v], v, ONE, ONE)

        self._vertices = self._rows + self._columns
        for v in range(end - 1, first - 1, -1):
            use = uses[v]
            if use.user < 0:
                continue
            node = graph.nodes[v]
            if node.op == Op.INPUT:
                self._add_edge(use.user, v, use.weight)
                uses[v].vertex = self._rows + v - first
                continue
            if use.vertex:
                self._add_edge(use.user, v, use.weight)
                uses[v].vertex = use.user = self._vertices
                use.weight = ONE
                self._vertices += 1
            if node.op == Op.IF_ELSE_ZERO:
                both = node.a if use.condition == ONE else graph.node(Op.AND, use.condition, node.a)
                self._pass_on(uses, node.b, use.user, only_if(graph, node.a, use.weight), both)
                continue
            for side in range(1 if node.op <= Op.NOT else 2):
                operand = node.b if side else node.a
                if uses[operand].user != CONSTANT:
                    weight = self._chain(use.weight, slope(graph, v, side), use.condition)
                    self._pass_on(uses, operand, use.user, weight, use.condition)
        for k in range(1, self._edges.size, 3):
            self._edges.items[k] = uses[self._edges.items[k]].vertex
        return 0

    @cython.cfunc
    @cython.exceptval(-2147483647, check=True)
    def _chain(self, weight: cython.int, factor: cython.int, condition: cython.int) -> cython.int:
        """Return the weight times a slope, whose NaN in a branch not taken must not get out."""
        graph = self._graph
        weight = times(graph, weight, factor)
        if condition == ONE:
            return weight
        if graph.nodes[abs(factor)].op == Op.CONST and isfinite(graph.value(abs(factor))):
            return weight
        return only_if(graph, condition, weight)

    @cython.cfunc
    @cython.exceptval(-1, check=False)
    def _pass_on(
        self,
        uses: cython.pointer[_Use],
        v: cython.int,
        user: cython.int,
        weight: cython.int,
        condition: cython.int,
    ) -> cython.int:
        use = uses + v
        if use.user == CONSTANT or weight == ZERO:
            return 0
        if use.user == UNUSED or condition == ONE:
            use.condition = condition
        elif use.condition not in (ONE, condition):
            use.condition = self._graph.node(Op.OR, use.condition, condition)
        if use.user == user:
            weight = plus(self._graph, use.weight, weight)
        elif use.user != UNUSED:
            self._add_edge(use.user, v, use.weight)
            use.vertex = 1
        use.user, use.weight = user, weight
        return 0

    @cython.cfunc
    @cython.exceptval(-1, check=False)
    def _add_edge(self, user: cython.int, v: cython.int, weight: cython.int) -> cython.int:
        self._edges.make_room(3)
        edge = self._edges.items + self._edges.size
        edge[0], edge[1], edge[2] = user, v, weight
        self._edges.size += 3
        return 0

    @cython.cfunc
    def _incoming(self, side: cython.int) -> Any:
        """Return the edges by user (side 0) or by operand: starts, pairs (other end, weight)."""
        if self._by_side[side] is None:
            held = np.zeros(self._vertices + 2, np.intc), np.empty(2 * self.edges, np.intc)
            starts, pairs, edge = integers(held[0], 0), integers(held[1], 0), self._edges.items
            for k in range(self.edges):
                starts[edge[3 * k + side] + 2] += 1
            for k in range(self._vertices):
                starts[k + 2] += starts[k + 1]
            for k in range(self.edges):
                place = pairs + 2 * cython.cast(cython.Py_ssize_t, starts[edge[3 * k + side] + 1])
                place[0], place[1] = edge[3 * k + 1 - side], edge[3 * k + 2]
                starts[edge[3 * k + side] + 1] += 1
            self._by_side[side] = held
        return self._by_side[side]

    def cost(self, backward: bool, most_products: float, most_entries: float) -> int | None:
        """Return the number of products in a sweep, or None as soon as it passes a limit."""
        return self._sweep(backward, most_products, most_entries, False, 0)

    def rows_longer_than(self, longest: int) -> Any:
        """Return a mask of those rows of the whole matrix, for at most that many steps an edge."""
        return self._sweep(False, np.inf, np.inf, False, longest + 1) > longest

    def entries(self, backward: bool) -> tuple[Any, Any, Any]:
        """Add the entries to the graph, and return their rows, columns and nodes."""
        sinks, labels, nodes = self._sweep(backward, np.inf, np.inf, True, 0)
        return (labels, sinks, nodes) if backward else (sinks, labels, nodes)

    @cython.cfunc
    def _sweep(
        self,
        backward: cython.bint,
        most_products: cython.double,
        most_entries: cython.double,
        build: cython.bint,
        cut_at: cython.int,
    ) -> Any:
        """Give each vertex the sum of its neighbours' sparse vectors, times the edges' weights.

        With `cut_at`, no vector grows past that length, and the sinks' lengths are returned.
        """
        graph, shared = self._graph, self._vertices - self._rows - self._columns
        sources: cython.int = self._rows if backward else self._columns
        sinks: cython.int = self._columns if backward else self._rows
        first_source: cython.int = 0 if backward else self._rows
        first_sink: cython.int = self._rows if backward else 0
        incoming = self._incoming(backward)
        starts, pairs = integers(incoming[0], 0), integers(incoming[1], 0)
        held = np.zeros((self._vertices, 2), np.intc), new_integers(sources)
        spans, places = integers(held[0], 0), integers(held[1], 0)
        labels, values = _List(), _List()
        labels.make_room(sources + 1)
        values.make_room(sources + 1)
        for k in range(sources):
            labels.items[k], values.items[k], places[k] = k, ONE, -1
            spans[2 * (first_source + k)], spans[2 * (first_source + k) + 1] = k, k + 1
        labels.size = values.size = sources

        products: cython.longlong = 0
        entries: cython.Py_ssize_t = 0
        for turn in range(shared + sinks):
            lowest: cython.Py_ssize_t = 0
            highest: cython.Py_ssize_t = sources
            if turn >= shared:
                vertex = first_sink + turn - shared
                if self._upper and not cut_at and backward:
                    highest = turn - shared
                elif self._upper and not cut_at:
                    lowest = turn - shared
            else:
                vertex = self._vertices - (shared - turn if backward else 1 + turn)
            start = labels.size
            for edge in range(starts[vertex], starts[vertex + 1]):
                weight = pairs[2 * edge + 1]
                begin, end = spans[2 * pairs[2 * edge]], spans[2 * pairs[2 * edge] + 1]
                products += end - begin
                if products > most_products:
                    return None
                labels.make_room(end - begin)
                if build:
                    values.size = labels.size
                    values.make_room(end - begin)
                for k in range(begin, end):
                    label = labels.items[k]
                    if cut_at and labels.size - start == cut_at:
                        break
                    if not lowest <= label <= highest:
                        continue
                    if places[label] < start:
                        places[label], labels.items[labels.size] = labels.size, label
                        if build:
                            values.items[labels.size] = times(graph, weight, values.items[k])
                        labels.size += 1
                    elif build:
                        term = times(graph, weight, values.items[k])
                        values.items[places[label]] = plus(graph, values.items[places[label]], term)
            spans[2 * vertex], spans[2 * vertex + 1] = start, labels.size
            entries += labels.size - start if turn >= shared else 0
            if entries > most_entries:
                return None
        if cut_at:
            return np.diff(held[0][first_sink : first_sink + sinks])[:, 0]
        if not build:
            return products

        found, start = (
            (new_integers(entries), new_integers(entries), new_integers(entries)),
            labels.size - entries,
        )
        of_sink, of_label, nodes = (
            integers(found[0], 0),
            integers(found[1], 0),
            integers(found[2], 0),
        )
        for sink in range(sinks):
            for k in range(spans[2 * (first_sink + sink)], spans[2 * (first_sink + sink) + 1]):
                of_sink[k - start], of_label[k - start] = sink, labels.items[k]
                nodes[k - start] = unsigned_node(graph, values.items[k])
        return found
