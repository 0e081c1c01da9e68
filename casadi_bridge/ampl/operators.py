"""AMPL's operators by their codes (Gay, Writing .nl Files), and how each goes on a tape."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

from casadi_bridge.ampl.tape import Tape

TIMES, POWER, IF, SUM, PIECEWISE = 2, 5, 35, 54, 64
ANY_NUMBER = 0
"""Of operands: the file gives the count."""


class Call(NamedTuple):
    code: int
    operands: int


Expression = list[Any]
"""Tokens in prefix order: a `Call`, a float for a constant, an int for a variable's index."""


class Operator(NamedTuple):
    operands: int
    write: Callable[..., int]
    """Takes a tape and the operands' registers, and returns the result's."""


def _unary(name: str) -> Operator:
    return Operator(1, lambda tape, a: tape(name, a))


def _binary(name: str) -> Operator:
    return Operator(2, lambda tape, a, b: tape(name, a, b))


def _folded(name: str) -> Operator:
    return Operator(ANY_NUMBER, lambda tape, *operands: reduce(partial(tape, name), operands))


def _power(tape: Tape, base: int, exponent: int) -> int:
    """By the general rule, the slope of x^0 at 0 would be 0 times infinity."""
    if tape.holds(exponent, 0.0):
        return tape.constant(1.0)
    return tape("SQ", base) if tape.holds(exponent, 2.0) else tape("POW", base, exponent)


def _excess(tape: Tape, a: int, b: int) -> int:
    return tape("FMAX", tape("SUB", a, b), tape.constant(0.0))


def _choice(tape: Tape, test: int, then: int, otherwise: int) -> int:
    second = tape("IF_ELSE_ZERO", tape("NOT", test), otherwise)
    return tape("ADD", tape("IF_ELSE_ZERO", test, then), second)


def _whole(tape: Tape, a: int, offset: float = 0.0) -> int:
    """Cut towards zero, or with an offset of a half, round."""
    size = tape("FLOOR", tape("ADD", tape("FABS", a), tape.constant(offset)))
    return tape("MUL", tape("SIGN", a), size)


def _to_digits(offset: float, tape: Tape, a: int, digits: int) -> int:
    scale = tape("POW", tape.constant(10.0), digits)
    return tape("DIV", _whole(tape, tape("MUL", a, scale), offset), scale)


def _piecewise(tape: Tape, *operands: int) -> int:
    """Slopes alternate with breakpoints, and the argument is last. The value at 0 is 0."""
    *numbers, x = operands
    slopes, zero = numbers[::2], tape.constant(0.0)
    total = tape("MUL", slopes[0], x)
    for old, new, at in zip(slopes, slopes[1:], numbers[1::2], strict=False):
        beyond = tape("SUB", _excess(tape, x, at), _excess(tape, zero, at))
        total = tape("ADD", total, tape("MUL", tape("SUB", new, old), beyond))
    return total


OPERATORS = {
    0: _binary("ADD"),
    1: _binary("SUB"),
    TIMES: _binary("MUL"),
    3: _binary("DIV"),
    4: _binary("FMOD"),
    POWER: Operator(2, _power),
    6: Operator(2, _excess),  # less
    11: _folded("FMIN"),
    12: _folded("FMAX"),
    13: _unary("FLOOR"),
    14: _unary("CEIL"),
    15: _unary("FABS"),
    16: _unary("NEG"),
    20: _binary("OR"),
    21: _binary("AND"),
    22: _binary("LT"),
    23: _binary("LE"),
    24: _binary("EQ"),
    28: Operator(2, lambda tape, a, b: tape("LE", b, a)),
    29: Operator(2, lambda tape, a, b: tape("LT", b, a)),
    30: _binary("NE"),
    34: _unary("NOT"),
    IF: Operator(3, _choice),
    37: _unary("TANH"),
    38: _unary("TAN"),
    39: _unary("SQRT"),
    40: _unary("SINH"),
    41: _unary("SIN"),
    42: Operator(1, lambda tape, a: tape("DIV", tape("LOG", a), tape.constant(math.log(10)))),
    43: _unary("LOG"),
    44: _unary("EXP"),
    45: _unary("COSH"),
    46: _unary("COS"),
    47: _unary("ATANH"),
    48: _binary("ATAN2"),
    49: _unary("ATAN"),
    50: _unary("ASINH"),
    51: _unary("ASIN"),
    52: _unary("ACOSH"),
    53: _unary("ACOS"),
    SUM: _folded("ADD"),
    55: Operator(2, lambda tape, a, b: _whole(tape, tape("DIV", a, b))),  # div
    57: Operator(2, partial(_to_digits, 0.5)),  # round
    58: Operator(2, partial(_to_digits, 0.0)),  # trunc
    PIECEWISE: Operator(ANY_NUMBER, _piecewise),
    70: _folded("AND"),
    71: _folded("OR"),
    73: Operator(2, lambda tape, a, b: tape("EQ", tape("NOT", a), tape("NOT", b))),  # <==>
    77: _unary("SQ"),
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
