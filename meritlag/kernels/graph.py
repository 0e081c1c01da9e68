"""A scalar expression graph that merges repeated operations as they are added.

A node is a number, and comes after its operands. Nodes ZERO and ONE are those constants.
"""

from itertools import accumulate, pairwise
from typing import Any

import cython
import numpy as np
from cython.cimports.cpython.mem import PyMem_Free, PyMem_Realloc
from cython.cimports.libc.string import memcpy
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    checked_indices,
    integers,
    length,
    readable,
)
from cython.cimports.meritlag.kernels.graph import ONE, ZERO, Node
from cython.cimports.meritlag.kernels.operations import Op

# A program keeps up to four operands for each node, and counts them in a C int.
MOST_NODES = cython.declare(cython.int, 500_000_000)
# Users of an operand among which a repeat is sought. A hash table finds hardly more, and its
# scattered reads cost several times as much.
RECENT_USERS = cython.declare(cython.int, 24)


class Graph:
    """Starts with a block of inputs of each size; `inputs` has the range of nodes of each."""

    size: Any
    nodes: Any
    _room: Any
    _constants: Any

    def __init__(self, *sizes: int):
        if self.size or min(sizes, default=0) < 0 or sum(sizes) > MOST_NODES:
            raise ValueError(f"A graph is made once, with 0 to {MOST_NODES} inputs.")
        self._append(Op.CONST, 0, 0)
        one: cython.double = 1.0
        self._append(Op.CONST, 0, 0)
        memcpy(cython.address(self.nodes[ONE].a), cython.address(one), 8)
        for _ in range(sum(sizes)):
            self._append(Op.INPUT, 0, 0)
        self.leaves = self.size
        self.inputs = tuple([range(*ends) for ends in pairwise(accumulate((2, *sizes)))])

    def __dealloc__(self) -> None:
        PyMem_Free(self.nodes)

    def _append(self, op: cython.int, a: cython.int, b: cython.int) -> cython.int:
        if self.size == self._room:
            if self.size >= MOST_NODES:
                raise MemoryError(f"The derivatives take more than {MOST_NODES} operations.")
            room: cython.int = min(2 * self.size + 256, MOST_NODES)
            moved = PyMem_Realloc(self.nodes, room * cython.sizeof(Node))
            if moved == cython.NULL:
                raise MemoryError
            self.nodes, self._room = cython.cast(cython.pointer(Node), moved), room
        self.nodes[self.size] = Node(op, a, b, 0, 0)
        self.size += 1
        return self.size - 1

    def node(self, op: cython.int, a: cython.int, b: cython.int) -> cython.int:
        """Return the node of this operation. Nothing is simplified, so every bit is kept."""
        if op in (Op.ADD, Op.MUL) and a < b:
            a, b = b, a
        anchor: cython.int = max(a, b)
        if self.nodes[anchor].op == Op.CONST:
            anchor = min(a, b)
        user: cython.int = self.nodes[anchor].newest_user
        for _ in range(RECENT_USERS):
            if not user:
                break
            known = cython.address(self.nodes[user])
            if known.a == a and known.b == b and known.op == op:
                return user
            user = known.older_user
        user = self._append(op, a, b)
        self.nodes[user].older_user = self.nodes[anchor].newest_user
        self.nodes[anchor].newest_user = user
        return user

    def constant(self, value: cython.double) -> cython.int:
        bits = cython.declare(cython.int[2])
        memcpy(bits, cython.address(value), 8)
        if value == 1 or not (bits[0] or bits[1]):
            return ONE if value == 1 else ZERO
        mixed: cython.uint = cython.cast(cython.uint, bits[0] ^ bits[1]) * 1640531527
        known: cython.int = self._constants[mixed >> 22]
        if self.nodes[known].a != bits[0] or self.nodes[known].b != bits[1]:
            known = self._append(Op.CONST, bits[0], bits[1])
            self._constants[mixed >> 22] = known
        return known

    def value(self, node: cython.int) -> cython.double:
        """Return the number of a constant's node."""
        value: cython.double = 0.0
        memcpy(cython.address(value), cython.address(self.nodes[node].a), 8)
        return value

    def constants(self, values: Any) -> Any:
        """Return a node for each number."""
        values = as_doubles(values)
        found = np.empty(length(values), np.intc)
        given, nodes = readable(values, 0), integers(found, 0)
        for k in range(length(found)):
            nodes[k] = self.constant(given[k])
        return found

    def record(self, tape: Any, registers: Any) -> Any:
        """Play a tape, and return the nodes in the registers at its end.

        Each line (operation, result, a, b) names an entry of `CODES` and three registers.
        """
        held = np.array(checked_indices(registers, self.size))
        count: cython.Py_ssize_t = len(held)
        tape = np.ascontiguousarray(tape, np.intc)
        nodes, line = integers(held, count), integers(tape, 4 * len(tape))
        for _ in range(len(tape)):
            op, result, a = line[0], line[1], line[2]
            b = a if op <= Op.NOT else line[3]
            if op < Op.ASSIGN or op >= Op.MUL_ADD:  # a chain would compare as unsigned
                raise ValueError(f"A tape holds the unknown operation {op}.")
            _check_registers(result, a, b, count)
            nodes[result] = nodes[a] if op == Op.ASSIGN else self.node(op, nodes[a], nodes[b])
            line += 4
        return held

    def dot(self, left: Any, right: Any) -> int:
        """Return the node of the scalar product of two vectors of nodes."""
        left, right = checked_indices(left, self.size), checked_indices(right, self.size)
        a, b = integers(left, length(right)), integers(right, length(left))
        total: cython.int = ZERO
        for k in range(length(left)):
            total = self.node(Op.ADD, total, self.node(Op.MUL, a[k], b[k]))
        return total


def needed_registers(tape: Any, count: cython.Py_ssize_t, outputs: Any) -> Any:
    """Return a mask of those that the outputs depend on, in a tape that writes each only once."""
    tape, found = np.ascontiguousarray(tape, np.intc), np.zeros(count, np.intc)
    found[checked_indices(outputs, count)] = 1
    needed, lines = integers(found, count), integers(tape, 4 * len(tape))
    for k in range(len(tape) - 1, -1, -1):
        line = lines + 4 * k
        _check_registers(line[1], line[2], line[3], count)
        if needed[line[1]]:
            needed[line[2]] = needed[line[3]] = 1
    return found != 0


@cython.cfunc
@cython.inline
@cython.exceptval(-1, check=False)
def _check_registers(
    result: cython.int, a: cython.int, b: cython.int, count: cython.Py_ssize_t
) -> cython.int:
    if min(result, a, b) < 0 or max(result, a, b) >= count:
        raise IndexError(f"A tape names a register outside 0 to {count - 1}.")
    return 0
