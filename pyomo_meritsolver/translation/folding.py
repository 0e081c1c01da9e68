"""Pyomo expressions, folded into constants and into steps that depend on a variable."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np
from pyomo.core import expr as pyomo_expr
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import NonNumericValue, NumericConstant, native_types

from meritlag.kernels.operations import CODES
from meritlag.kernels.walk import Rule, Walker
from pyomo_meritsolver.translation.constants import Constants
from pyomo_meritsolver.translation.external import External
from pyomo_meritsolver.translation.names import name_of
from pyomo_meritsolver.translation.operations import FUNCTIONS
from pyomo_meritsolver.translation.recording import Folded, Recorder, Tape

Folding: TypeAlias = Callable[["Folder", Any, list[Folded]], Folded]

_SUB = CODES["SUB"]


class Untranslatable(ValueError):
    """The message goes on from the name of the row at fault."""


class Folder:
    """Folds expressions, each node once, and remembers what the result rests on."""

    def __init__(self) -> None:
        self.constants = Constants()
        self._recorder = Recorder(self.constants)
        self.free: dict[Folded, Any] = {}
        """The Pyomo variable behind each step that is a variable."""
        self.fixed: list[Any] = []
        self.named: list[tuple[Any, Any]] = []
        """Each named expression, with what it held."""
        self._entered: set[int] = set()
        walker = Walker(self._recorder.steps, native_types, self.constants, self._rule_for)
        self.fold: Callable[[Any], Folded] = walker.fold

    def difference(self, left: Folded, right: Folded) -> Folded:
        """Return the step for left - right, if one is a step and both are defined."""
        return self._recorder.steps.add(_SUB, left, right)

    def finish(self, outputs: Sequence[Folded], places: dict[int, int]) -> tuple[Tape, list[Any]]:
        """Return the tape of the outputs and the variables in it. No `fold` may follow.

        `places` puts the variables in order, by their ids. Those that it lacks come last.
        """
        steps, leaves = np.fromiter(self.free, np.intp), list(self.free.values())
        ranks = map(places.get, map(id, leaves), repeat(len(places)))
        order = np.argsort(np.fromiter(ranks, np.intp), kind="stable")
        tape, kept = self._recorder.tape(outputs, steps[order])
        del self.fold, self._entered, self._recorder
        return tape, list(map(leaves.__getitem__, order[kept].tolist()))

    def still_holds(self) -> bool:
        """Read the model's numbers again, and say whether folding would give the same tape."""
        return (
            all(named.args[0] is held for named, held in self.named)
            and not any(variable.fixed for variable in self.free.values())
            and all(variable.fixed for variable in self.fixed)
            and self.constants.refresh()
        )

    def _rule_for(self, node: Any) -> Rule:
        if not (hasattr(node, "is_expression_type") and node.is_expression_type()):
            return Rule(self._leaf, is_leaf=True)
        if node.is_named_expression_type():
            return Rule(self._named, enter=self._enter)
        for base in type(node).__mro__:
            if base in _RULES:
                return Rule(partial(_RULES[base], self), code=_UNLESS_SPECIAL.get(base, 0))
        if node.is_potentially_variable():
            raise Untranslatable(
                f"holds a {type(node).__name__}, which meritlag cannot differentiate. "
                "Rewrite it with algebraic operations."
            )
        return Rule(self._leaf, is_leaf=True)

    def _leaf(self, leaf: Any) -> Folded:
        if not hasattr(leaf, "is_variable_type"):
            return self.constants.literal(leaf)
        if leaf.is_variable_type():
            if not leaf.is_numeric_type():
                raise Untranslatable(f"holds the Boolean {name_of(leaf)}. Use a number instead.")
            if not leaf.fixed:
                return self._variable(leaf)
            self.fixed.append(leaf)
        return self.constants.read(leaf)

    def _variable(self, leaf: Any) -> Folded:
        step = self._recorder.variable()
        self.free[step] = leaf
        return step

    def _enter(self, named: Any) -> None:
        if id(named) in self._entered:
            raise Untranslatable(f"uses {name_of(named)}, which is defined in terms of itself.")
        self._entered.add(id(named))
        self.named.append((named, named.args[0]))

    def _make(self, op: str | External, args: Sequence[Folded]) -> Folded:
        undefined = self.constants.undefined
        if undefined and not undefined.keys().isdisjoint(args):
            return next(arg for arg in args if arg in undefined)
        if min(args, default=0) < 0:
            return self._recorder.apply(op, args)
        return self.constants.apply(op, *args)

    def _is(self, arg: Folded, number: float) -> bool:
        return arg >= 0 and self.constants.equals(arg, number)

    def _named(self, node: Any, args: list[Folded]) -> Folded:
        return args[0]

    def _sum(self, node: Any, args: list[Folded]) -> Folded:
        return self._make("sum", args) if args else self.constants.zero

    def _product(self, node: Any, args: list[Folded]) -> Folded:
        product = self._make("product", args)
        # Testing a factor ties the translation to the answer, so a plain number is left alone.
        if product >= 0 and product not in self.constants.undefined:
            return product
        return self.constants.zero if self._is(args[0], 0) or self._is(args[1], 0) else product

    def _quotient(self, node: Any, args: list[Folded]) -> Folded:
        above, below = args
        if above < 0 and self._is(below, 0):
            return self._make("quotient", (self.constants.one, below))
        if below < 0 and self._is(above, 0):
            return self.constants.zero
        return self._make("quotient", args)

    def _power(self, node: Any, args: list[Folded]) -> Folded:
        base, exponent = args
        if exponent >= 0 and (base < 0 or base in self.constants.undefined):
            # The general derivative, c * x**(c - 1), is NaN at x = 0 for these two.
            if self._is(exponent, 0):
                return self.constants.one
            if self._is(exponent, 1):
                return base
            if not self.constants.can_change(exponent) and self._is(exponent, 2):
                return self._make("square", (base,))
        return self._make("power", args)

    def _function(self, node: Any, args: list[Folded]) -> Folded:
        if node.getname() not in FUNCTIONS:
            raise Untranslatable(
                f"calls {node.getname()!r}, which meritlag cannot differentiate. "
                "Give it as an ExternalFunction with its derivatives."
            )
        return self._make(node.getname(), args)

    def _inequality(self, node: Any, args: list[Folded]) -> Folded:
        return self._compare(node.strict, args)

    def _ranged(self, node: Any, args: list[Folded]) -> Folded:
        lower, upper = node.strict
        return self._make("both", (self._compare(lower, args[:2]), self._compare(upper, args[1:])))

    def _compare(self, strict: bool, args: list[Folded]) -> Folded:
        return self._make("less" if strict else "at_most", args)

    def _choice(self, node: Any, args: list[Folded]) -> Folded:
        test, then, otherwise = args
        if test >= 0 and test not in self.constants.undefined:
            return otherwise if self._is(test, 0) else then
        if test < 0:
            args = list(map(self.constants.in_branch, args))
        return self._make("choice", args)

    def _external(self, node: Any, args: list[Folded]) -> Folded:
        given = tuple(map(_given_argument, node.args))
        operands = [arg for arg, gap in zip(args, given, strict=True) if gap is ...]
        return self._make(External(node._fcn, given), operands)


