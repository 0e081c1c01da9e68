"""Nodes of a graph, scheduled once into batches of one operation, and then run many times.

Results are bit for bit those of doing each operation on its own.
"""

from time import perf_counter
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.float import DBL_MAX
from cython.cimports.libc.math import fabs
from cython.cimports.libc.string import memcmp, memmove, memset
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    checked_indices,
    integers,
    largest_index,
    length,
    new_integers,
    readable,
    release_gil,
    resume_gil,
    taken,
    writable,
)
from cython.cimports.meritlag.kernels.graph import ONE, Graph, Node
from cython.cimports.meritlag.kernels.operations import Op, run_batches

# Operations that are sorted together. More make longer batches, fewer stay in the cache.
WINDOW = cython.declare(cython.int, 16384)

# What scheduling knows of a node: its users, up to two; the last block of inputs that it depends
# on; the operation that it runs as, which is INSIDE for a product within a sum; its depth.
INSIDE = cython.declare(cython.uchar, Op.COUNT)
_Plan = cython.struct(users=cython.uchar, block=cython.uchar, op=cython.uchar, depth=cython.int)


@cython.final
@cython.cclass
class Memory:
    """The inputs of a graph, and what its programs have computed from them.

    Block 0 is for parameters: what depends on no other is computed only when they change.
    """

    graph: Graph
    work: Any
    size: cython.int
    starts: cython.int[9]
    changes: cython.longlong[8]  # how often each block, or one before it, has changed
    blocks: cython.int

    def __init__(self, graph: Graph):
        if self.graph is not None or not 0 < len(graph.inputs) <= 8:
            raise ValueError("A memory is made once, for one to eight blocks of inputs.")
        self.work, self.size = np.zeros(graph.leaves), graph.leaves
        writable(self.work, ONE + 1)[ONE] = 1
        self.graph, self.blocks = graph, len(graph.inputs)
        for block, inputs in enumerate(graph.inputs):
            self.starts[block], self.starts[block + 1] = inputs.start, inputs.stop

    @cython.cfunc
    @cython.exceptval(-1, check=False)
    def _store(
        self, block: cython.int, given: cython.p_double, size: cython.Py_ssize_t
    ) -> cython.int:
        if not 0 <= block < self.blocks:
            raise IndexError(f"There is no block {block} of inputs.")
        expected = self.starts[block + 1] - self.starts[block]
        if size != expected:
            raise ValueError(f"Expected {expected} entries, but got {size}.")
        held = writable(self.work, 0) + self.starts[block]
        if memcmp(held, given, 8 * size):
            memmove(held, given, 8 * size)
            for later in range(block, self.blocks):
                self.changes[later] += 1
        return 0

    @cython.ccall
    def load(self, block: cython.int, values: Any) -> None:
        if isinstance(values, float):
            number: cython.double = values
            self._store(block, cython.address(number), 1)
            return
        values = as_doubles(values)
        self._store(block, readable(values, 0), length(values))


@cython.final
@cython.cclass
class _Stage:
    """Operations that are run again when a block up to `block` has changed."""

    batches: Any
    operands: Any
    count: cython.int
    size: cython.int
    first: cython.int
    block: cython.int
    seen: cython.longlong

    @cython.cfunc
    @cython.exceptval(-1, check=False)
    def refresh(self, memory: Memory) -> cython.int:
        changes = memory.changes[self.block]
        if self.size and self.seen != changes:
            work = memory.work  # held, since a new program replaces it
            w = writable(work, self.first + self.size)
            batches, operands = integers(self.batches, 0), integers(self.operands, 0)
            state = release_gil(self.size)
            run_batches(self.count, batches, operands, w, w + self.first)
            resume_gil(state)
            self.seen = changes
        return 0


