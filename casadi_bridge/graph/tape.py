"""The instructions of an SX Function, read in bulk and played into a graph of the kernels."""

from __future__ import annotations

import struct
from typing import Any

import casadi as ca
import numpy as np

from meritlag.kernels.graph import Graph
from meritlag.kernels.operations import CODES
from meritlag.linalg.arrays import Indices

# Up to this many instructions, asking for each is as quick as serialising them.
FEW_INSTRUCTIONS = 40
SAMPLES = 5

_SAME_AS = {"CONSTPOW": "POW", **dict.fromkeys(("INPUT", "OUTPUT", "CONST", "LIFT"), "ASSIGN")}
_KNOWN = {
    getattr(ca, f"OP_{name}"): CODES[_SAME_AS.get(name, name)]
    for name in (*CODES, *_SAME_AS)
    if hasattr(ca, f"OP_{name}")
}
_CODE_OF = np.array([_KNOWN.get(op, -1) for op in range(max(_KNOWN) + 2)], np.intc)


def record(function: ca.Function, graph: Graph, inputs: list[Indices]) -> Indices | None:
    """Return the nodes of all outputs, given those of each input, or None if CasADi must stay.

    It must for calls of other Functions, and for operations that the kernels lack.
    """
    if function.find_functions():
        return None
    tape = instructions(function)
    op, result, a, b = tape.T
    reads, writes, holds = (op == each for each in (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST))
    op[:] = _CODE_OF.take(op, mode="clip")
    if (op < 0).any():
        return None
    # Inputs, constants and outputs become registers behind CasADi's own.
    constants = graph.constants(np.ascontiguousarray(tape[holds, 2:]).view(float).ravel())
    outputs = [function.nnz_out(i) for i in range(function.n_out())]
    sizes = [function.sz_w(), *map(len, inputs), constants.size, *outputs]
    starts = np.cumsum(sizes)
    of_constants, of_outputs = starts[len(inputs)], starts[len(inputs) + 1 :]
    a[reads] = starts[a[reads]] + b[reads]
    a[holds] = np.arange(of_constants, of_outputs[0])
    result[writes] = of_outputs[result[writes]] + b[writes]
    blank = np.zeros(sizes[0], np.intp), np.zeros(sum(outputs), np.intp)
    registers = np.concatenate([blank[0], *inputs, constants, blank[1]])
    return graph.record(tape, registers)[of_outputs[0] :]


def instructions(function: ca.Function) -> Any:
    """Return a line of four C ints for each instruction, as CasADi's virtual machine holds it."""
    count = function.n_instructions()
    found = _serialised(function, count) if count > FEW_INSTRUCTIONS else None
    return _asked_for(function, range(count)) if found is None else found


def _asked_for(function: ca.Function, positions: Any) -> Any:
    lines = bytearray()
    for k in positions:
        op, results = function.instruction_id(k), function.instruction_output(k)
        if op == ca.OP_CONST:
            lines += struct.pack("iid", op, results[0], function.instruction_constant(k))
        else:
            operands = function.instruction_input(k)
            last = results[1] if op == ca.OP_OUTPUT else operands[-1]
            lines += struct.pack("iiii", op, results[0], operands[0], last)
    return np.frombuffer(lines, np.intc).reshape(-1, 4)


def _serialised(function: ca.Function, count: int) -> Any:
    """Find the instructions in the serialisation, or return None if it is not as expected.

    That text spells each byte as two letters from "a", the low half first. CasADi does not promise
    this, so a sample from end to end, and a constant, must agree with what it says when asked.
    """
    final = _asked_for(function, [count - 1]).tobytes()
    last = "".join(chr(97 + byte % 16) + chr(97 + byte // 16) for byte in final)
    text = function.serialize()
    end = text.rfind(last) + len(last)
    if end < len(last) * count:
        return None
    pairs = np.frombuffer(text[end - len(last) * count : end].encode("ascii", "replace"), "<u2")
    pairs = pairs - 0x6161
    tape = (pairs | pairs >> 4).astype(np.uint8).view(np.intc).reshape(-1, 4)
    positions = [*range(0, count, -(-count // SAMPLES)), int((tape[:, 0] == ca.OP_CONST).argmax())]
    return tape if tape[positions].tobytes() == _asked_for(function, positions).tobytes() else None
