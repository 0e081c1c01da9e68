"""The operations of a translated expression, on numbers and on CasADi symbols."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import casadi as ca


class Operation(NamedTuple):
    on_numbers: Callable[..., Any]
    on_symbols: Callable[..., Any]


def _unary(on_numbers: Callable[[float], Any], code: int) -> Operation:
    # SX.unary and SX.binary skip the overload resolution that makes SX's operators slow.
    return Operation(on_numbers, partial(ca.SX.unary, code))


def _binary(on_numbers: Callable[[float, float], Any], code: int) -> Operation:
    return Operation(on_numbers, partial(ca.SX.binary, code))


def _any_number(on_numbers: Callable[[Sequence[float]], float], code: int) -> Operation:
    pair = partial(ca.SX.binary, code)
    return Operation(lambda *args: on_numbers(args), lambda *args: reduce(pair, args))


_IN_MATH = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh ceil floor"

FUNCTIONS = {
    name: _unary(getattr(math, name), getattr(ca, f"OP_{name.upper()}"))
    for name in _IN_MATH.split()
} | {"log10": Operation(math.log10, ca.log10), "abs": _unary(abs, ca.OP_FABS)}

OPERATIONS = FUNCTIONS | {
    "sum": _any_number(sum, ca.OP_ADD),
    "max": _any_number(max, ca.OP_FMAX),
    "min": _any_number(min, ca.OP_FMIN),
    "negation": _unary(operator.neg, ca.OP_NEG),
    "square": _unary(lambda a: a * a, ca.OP_SQ),
    "product": _binary(operator.mul, ca.OP_MUL),
    "quotient": _binary(operator.truediv, ca.OP_DIV),
    "power": _binary(math.pow, ca.OP_POW),
    "less": _binary(operator.lt, ca.OP_LT),
    "at_most": _binary(operator.le, ca.OP_LE),
    "equal": _binary(operator.eq, ca.OP_EQ),
    "unequal": _binary(operator.ne, ca.OP_NE),
    "both": _binary(lambda a, b: bool(a and b), ca.OP_AND),
    "choice": Operation(lambda test, then, otherwise: then if test else otherwise, ca.if_else),
}

# These, and their derivatives, are finite wherever their operands are.
EVERYWHERE_FINITE = {"sum", "negation", "product", "square", "abs", "max", "min", "choice"}
