"""Turns scalar NumPy code, `if` statements included, into a CasADi expression."""

import operator

import casadi as ca
import numpy as np

MOST_BRANCHES = 12
OPERATORS = ("add", "sub", "mul", "truediv", "pow")
COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
FUNCTIONS = ("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh")
FUNCTIONS += ("exp", "log", "log10", "sqrt")


def expression(value):
    """Return the SX or the number inside a traced value."""
    if isinstance(value, np.ndarray):
        return expression(value.item())
    return value.sx if isinstance(value, Traced) else float(value)


class Traced:
    """A scalar that NumPy takes for an opaque object, and that notes each test of its truth."""

    forced: list
    """The answers to give to the first tests of the current pass."""
    decisions: list
    """The conditions tested in the current pass, with the answers given."""

    def __init__(self, sx):
        self.sx = ca.SX(sx)

    def item(self):
        return self

    def __neg__(self):
        return Traced(-self.sx)

    def __pos__(self):
        return self

    def __abs__(self):
        return Traced(ca.fabs(self.sx))

    def __bool__(self):
        if self.sx.is_constant():
            return bool(float(self.sx))
        count = len(self.decisions)
        if count > MOST_BRANCHES:
            raise RuntimeError("too many branches")
        answer = self.forced[count] if count < len(self.forced) else True
        self.decisions.append((self.sx, answer))
        return answer


def _binary(operation, reflected=False):
    def method(self, other):
        if isinstance(other, np.ndarray) and other.size != 1:
            return NotImplemented
        operands = self.sx, expression(other)
        return Traced(operation(*(reversed(operands) if reflected else operands)))

    return method


def _unary(function):
    return lambda self: Traced(function(self.sx))


Traced.arctan2 = _binary(ca.atan2)
for name in OPERATORS + COMPARISONS:
    setattr(Traced, f"__{name}__", _binary(getattr(operator, name)))
for name in OPERATORS:
    setattr(Traced, f"__r{name}__", _binary(getattr(operator, name), reflected=True))
for name in FUNCTIONS:
    setattr(Traced, name, _unary(getattr(ca, name)))


def trace(call, forced=()):
    """Run `call` once along each path through its branches, and join the results."""
    Traced.forced, Traced.decisions = list(forced), []
    try:
        value = expression(call())
    except UnboundLocalError:  # a combination of branches that no input takes
        value = None
    decisions = Traced.decisions
    for turn in reversed(range(len(forced), len(decisions))):
        other = trace(call, [answer for _, answer in decisions[:turn]] + [False])
        if value is None:
            value = other
        elif other is not None:
            value = ca.if_else(decisions[turn][0], value, other)
    return value
