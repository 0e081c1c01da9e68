"""An NL file's model as a `meritlag.Problem`."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from casadi_bridge.ampl.names import Names
from casadi_bridge.ampl.operators import OPERATORS, Call, Expression
from casadi_bridge.ampl.reader import NlModel
from casadi_bridge.ampl.tape import Tape
from meritlag.linalg.arrays import Indices, Vector
from meritlag.tapes import TapeProblem, X, inputs, new_graph


class NlProblem(TapeProblem):
    """The solver sees each variable, and each function, times its factor. The objective is last."""

    def __init__(
        self, model: NlModel, names: Names, variable_factors: Vector, function_factors: Vector
    ):
        n, m = model.header.variables, model.header.rows
        self._names, self._units = names, (1 / variable_factors, 1 / function_factors[:m])
        tape, graph = Tape(n), new_graph(n, m, parameters=0)
        known = {k: tape.times(unit, k) for k, unit in enumerate(self._units[0].tolist())}
        for index, tokens in model.defined.items():
            known[index] = _write(tape, tokens, known)
        totals = [_write(tape, tokens, known) for tokens in model.functions]
        for function, column, coefficient in zip(*model.linear, strict=True):
            if coefficient:  # the file lists the variables of nonlinear terms there too
                term = tape.times(coefficient, known[column])
                totals[function] = tape.add("ADD", totals[function], term)
        outputs = list(map(tape.times, function_factors.tolist(), totals))
        super().__init__(
            graph, np.roll(tape.play(graph, inputs(graph, X))[outputs], 1), limited=True
        )

    def hessian_pattern(self) -> Any:
        if (pattern := super().hessian_pattern()) is None:
            warnings.warn("The Hessian is dense and too large, so L-BFGS stands in.", stacklevel=2)
        return pattern

    def variable_name(self, index: int) -> str:
        return self._names.variables[index] or super().variable_name(index)

    def row_name(self, index: int) -> str:
        return self._names.rows[index] or super().row_name(index)

    def model_units(self) -> tuple[Vector, Vector]:
        return self._units

    def fixed_in(self, rows: Indices) -> list[tuple[str, float]]:
        return []  # whoever wrote the file has made numbers of them


def _write(tape: Tape, tokens: Expression, known: dict[int, int]) -> int:
    """Read backwards, so that each operator finds its operands on the stack."""
    stack: list[int] = []
    for token in reversed(tokens):
        if type(token) is not Call:
            stack.append(known[token] if type(token) is int else tape.constant(token))
            continue
        code, count = token
        how = OPERATORS[code].how
        if isinstance(how, str):
            stack.append(tape.add(how, stack.pop(), stack.pop() if count == 2 else 0))
        else:
            stack[-count:] = [how(tape, *stack[: -count - 1 : -1])]
    return stack[0]