def _given_argument(argument: Any) -> Any:
    """Return a string or literal as it is, so that an int stays one; else a gap."""
    if isinstance(argument, NonNumericValue | NumericConstant):
        return argument.value
    return argument if type(argument) in native_types else ...


def _plain(op: str) -> Folding:
    return lambda folder, node, args: folder._make(op, args)


_RULES: dict[type, Folding] = {
    pyomo_expr.SumExpression: Folder._sum,
    pyomo_expr.ProductExpression: Folder._product,
    pyomo_expr.DivisionExpression: Folder._quotient,
    pyomo_expr.PowExpression: Folder._power,
    pyomo_expr.NegationExpression: _plain("negation"),
    pyomo_expr.UnaryFunctionExpression: Folder._function,
    MaxExpression: _plain("max"),
    MinExpression: _plain("min"),
    pyomo_expr.Expr_ifExpression: Folder._choice,
    pyomo_expr.InequalityExpression: Folder._inequality,
    pyomo_expr.RangedExpression: Folder._ranged,
    pyomo_expr.EqualityExpression: _plain("equal"),
    pyomo_expr.NotEqualExpression: _plain("unequal"),
    pyomo_expr.ExternalFunctionExpression: Folder._external,
}
# What the rules come to for ordinary operands, for which the walk does not call them.
_UNLESS_SPECIAL = {
    pyomo_expr.SumExpression: CODES["ADD"],
    pyomo_expr.ProductExpression: CODES["MUL"],
    pyomo_expr.DivisionExpression: CODES["DIV"],
    pyomo_expr.PowExpression: CODES["POW"],
    pyomo_expr.NegationExpression: CODES["NEG"],
}
