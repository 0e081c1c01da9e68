"""The operations of a translated expression: on numbers, and by their name in the kernels."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from meritlag.kernels.operations import CODES


class Operation(NamedTuple):
    on_numbers: Callable[..., Any]
    code: int
    """What joins its operands from left to right. A choice adds up its masked branches."""


_IN_MATH = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"

FUNCTIONS = {
    name: Operation(getattr(math, name), CODES[name.upper()])
    for name in (*_IN_MATH.split(), "ceil", "floor")
} | {"abs": Operation(abs, CODES["FABS"])}

OPERATIONS = FUNCTIONS | {
    "sum": Operation(lambda *args: sum(args), CODES["ADD"]),
    "max": Operation(lambda *args: max(args), CODES["FMAX"]),
    "min": Operation(lambda *args: min(args), CODES["FMIN"]),
    "negation": Operation(operator.neg, CODES["NEG"]),
    "square": Operation(lambda a: a * a, CODES["SQ"]),
    "product": Operation(operator.mul, CODES["MUL"]),
    "quotient": Operation(operator.truediv, CODES["DIV"]),
    "power": Operation(math.pow, CODES["POW"]),
    "less": Operation(operator.lt, CODES["LT"]),
    "at_most": Operation(operator.le, CODES["LE"]),
    "equal": Operation(operator.eq, CODES["EQ"]),
    "unequal": Operation(operator.ne, CODES["NE"]),
    "both": Operation(lambda a, b: bool(a and b), CODES["AND"]),
    "choice": Operation(lambda test, then, otherwise: then if test else otherwise, CODES["ADD"]),
}
