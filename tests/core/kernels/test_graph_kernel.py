"""Graphs, Jacobians and programs on their own. tests/casadi/graph holds them to CasADi."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag.kernels.graph import Graph, needed_registers
from meritlag.kernels.jacobian import Jacobian
from meritlag.kernels.operations import CODES
from meritlag.kernels.program import Memory, Program

ADD, MUL, SIN = CODES["ADD"], CODES["MUL"], CODES["SIN"]


def small():
    """Return a graph in p, x and y, and the nodes of sin(p), sin(p) x y and x y."""
    graph = Graph(1, 2)
    tape = [(SIN, 0, 0, 0), (MUL, 3, 1, 2), (MUL, 1, 2, 1), (MUL, 1, 0, 1)]
    return graph, graph.record(tape, [2, 3, 4, 0])[[0, 1, 3]]


def test_a_repeated_operation_is_made_once():
    assert small()[0].size == 5 + 3


def test_needed_registers_are_those_that_an_output_reads():
    tape = [(SIN, 3, 0, 0), (MUL, 4, 1, 2), (ADD, 5, 3, 2)]
    assert np.flatnonzero(needed_registers(tape, 6, [5])).tolist() == [0, 2, 3, 5]


def test_a_program_adds_only_what_its_base_lacks_and_follows_every_input():
    graph, outputs = small()
    memory = Memory(graph)
    base = Program(memory, outputs[[0, 2]], None, True)
    program = Program(memory, outputs[1:2], base)
    assert (base.operations, program.operations) == (2, 1)
    for p, x in [(1, [2, 3]), (1, [2, 5]), (2, [2, 5])]:
        memory.load(0, p)
        memory.load(1, x)
        assert program.run()
        assert program.results == pytest.approx([np.sin(p) * x[0] * x[1]])
    assert (base.calls, program.calls) == (0, 3)


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("backward", [False, True])
def test_both_sweeps_give_the_product_of_two_matrices(backward, upper):
    graph, rng = Graph(0, 4), np.random.default_rng(0)
    inner, outer = rng.integers(1, 9, (3, 4)), rng.integers(1, 9, (4, 3))
    middle = [graph.dot(graph.constants(row), graph.inputs[1]) for row in inner]
    jacobian = Jacobian(graph, [graph.dot(graph.constants(row), middle) for row in outer], 1, upper)
    products = jacobian.cost(backward, np.inf, np.inf)
    assert jacobian.cost(backward, products - 1, np.inf) is None
    assert jacobian.rows_longer_than(3).all()
    assert not jacobian.rows_longer_than(4).any()
    rows, columns, nodes = jacobian.entries(backward)
    program, found = Program(Memory(graph), nodes), np.zeros((4, 4))
    program.run()
    found[rows, columns] = program.results
    assert np.array_equal(found, np.triu(outer @ inner) if upper else outer @ inner)
    assert jacobian.cost(backward, products, rows.size) == products
    assert jacobian.cost(backward, products, rows.size - 1) is None


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.tuples(st.integers(-1, 56), *[st.integers(-1, 12)] * 3), max_size=3))
def test_any_tape_is_run_or_refused(tape):
    graph = Graph(2, 8)
    valid = all(
        op in CODES.values()
        and all(0 <= k < 12 for k in (result, a, b if op > CODES["NOT"] else a))
        for op, result, a, b in tape
    )
    if not valid:
        with pytest.raises((ValueError, IndexError)):
            graph.record(tape, range(12))
        return
    rows, _, nodes = Jacobian(graph, graph.record(tape, range(12)), 1).entries(False)
    program = Program(Memory(graph), nodes)
    program.run()
    assert program.results.size == rows.size


@pytest.mark.parametrize(
    "misuse",
    [
        lambda graph, memory: Graph(-1),
        lambda graph, memory: graph.__init__(3),
        lambda graph, memory: graph.record([(ADD, 0, 0, 0)], [graph.size]),
        lambda graph, memory: graph.record([(ADD, 0, 0)], [0]),
        lambda graph, memory: needed_registers([(ADD, 0, 0, 1)], 1, [0]),
        lambda graph, memory: graph.dot([2, 3], [2]),
        lambda graph, memory: Jacobian(graph, [-1], 1),
        lambda graph, memory: Jacobian(graph, [2], 2),
        lambda graph, memory: memory.load(1, [1.0]),
        lambda graph, memory: memory.load(2, []),
        lambda graph, memory: memory.load(1, 1.0),
        lambda graph, memory: Program(memory, [graph.size]),
        lambda graph, memory: Program(memory, [2], Program(memory, [2])),
        lambda graph, memory: Program(memory, [2], Program(Memory(graph), [2], None, True)),
    ],
)
def test_sizes_and_indices_are_checked(misuse):
    graph, _ = small()
    with pytest.raises((ValueError, IndexError)):
        misuse(graph, Memory(graph))
