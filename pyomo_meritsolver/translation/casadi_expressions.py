"""Tapes turned into CasADi expressions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import casadi as ca

from pyomo_meritsolver.translation.external import Expansion, External
from pyomo_meritsolver.translation.folding import VARIABLE
from pyomo_meritsolver.translation.operations import EVERYWHERE_FINITE, OPERATIONS
from pyomo_meritsolver.translation.terms import Tape


class Replay:
    """`outputs` are those of the tapes, which take their inputs from u and c one after another."""

    def __init__(self, tapes: Sequence[Tape], u: Any, c: Any):
        self._variables, self._constants = iter(ca.vertsplit(u)), iter(ca.vertsplit(c))
        self._stages: defaultdict[int, list[Expansion]] = defaultdict(list)
        self.outputs = ca.vertcat(*(output for tape in tapes for output in self._play(tape)))
        self.stages = [self._stages[depth] for depth in sorted(self._stages)]
        """The external calls. Each depends only on calls of earlier stages."""

    def _play(self, tape: Tape) -> list[Any]:
        values: dict[int, Any] = {}
        depths: dict[int, int] = {}
        functions: dict[int, Any] = {}
        for index, (op, *operands) in enumerate(tape.steps):
            values.update((k, next(self._constants)) for k in operands if k < 0)
            args = [values[k] for k in operands]
            depths[index] = max((depths[k] for k in operands if k >= 0), default=0)
            if op == VARIABLE:
                values[index] = next(self._variables)
                continue
            if isinstance(op, External):
                expansion = Expansion(op, args, [k >= 0 for k in operands])
                self._stages[depths[index]].append(expansion)
                depths[index] += 1
                functions[index] = expansion.polynomial
            else:
                functions[index] = OPERATIONS[op].on_symbols
            values[index] = functions[index](*args)
        if any(step[0] == "choice" for step in tape.steps):
            _mask_unused(tape, functions, values)
        return [values[index] for index in tape.outputs]


def _mask_unused(tape: Tape, functions: dict[int, Any], values: dict[int, Any]) -> None:
    """Rebuild `values` so that a branch that is not taken adds no NaN to any derivative.

    `if_else` masks values and forward derivatives, but a reverse sweep multiplies its zero by the
    branch's NaN. A mask on the operands as well as on the result stops both directions.
    """
    conditions = _conditions(tape, values)
    for index, function in functions.items():
        op, *operands = tape.steps[index]
        args = [values[k] for k in operands]
        if (used := conditions[index]) is None or op in EVERYWHERE_FINITE:
            values[index] = function(*args)
        else:
            masked = (ca.SX.binary(ca.OP_IF_ELSE_ZERO, used, arg) for arg in args)
            values[index] = ca.SX.binary(ca.OP_IF_ELSE_ZERO, used, function(*masked))


def _conditions(tape: Tape, values: dict[int, Any]) -> dict[int, Any]:
    """Return for each step the condition on which an output uses it. None means always."""
    conditions: dict[int, Any] = dict.fromkeys(tape.outputs)
    for index in reversed(range(len(tape.steps))):
        op, *operands = tape.steps[index]
        own = conditions[index]
        uses = [own] * len(operands)
        if op == "choice":
            test = values[operands[0]]
            uses[1:] = (
                t if own is None else ca.logic_and(own, t) for t in (test, ca.logic_not(test))
            )
        for operand, use in zip(operands, uses, strict=True):
            known = conditions.setdefault(operand, use)
            if known is not use:
                always = known is None or use is None
                conditions[operand] = None if always else ca.logic_or(known, use)
    return conditions
