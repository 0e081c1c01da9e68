"""The steps of folded expressions, as a tape for the kernels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from meritlag.kernels.graph import needed_registers
from meritlag.kernels.operations import CODES
from meritlag.kernels.walk import Steps
from meritlag.linalg.arrays import Indices, Vector
from pyomo_meritsolver.translation.constants import Constants
from pyomo_meritsolver.translation.external import Call, External
from pyomo_meritsolver.translation.operations import FUNCTIONS, OPERATIONS

Folded: TypeAlias = int
"""The slot of a constant, or if negative a step, which depends on a variable."""

_UNARY = {*FUNCTIONS, "negation", "square"}
_ASSIGN, _ADD, _NOT, _IF = (CODES[k] for k in ("ASSIGN", "ADD", "NOT", "IF_ELSE_ZERO"))


class Tape(NamedTuple):
    """A model without Pyomo. Its registers are the constants' slots, then one for each line."""

    lines: Any
    """Each is (operation, result, a, b)."""
    constants: Vector
    parameters: Indices
    """The slots whose numbers can change."""
    variables: Indices
    outputs: Indices
    """The objective, then the rows."""
    calls: list[Call]


class Recorder:
    """Writes operations as steps, of which number k is the operand ~k."""

    def __init__(self, constants: Constants):
        self.steps = Steps()
        self._constants = constants
        self._calls: dict[tuple[External, tuple[Folded, ...]], Folded] = {}

    def variable(self) -> Folded:
        own = ~self.steps.count
        return self.steps.add(_ASSIGN, own, own)

    def apply(self, op: str | External, args: Sequence[Folded]) -> Folded:
        if not isinstance(op, str):
            return self._call(op, tuple(args))
        if op == "choice":
            test, then, otherwise = args
            opposite = self.steps.add(_NOT, test, test)
            args = self.steps.add(_IF, test, then), self.steps.add(_IF, opposite, otherwise)
        code, result = OPERATIONS[op].code, args[0]
        for arg in args if op in _UNARY else args[1:]:
            result = self.steps.add(code, result, arg)
        return result

    def tape(self, outputs: Sequence[Folded], variables: Any) -> tuple[Tape, Indices]:
        """Return the tape, and which of the variables it keeps: those that an output needs."""
        constants, slots = self._constants, len(self._constants.values)

        def registers(folded: Any) -> Any:
            folded = np.asarray(folded, np.intp)
            return np.where(folded < 0, slots + ~folded, folded)

        steps = self.steps.lines()
        lines = np.empty((len(steps), 4), np.intc)
        lines[:, 0], lines[:, 2:] = steps[:, 0], registers(steps[:, 1:])
        lines[:, 1] = np.arange(slots, slots + len(steps))
        results, inputs = registers(outputs), registers(variables)
        needed = needed_registers(lines, slots + len(steps), results)
        kept = np.flatnonzero(needed[inputs])
        calls = [
            Call(external, registers(args).tolist(), result)
            for (external, args), step in self._calls.items()
            if needed[result := slots + ~step]
        ]
        parameters = np.array(constants.changeable(), np.intp)
        values = np.array(constants.values)
        return Tape(lines, values, parameters, inputs[kept], results, calls), kept

    def _call(self, external: External, args: tuple[Folded, ...]) -> Folded:
        """Until it is expanded, a call stands as a sum, which needs the same operands."""
        if (external, args) not in self._calls:
            self._calls[external, args] = self.apply("sum", (self._constants.zero, *args))
        return self._calls[external, args]
