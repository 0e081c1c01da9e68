from types import SimpleNamespace

import pytest

from meritlag.kernels.graph import Graph
from meritlag.kernels.instructions import LOAD, READ, WRITE, play
from meritlag.kernels.operations import CODES
from meritlag.kernels.program import Memory, Program

KNOWN = CODES | {"read": READ, "write": WRITE, "load": LOAD, "wild": 999}


def run(*lines):
    """Play lines (operation, operands, results) at the input (5, 7)."""
    machine = SimpleNamespace(handle=lines, count=len(lines), registers=2)
    machine.operation = lambda lines, k: lines[k][0]
    machine.operands = machine.constant = lambda lines, k: lines[k][1]
    machine.results = lambda lines, k: lines[k][2]
    graph = Graph(2)
    nodes = play(graph, machine, KNOWN, [graph.inputs[0]], [1, 2])
    if nodes is None:
        return None
    memory = Memory(graph)
    program = Program(memory, nodes)
    memory.load(0, [5, 7])
    program.run()
    return program.results.tolist()


def test_registers_are_reused_and_unwritten_outputs_are_zero():
    assert run(
        ("read", [0, 1], [0]),
        ("load", 2.5, [1]),
        ("SUB", [0, 1], [0]),
        ("write", [0], [1, 1]),
        ("SQ", [0], [0]),
        ("write", [0], [0, 0]),
    ) == [4.5**2, 0, 4.5]


def test_an_unknown_operation_ends_the_reading():
    assert run(("call", [0], [0])) is None


@pytest.mark.parametrize(
    "line",
    [
        ("read", [1, 0], [0]),
        ("read", [0, 2], [0]),
        ("load", 1.0, [2]),
        ("ADD", [0], [0]),
        ("ADD", [0, -1], [0]),
        ("NEG", [], [0]),
        ("write", [0], [0, 1]),
        ("write", [0], [2, 0]),
        ("wild", [0, 0], [0]),
    ],
)
def test_a_bad_instruction_is_refused(line):
    with pytest.raises((IndexError, ValueError)):
        run(line)
