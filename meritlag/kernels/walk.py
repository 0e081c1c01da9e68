"""The walk over a tree of Python objects that writes its operations down as steps.

An operand is a constant's slot, or ~k for the result of step k. The walk writes a step itself only
where its owner has said that nothing needs judging, and otherwise asks the owner's rule.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.meritlag.kernels.buffers import integers
from cython.cimports.meritlag.kernels.operations import Op

MOST_STEPS = cython.declare(cython.Py_ssize_t, 500_000_000)


@cython.final
@cython.cclass
class Steps:
    """Lines of an operation and two operands."""

    count = cython.declare(cython.Py_ssize_t, visibility="readonly")  # type: int
    _lines: Any
    _start: cython.p_int
    _room: cython.Py_ssize_t

    @cython.ccall
    @cython.exceptval(0, check=False)
    def add(self, op: cython.int, a: cython.int, b: cython.int) -> cython.int:
        """Return the operand that stands for the result."""
        if self.count == self._room:
            if self.count >= MOST_STEPS:
                raise MemoryError(f"The model has more than {MOST_STEPS} operations.")
            lines = np.empty((2 * self.count + 64, 3), np.intc)
            lines[: self.count] = self.lines()
            self._lines, self._start, self._room = lines, integers(lines, 0), len(lines)
        line = self._start + 3 * self.count
        line[0], line[1], line[2] = op, a, b
        self.count += 1
        return -self.count

    def lines(self) -> Any:
        return self._lines[: self.count].copy() if self.count else np.zeros((0, 3), np.intc)


@cython.final
@cython.cclass
class Rule:
    """What to do with a type of object: `apply(object)` for a leaf, else `apply(object, operands)`.

    An object that has `args` is a branch. `enter` hears of it before its operands are walked. With
    a `code` it is that operation on its operands, from left to right, if none of them is special.
    """

    apply: Any
    enter: Any
    is_leaf: cython.bint
    code: cython.int

    def __init__(self, apply: Any, is_leaf: bool = False, code: int = 0, enter: Any = None):
        self.apply, self.is_leaf, self.code, self.enter = apply, is_leaf, code, enter


@cython.final
@cython.cclass
class Walker:
    """Walks each object once, with a stack of its own: trees nest deeper than calls may.

    Values of the types in `numbers` are constants. `table.literals` has the slot of each known
    one, and `table.literal` makes a new one. Slots in `table.undefined` are special; so are factors
    and divisors outside `table.nonzero`, and exponents other than `table.two`.
    """

    _steps: Steps
    _table: Any
    _rule_for: Any
    _rules: dict
    _done: dict
    _roots: list  # an id is unique only while its object lives
    _numbers: set
    _literals: dict
    _undefined: dict
    _nonzero: set
    _two: cython.int

    def __init__(self, steps: Steps, numbers: Any, table: Any, rule_for: Any):
        self._steps, self._numbers, self._table, self._rule_for = steps, numbers, table, rule_for
        self._rules, self._done, self._roots = {}, {}, []
        self._literals, self._undefined = table.literals, table.undefined
        self._nonzero, self._two = table.nonzero, table.two

    def fold(self, root: Any) -> int:
        if type(root) in self._numbers:
            return self._literal(root)
        self._roots.append(root)
        parents: list = []
        operands: list = []
        node, waiting, is_shallow = None, iter((root,)), False
        rule: Rule
        while True:
            for child in waiting:
                if type(child) in self._numbers:
                    operands.append(self._literal(child))
                    continue
                key = _identity(child)
                known = self._done.get(key)
                if known is None:
                    rule = self._rule(child)
                    if not rule.is_leaf:
                        if rule.enter is not None:
                            rule.enter(child)
                        parents.append((node, waiting, operands))
                        node, waiting, operands, is_shallow = child, iter(child.args), [], True
                        break
                    known = self._done[key] = rule.apply(child)
                operands.append(known)
            else:
                if not parents:
                    return operands[0]
                rule = self._rule(node)
                step: cython.int = self._plain(rule.code, operands) if rule.code else 0
                known = step if step else rule.apply(node, operands)
                # To walk a small branch again takes no longer than to remember it.
                if not (step and is_shallow and len(operands) <= 2):
                    self._done[_identity(node)] = known
                node, waiting, operands = parents.pop()
                operands.append(known)
                is_shallow = False

    @cython.cfunc
    def _literal(self, value: Any) -> Any:
        slot = self._literals.get(value)
        return self._table.literal(value) if slot is None else slot

    @cython.cfunc
    def _rule(self, node: Any) -> Rule:
        rule = self._rules.get(type(node))
        if rule is None:
            rule = self._rules[type(node)] = self._rule_for(node)
            if rule is None:
                raise TypeError(f"There is no rule for a {type(node).__name__}.")
        return rule

    @cython.cfunc
    @cython.exceptval(1, check=False)
    def _plain(self, code: cython.int, operands: list) -> cython.int:
        """Write the steps and return the last, or return 0 if the rule must judge."""
        varies: cython.bint = False
        for operand in operands:
            if cython.cast(cython.int, operand) < 0:
                varies = True
            elif operand in self._undefined or (
                code in (Op.MUL, Op.DIV) and operand not in self._nonzero
            ):
                return 0
        if not varies:
            return 0
        result: cython.int = operands[0]
        if code == Op.POW:
            is_square = len(operands) == 2 and operands[1] == self._two
            return self._steps.add(Op.SQ, result, result) if is_square else 0
        if code <= Op.NOT:
            return self._steps.add(code, result, result)
        for k in range(1, len(operands)):
            result = self._steps.add(code, result, operands[k])
        return result


@cython.cfunc
@cython.inline
def _identity(node: Any) -> Any:
    return cython.cast(cython.size_t, cython.cast(cython.p_void, node)) >> 3
