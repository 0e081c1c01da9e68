"""AMPL's operators by their codes (Gay, Writing .nl Files, Tables 4 to 9), on CasADi symbols."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import casadi as ca

PLUS, MINUS, TIMES, DIVIDE, POWER, NEGATE, IF, SUM, PIECEWISE = 0, 1, 2, 3, 5, 16, 35, 54, 64
ANY_NUMBER = 0
"""Of operands: the file gives the count."""


class Call(NamedTuple):
    code: int
    operands: int


Expression = list[Any]
"""Tokens in prefix order: a `Call`, a float for a constant, an int for a variable's index."""


class Operator(NamedTuple):
    operands: int
    apply: Callable[..., Any]


def _unary(code: int) -> Operator:
    return Operator(1, partial(ca.SX.unary, code))


def _binary(code: int) -> Operator:
    return Operator(2, partial(ca.SX.binary, code))


def _folded(code: int) -> Operator:
    return Operator(ANY_NUMBER, lambda *operands: reduce(_binary(code).apply, operands))


def _to_digits(offset: float) -> Operator:
    """Cut after so many decimal digits, or with an offset of a half, round there."""
    return Operator(2, lambda a, d: ca.sign(a) * ca.floor(ca.fabs(a) * 10**d + offset) / 10**d)


def _piecewise(*operands: Any) -> Any:
    """Slopes alternate with breakpoints, and the argument is last. The value at 0 is 0."""
    *numbers, x = operands
    slopes, breakpoints = numbers[::2], numbers[1::2]
    bends = zip(slopes, slopes[1:], breakpoints, strict=False)
    turns = ((new - old) * (ca.fmax(x - at, 0) - ca.fmax(-at, 0)) for old, new, at in bends)
    return sum(turns, slopes[0] * x)


OPERATORS = {
    PLUS: _binary(ca.OP_ADD),
    MINUS: _binary(ca.OP_SUB),
    TIMES: _binary(ca.OP_MUL),
    DIVIDE: _binary(ca.OP_DIV),
    4: _binary(ca.OP_FMOD),
    POWER: _binary(ca.OP_POW),
    6: Operator(2, lambda a, b: ca.fmax(a - b, 0)),  # less
    11: _folded(ca.OP_FMIN),
    12: _folded(ca.OP_FMAX),
    13: _unary(ca.OP_FLOOR),
    14: _unary(ca.OP_CEIL),
    15: _unary(ca.OP_FABS),
    NEGATE: _unary(ca.OP_NEG),
    20: _binary(ca.OP_OR),
    21: _binary(ca.OP_AND),
    22: _binary(ca.OP_LT),
    23: _binary(ca.OP_LE),
    24: _binary(ca.OP_EQ),
    28: Operator(2, lambda a, b: b <= a),
    29: Operator(2, lambda a, b: b < a),
    30: _binary(ca.OP_NE),
    34: _unary(ca.OP_NOT),
    IF: Operator(3, ca.if_else),
    37: _unary(ca.OP_TANH),
    38: _unary(ca.OP_TAN),
    39: _unary(ca.OP_SQRT),
    40: _unary(ca.OP_SINH),
    41: _unary(ca.OP_SIN),
    42: Operator(1, lambda a: ca.log(a) / math.log(10)),
    43: _unary(ca.OP_LOG),
    44: _unary(ca.OP_EXP),
    45: _unary(ca.OP_COSH),
    46: _unary(ca.OP_COS),
    47: _unary(ca.OP_ATANH),
    48: _binary(ca.OP_ATAN2),
    49: _unary(ca.OP_ATAN),
    50: _unary(ca.OP_ASINH),
    51: _unary(ca.OP_ASIN),
    52: _unary(ca.OP_ACOSH),
    53: _unary(ca.OP_ACOS),
    SUM: _folded(ca.OP_ADD),
    55: Operator(2, lambda a, b: ca.sign(a / b) * ca.floor(ca.fabs(a / b))),  # div
    57: _to_digits(0.5),
    58: _to_digits(0.0),
    PIECEWISE: Operator(ANY_NUMBER, _piecewise),
    70: _folded(ca.OP_AND),
    71: _folded(ca.OP_OR),
    73: Operator(2, lambda a, b: ca.logic_not(a) == ca.logic_not(b)),  # iff
    77: _unary(ca.OP_SQ),
}
# A power with a constant exponent or base, and `==> else`.
SYNONYMS = {76: POWER, 78: POWER, 72: IF}
UNSUPPORTED = {
    56: "precision",
    **dict.fromkeys((60, 61), "numberof"),
    **dict.fromkeys((59, 62, 63, 66, 67, 68, 69), "count"),
    65: "if, on strings",
    **dict.fromkeys((74, 75), "alldiff"),
}
