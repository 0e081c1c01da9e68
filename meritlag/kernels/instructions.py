"""The instructions of another library's register machine, played into a graph one by one."""

from typing import Any

import cython
import numpy as np
from cython.cimports.meritlag.kernels.buffers import checked_indices, integers, length
from cython.cimports.meritlag.kernels.graph import Graph
from cython.cimports.meritlag.kernels.operations import Op

READ, WRITE, LOAD = -1, -2, -3
"""Codes beside those of `CODES`: take an input, give an output, take a constant."""


@cython.boundscheck(True)
def play(graph: Graph, machine: Any, codes: dict, inputs: list, sizes: list) -> Any:
    """Return the nodes of the outputs, which have these sizes, or None if `codes` lacks an entry.

    `machine` has `count` instructions and `registers`. Its `operation`, `operands`, `results` and
    `constant` take its `handle` and a position. An input or output is named by number and entry.
    """
    handle, operation, constant = machine.handle, machine.operation, machine.constant
    operands_of, results_of = machine.operands, machine.results
    inputs = [checked_indices(nodes, graph.size) for nodes in inputs]
    outputs = [np.zeros(size, np.intc) for size in sizes]
    held = np.zeros(machine.registers, np.intc)
    read: cython.int = READ
    write: cython.int = WRITE
    load: cython.int = LOAD
    node: cython.int
    for position in iter(range(machine.count)):
        known = codes.get(operation(handle, position))
        if known is None:
            return None
        op: cython.int = known
        results = results_of(handle, position)
        if op == load:
            node = graph.constant(constant(handle, position))
        elif op == read:
            block, entry = operands_of(handle, position)
            node = _at(inputs[block], entry)[0]
        else:
            operands = operands_of(handle, position)
            node = _at(held, operands[0])[0]
            if op == write:
                block, entry = results
                _at(outputs[block], entry)[0] = node
                continue
            if op < Op.ASSIGN or op >= Op.MUL_ADD:
                raise ValueError(f"A tape holds the unknown operation {op}.")
            if op != Op.ASSIGN:
                node = graph.node(op, node, node if op <= Op.NOT else _at(held, operands[1])[0])
        _at(held, results[0])[0] = node
    return np.concatenate(outputs)


@cython.cfunc
@cython.inline
@cython.exceptval(check=True)
def _at(array: Any, index: cython.Py_ssize_t) -> cython.p_int:
    if not 0 <= index < length(array):
        raise IndexError(f"An instruction names entry {index} of {length(array)}.")
    return integers(array, 0) + index
