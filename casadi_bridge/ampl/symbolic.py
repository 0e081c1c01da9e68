"""A group's expressions as CasADi expressions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca

from casadi_bridge.ampl.operators import IF, OPERATORS, POWER, Call, Expression
from casadi_bridge.ampl.terms import CONSTANT, Group


def symbolic_outputs(group: Group, variables: Any, constants: Any) -> Any:
    """Return one copy's outputs as a column, in terms of these two columns of symbols."""
    known = dict(enumerate(ca.vertsplit(variables)))
    unused = iter(ca.vertsplit(constants))
    for index, tokens in group.shared.items():
        known[index] = _build(tokens, known, unused)
    return ca.densify(ca.vertcat(*(_build(tokens, known, unused) for tokens in group.outputs)))


def _build(tokens: Expression, known: dict[int, Any], constants: Iterator[Any]) -> Any:
    """A branch sees its variables only while it is taken, so that no derivative gets its NaN."""
    unfinished: list[tuple[Call, list[Any], Any]] = []
    taken = None
    for token in tokens:
        if type(token) is Call:
            unfinished.append((token, [], taken))
            continue
        if type(token) is int:
            value = known[token]
            value = value if taken is None else ca.SX.binary(ca.OP_IF_ELSE_ZERO, taken, value)
        else:
            value = next(constants) if token is CONSTANT else ca.SX(token)
        while unfinished:
            call, operands, taken = unfinished[-1]
            operands.append(value)
            if len(operands) < call.operands:
                if call.code == IF:
                    test = operands[0] if len(operands) == 1 else ca.logic_not(operands[0])
                    taken = test if taken is None else ca.logic_and(taken, test)
                break
            unfinished.pop()
            value = (
                _power(*operands) if call.code == POWER else OPERATORS[call.code].apply(*operands)
            )
    return value


def _power(base: Any, exponent: Any) -> Any:
    """Without its special cases, the second derivative of x^1 at 0 would be 0 times infinity."""
    if exponent.is_zero() or exponent.is_one():
        return base if exponent.is_one() else ca.SX(1)
    return OPERATORS[POWER].apply(base, exponent)
