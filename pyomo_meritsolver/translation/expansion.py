"""Calls of external functions inside a tape.

A call stands as its second-order Taylor polynomial, whose centre and coefficients are inputs. They
are set at a point before the tape is run there, so its value and two derivatives are exact, and no
Python code runs inside a kernel.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, combinations_with_replacement, count, islice, pairwise
from typing import Any

import numpy as np

from meritlag.kernels.operations import CODES
from meritlag.kernels.program import Memory, Program
from meritlag.linalg.arrays import Indices, Vector
from meritlag.tapes import EXTRA, X
from pyomo_meritsolver.translation.external import Call
from pyomo_meritsolver.translation.recording import Tape

_ASSIGN, _ADD, _SUB, _MUL = (CODES[name] for name in ("ASSIGN", "ADD", "SUB", "MUL"))


class _Polynomial:
    """`inputs` are the registers of the centre, value, gradient and Hessian, in that order."""

    def __init__(self, call: Call, varying: Sequence[bool], fresh: Iterator[int]):
        self.call, arguments = call, call.external.arguments
        gaps = [i for i, given in enumerate(arguments) if given is ...]
        self._moving = {gap: k for k, gap in enumerate(gaps) if varying[k]}
        self._pairs = list(combinations_with_replacement(self._moving, 2))
        self._fixed = [i not in self._moving for i in range(len(arguments))]
        self.inputs = list(islice(fresh, len(gaps) + 1 + len(self._moving) + len(self._pairs)))

    def lines(self, fresh: Iterator[int]) -> Iterator[Sequence[int]]:
        _, operands, result = self.call
        coefficients, term = iter(self.inputs[len(operands) :]), next(fresh)
        step = {i: next(fresh) for i in self._moving}
        for i, k in self._moving.items():
            yield _SUB, step[i], operands[k], self.inputs[k]
        yield _ASSIGN, result, next(coefficients), 0
        for first, *others in [*([i] for i in self._moving), *self._pairs]:
            yield _MUL, term, next(coefficients), step[first]
            yield from ((_MUL, term, term, step[i]) for i in others)
            yield _ADD, result, result, term

    def fit(self, centre: list[float], order: int) -> list[float]:
        """Return the numbers for `inputs`."""
        external = self.call.external
        value, gradient, hessian = external.function.evaluate_fgh(
            external.filled(centre), self._fixed, order
        )
        second = (
            hessian[i + j * (j + 1) // 2] * (0.5 if i == j else 1.0) if order == 2 else 0.0
            for i, j in self._pairs
        )
        return [*centre, value, *(gradient[i] for i in self._moving), *second]


class Expansions:
    """`lines` are the tape's with a polynomial for each call, and use `registers` registers."""

    def __init__(self, tape: Tape):
        self.failure: Exception | None = None
        """What an external function raised at the latest point. Its value there is NaN."""
        fresh = count(tape.constants.size + len(tape.lines))
        self.lines, self._stages = _expanded(tape, fresh) if tape.calls else (tape.lines, [])
        self.registers = next(fresh)
        inputs = [k for stage in self._stages for each in stage for k in each.inputs]
        self.inputs: Indices = np.array(inputs, np.intp)

    def bind(self, memory: Memory, nodes: Indices) -> None:
        """Take the memory of the graph, and the node in each register."""
        self._memory, self._numbers = memory, np.zeros(self.inputs.size)
        self._operands = [
            Program(memory, nodes[[k for each in stage for k in each.call.operands]])
            for stage in self._stages
        ]

    def fit(self, x: Vector, order: int) -> None:
        """Call the functions at x, for derivatives up to this order."""
        self.failure, start = None, 0
        self._memory.load(X, x)
        for stage, program in zip(self._stages, self._operands, strict=True):
            program.run()
            operands = program.results.tolist()
            ends = pairwise(accumulate((len(each.call.operands) for each in stage), initial=0))
            for each, (first, last) in zip(stage, ends, strict=True):
                numbers = self._numbers[start : (start := start + len(each.inputs))]
                try:
                    numbers[:] = each.fit(operands[first:last], order)
                except Exception as error:  # The call may sit in a branch that is not taken.
                    numbers[:] = np.nan
                    self.failure = self.failure or error
            self._memory.load(EXTRA, self._numbers)


def _expanded(tape: Tape, fresh: Iterator[int]) -> tuple[Any, list[list[_Polynomial]]]:
    """Return the lines, and the calls in stages: each depends only on calls of earlier ones."""
    calls = {call.result: call for call in tape.calls}
    # Of a register that depends on a variable, 1 more than the depth of calls in it. Else 0.
    depths = [0] * (tape.constants.size + len(tape.lines))
    for register in tape.variables.tolist():
        depths[register] = 1
    lines: list[Sequence[int]] = []
    stages: defaultdict[int, list[_Polynomial]] = defaultdict(list)
    for line in tape.lines.tolist():
        _, result, a, b = line
        depths[result] = max(depths[a], depths[b])
        if call := calls.get(result):
            polynomial = _Polynomial(call, [depths[k] > 0 for k in call.operands], fresh)
            stages[depths[result]].append(polynomial)
            depths[result] += 1
            lines += polynomial.lines(fresh)
        else:
            lines.append(line)
    return np.array(lines, np.intc), [stages[depth] for depth in sorted(stages)]