@cython.final
@cython.cclass
class Program:
    """Computes `outputs` into `results`, and reuses what `base` has computed at the same inputs."""

    results = cython.declare(object, visibility="readonly")  # type: Any
    first = cython.declare(cython.double, visibility="readonly")  # type: float
    """Of the results."""
    operations = cython.declare(cython.Py_ssize_t, visibility="readonly")  # type: int
    calls = cython.declare(cython.Py_ssize_t, visibility="public")  # type: int
    seconds = cython.declare(cython.double, visibility="public")  # type: float
    _memory: Memory
    _stages: list
    _places: Any  # of each node in the memory, or 0 if it has none; kept only for a base
    _blocks: bytearray
    _outputs: Any

    def __init__(self, memory: Memory, outputs: Any, base: Any = None, is_base: bool = False):
        if self._memory is not None or memory.graph is None:
            raise ValueError("A program is made once, in a memory that is ready.")
        graph = memory.graph
        outputs = checked_indices(outputs, graph.size)
        end: cython.int = max(graph.leaves, largest_index(outputs) + 1)
        earlier: Program = base
        if base is not None:
            if earlier._memory is not memory or earlier._places is None:
                raise ValueError("A base must have been made as one, in the same memory.")
            end = max(end, len(earlier._places))
        places, plans = new_integers(end), new_integers(2 * cython.cast(cython.Py_ssize_t, end))
        place, plan = integers(places, end), cython.cast(cython.pointer(_Plan), integers(plans, 0))
        if base is None:
            for v in range(graph.leaves):
                place[v] = v
            for block in range(memory.blocks):
                for v in range(memory.starts[block], memory.starts[block + 1]):
                    plan[v].block = block
        else:
            known = integers(earlier._places, 0)
            blocks: cython.p_uchar = earlier._blocks
            for v in range(length(earlier._places)):
                place[v], plan[v].block = known[v], blocks[v]
        stages = _schedule(memory, outputs, places, plans)
        self._stages = stages if base is None else earlier._stages + stages
        self.operations = sum([cython.cast(_Stage, stage).size for stage in stages])
        self._outputs, self.results = taken(places, outputs), np.zeros(length(outputs))
        if is_base:
            self._places, self._blocks = places, bytearray(end)
            blocks = self._blocks
            for v in range(end):
                blocks[v] = plan[v].block
        self._memory = memory

    def run(self, *inputs: Any) -> bool:
        """Load each pair of a block and its values, fill `results`, and say if all are finite."""
        if self._memory is None:
            raise ValueError("The program is not ready.")
        start: cython.double = perf_counter()
        for k in range(len(inputs) // 2):
            self._memory.load(inputs[2 * k], inputs[2 * k + 1])
        count = length(self._outputs)
        for stage in self._stages:
            cython.cast(_Stage, stage).refresh(self._memory)
        work = self._memory.work
        w, at, out = readable(work, 0), integers(self._outputs, 0), writable(self.results, count)
        finite: cython.int = 1
        state = release_gil(count)
        for k in range(count):
            value = w[at[k]]
            out[k] = value
            finite &= fabs(value) <= DBL_MAX
        resume_gil(state)
        self.first = out[0] if count else 0.0
        self.calls += 1
        self.seconds += cython.cast(cython.double, perf_counter()) - start
        return finite != 0


@cython.cfunc
def _schedule(memory: Memory, outputs: Any, all_places: Any, all_plans: Any) -> list:
    """Return stages for the parameters and for the rest, and give their nodes places."""
    graph, end = memory.graph, length(all_places)
    nodes, places = graph.nodes, integers(all_places, 0)
    plans = cython.cast(cython.pointer(_Plan), integers(all_plans, 0))
    wanted = integers(outputs, 0)
    for k in range(length(outputs)):
        plans[wanted[k]].users = 2
    needed: cython.int = 0
    for v in range(end - 1, graph.leaves - 1, -1):
        if plans[v].users and not places[v]:
            needed += 1
            if nodes[v].op != Op.CONST:
                plans[nodes[v].a].users = 2 if plans[nodes[v].a].users else 1
                plans[nodes[v].b].users = 2 if plans[nodes[v].b].users else 1

    lists = np.empty((3, needed), np.intc)
    constants = integers(lists, 0)
    fixed, moving = constants + needed, constants + 2 * needed
    counts = cython.declare(cython.int[3], [0, 0, 0])
    last_block: cython.int = 0
    for v in range(graph.leaves, end):
        if not plans[v].users or places[v]:
            continue
        if nodes[v].op == Op.CONST:
            constants[counts[0]] = v
            counts[0] += 1
            continue
        plans[v].block = max(plans[nodes[v].a].block, plans[nodes[v].b].block)
        plans[v].op = _fuse(nodes, plans, v)
        if plans[v].block:
            last_block = max(last_block, plans[v].block)
            moving[counts[2]] = v
            counts[2] += 1
        else:
            fixed[counts[1]] = v
            counts[1] += 1

    first: cython.int = memory.size
    for k in range(counts[0]):
        places[constants[k]] = first + k
    once = _stage(nodes, plans, places, fixed, counts[1], first + counts[0])
    always = _stage(nodes, plans, places, moving, counts[2], once.first + once.size)
    always.block = last_block
    work = np.zeros(always.first + always.size)
    w = writable(work, first)
    memmove(w, readable(memory.work, first), first * cython.sizeof(cython.double))
    for k in range(counts[0]):
        w[first + k] = graph.value(constants[k])
    memory.work, memory.size = work, len(work)
    return [once, always]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _fuse(nodes: cython.pointer[Node], plans: cython.pointer[_Plan], v: cython.int) -> cython.int:
    """Return what v runs as. A sum takes in the products that nothing else uses."""
    op, a, b = nodes[v].op, plans + nodes[v].a, plans + nodes[v].b
    if op not in (Op.ADD, Op.SUB):
        return op
    left = a.op == Op.MUL and a.users == 1 and (a.block > 0) == (plans[v].block > 0)
    right = b.op == Op.MUL and b.users == 1 and (b.block > 0) == (plans[v].block > 0)
    a.op, b.op = INSIDE if left else a.op, INSIDE if right else b.op
    if left and right:
        return Op.DOT if op == Op.ADD else Op.CROSS
    if left or right:
        return Op.MUL_ADD if op == Op.ADD else Op.MUL_SUB if left else Op.SUB_MUL
    return op


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _operands(
    nodes: cython.pointer[Node], plans: cython.pointer[_Plan], v: cython.int, out: cython.p_int
) -> cython.int:
    """Write the operands of v, products first, and return their number."""
    op, a, b = plans[v].op, nodes[v].a, nodes[v].b
    if op < Op.MUL_ADD:
        out[0], out[1] = a, b
        return 1 if op <= Op.NOT else 2
    if plans[a].op != INSIDE:
        a, b = b, a
    out[0], out[1] = nodes[a].a, nodes[a].b
    if op < Op.DOT:
        out[2] = b
        return 3
    out[2], out[3] = nodes[b].a, nodes[b].b
    return 4


@cython.cfunc
def _stage(
    nodes: cython.pointer[Node],
    plans: cython.pointer[_Plan],
    places: cython.p_int,
    order: cython.p_int,
    count: cython.int,
    first: cython.int,
) -> _Stage:
    """Sort each window of `order` by depth and then by operation, and write out its batches."""
    stage = _Stage()
    stage.first, stage.seen = first, -1
    for k in range(count):
        if plans[order[k]].op != INSIDE:
            order[stage.size] = order[k]
            stage.size += 1
    if not stage.size:
        return stage
    room = min(stage.size, WINDOW) + Op.COUNT + 2
    held = np.empty((2, room), np.intc), np.empty(2 * stage.size, np.intc)
    stage.operands = np.empty(stage.size + count + 1, np.intc)
    by_op, batches, operands = (
        integers(held[0], 0),
        integers(held[1], 0),
        integers(stage.operands, 0),
    )
    starts, own = by_op + room, cython.declare(cython.int[4])
    start: cython.int = 0
    while start < stage.size:
        window, size = order + start, min(WINDOW, stage.size - start)
        for k in range(size):
            depth: cython.int = 0
            for j in range(_operands(nodes, plans, window[k], own)):
                depth = max(depth, plans[own[j]].depth)
            plans[window[k]].depth = depth + 1
        _sort(plans, False, window, size, by_op, starts, Op.COUNT)
        _sort(plans, True, by_op, size, window, starts, size + 1)
        for k in range(size):
            v, op = window[k], plans[window[k]].op
            places[v], plans[v].depth = first + start + k, 0
            for j in range(_operands(nodes, plans, v, own)):
                operands[0] = places[own[j]]
                operands += 1
            if not stage.count or batches[2 * stage.count - 2] != op:
                batches[2 * stage.count], batches[2 * stage.count + 1] = op, 0
                stage.count += 1
            batches[2 * stage.count - 1] += 1
        start += size
    stage.batches = held[1][: 2 * stage.count].copy()
    return stage


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sort(
    plans: cython.pointer[_Plan],
    by_depth: cython.bint,
    given: cython.p_int,
    size: cython.int,
    out: cython.p_int,
    starts: cython.p_int,
    keys: cython.int,
) -> cython.void:
    """A stable counting sort."""
    memset(starts, 0, (keys + 1) * cython.sizeof(cython.int))
    for k in range(size):
        starts[(plans[given[k]].depth if by_depth else plans[given[k]].op) + 1] += 1
    for k in range(keys):
        starts[k + 1] += starts[k]
    for k in range(size):
        place = starts + (plans[given[k]].depth if by_depth else plans[given[k]].op)
        out[place[0]] = given[k]
        place[0] += 1
