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
    how: str | Callable[..., int]
    """An operation of the kernels, or a function from a tape and registers to a register."""


def _folded(name: str) -> Operator:
    return Operator(ANY_NUMBER, lambda tape, *operands: reduce(partial(tape.add, name), operands))


def _power(tape: Tape, base: int, exponent: int) -> int:
    """By the general rule, the slope of x^0 at 0 would be 0 times infinity."""
    if tape.holds(exponent, 0.0):
        return tape.constant(1.0)
    return tape.add("SQ", base) if tape.holds(exponent, 2.0) else tape.add("POW", base, exponent)


def _excess(tape: Tape, a: int, b: int) -> int:
    return tape.add("FMAX", tape.add("SUB", a, b), tape.constant(0.0))


def _choice(tape: Tape, test: int, then: int, otherwise: int) -> int:
    second = tape.add("IF_ELSE_ZERO", tape.add("NOT", test), otherwise)
    return tape.add("ADD", tape.add("IF_ELSE_ZERO", test, then), second)


def _whole(tape: Tape, a: int, offset: float = 0.0) -> int:
    """Cut towards zero, or with an offset of a half, round."""
    size = tape.add("FLOOR", tape.add("ADD", tape.add("FABS", a), tape.constant(offset)))
    return tape.add("MUL", tape.add("SIGN", a), size)


def _to_digits(offset: float, tape: Tape, a: int, digits: int) -> int:
    scale = tape.add("POW", tape.constant(10.0), digits)
    return tape.add("DIV", _whole(tape, tape.add("MUL", a, scale), offset), scale)


def _piecewise(tape: Tape, *operands: int) -> int:
    """Slopes alternate with breakpoints, and the argument is last. The value at 0 is 0."""
    *numbers, x = operands
    slopes, zero = numbers[::2], tape.constant(0.0)
    total = tape.add("MUL", slopes[0], x)
    for old, new, at in zip(slopes, slopes[1:], numbers[1::2], strict=False):
        beyond = tape.add("SUB", _excess(tape, x, at), _excess(tape, zero, at))
        total = tape.add("ADD", total, tape.add("MUL", tape.add("SUB", new, old), beyond))
    return total


OPERATORS = {
    0: Operator(2, "ADD"),
    1: Operator(2, "SUB"),
    TIMES: Operator(2, "MUL"),
    3: Operator(2, "DIV"),
    4: Operator(2, "FMOD"),
    POWER: Operator(2, _power),
    6: Operator(2, _excess),  # less
    11: _folded("FMIN"),
    12: _folded("FMAX"),
    13: Operator(1, "FLOOR"),
    14: Operator(1, "CEIL"),
    15: Operator(1, "FABS"),
    16: Operator(1, "NEG"),
    20: Operator(2, "OR"),
    21: Operator(2, "AND"),
    22: Operator(2, "LT"),
    23: Operator(2, "LE"),
    24: Operator(2, "EQ"),
    28: Operator(2, lambda tape, a, b: tape.add("LE", b, a)),
    29: Operator(2, lambda tape, a, b: tape.add("LT", b, a)),
    30: Operator(2, "NE"),
    34: Operator(1, "NOT"),
    IF: Operator(3, _choice),
    37: Operator(1, "TANH"),
    38: Operator(1, "TAN"),
    39: Operator(1, "SQRT"),
    40: Operator(1, "SINH"),
    41: Operator(1, "SIN"),
    42: Operator(
        1, lambda tape, a: tape.add("DIV", tape.add("LOG", a), tape.constant(math.log(10)))
    ),
    43: Operator(1, "LOG"),
    44: Operator(1, "EXP"),
    45: Operator(1, "COSH"),
    46: Operator(1, "COS"),
    47: Operator(1, "ATANH"),
    48: Operator(2, "ATAN2"),
    49: Operator(1, "ATAN"),
    50: Operator(1, "ASINH"),
    51: Operator(1, "ASIN"),
    52: Operator(1, "ACOSH"),
    53: Operator(1, "ACOS"),
    SUM: _folded("ADD"),
    55: Operator(2, lambda tape, a, b: _whole(tape, tape.add("DIV", a, b))),  # div
    57: Operator(2, partial(_to_digits, 0.5)),  # round
    58: Operator(2, partial(_to_digits, 0.0)),  # trunc
    PIECEWISE: Operator(ANY_NUMBER, _piecewise),
    70: _folded("AND"),
    71: _folded("OR"),
    73: Operator(
        2, lambda tape, a, b: tape.add("EQ", tape.add("NOT", a), tape.add("NOT", b))
    ),  # <==>
    77: Operator(1, "SQ"),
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
