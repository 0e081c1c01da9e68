"""The instructions of an SX Function, played into a graph of the kernels."""

from __future__ import annotations

from typing import Any

import casadi as ca

from meritlag.kernels.graph import Graph
from meritlag.kernels.instructions import LOAD, READ, WRITE, play
from meritlag.kernels.operations import CODES
from meritlag.linalg.arrays import Indices

_BY_NAME = CODES | {"INPUT": READ, "OUTPUT": WRITE, "CONST": LOAD}
_BY_NAME |= {"CONSTPOW": CODES["POW"], "LIFT": CODES["ASSIGN"]}
_CODES = {getattr(ca, f"OP_{n}"): code for n, code in _BY_NAME.items() if hasattr(ca, f"OP_{n}")}
_compiled: Any = ca._casadi


class _Machine:
    """The methods of a Function without their Python wrappers, which take thrice their time."""

    operation = _compiled.Function_instruction_id
    operands = _compiled.Function_instruction_input
    results = _compiled.Function_instruction_output
    constant = _compiled.Function_instruction_constant

    def __init__(self, function: ca.Function):
        self.handle = function.this
        self.count, self.registers = function.n_instructions(), function.sz_w()


def record(function: ca.Function, graph: Graph, inputs: list[Indices]) -> Indices | None:
    """Return the nodes of all outputs, given those of each input, or None if CasADi must stay.

    It must for calls of other Functions, and for operations that the kernels lack.
    """
    sizes = [function.nnz_out(i) for i in range(function.n_out())]
    return play(graph, _Machine(function), _CODES, inputs, sizes)
