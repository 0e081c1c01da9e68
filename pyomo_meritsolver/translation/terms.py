"""Rows as sums of terms, with the nonlinear terms grouped by shape.

A term is a constant coefficient times 1, a variable, or a nonlinear element. Elements of one
shape differ only in their variables and constants, so a shape is differentiated once. Splitting
also keeps dense rows and columns away from CasADi, where together they cost quadratic time.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from meritlag.linalg.arrays import Indices
from pyomo_meritsolver.translation.constants import Constants
from pyomo_meritsolver.translation.folding import VARIABLE, Folded, Node

# A node of at most SMALL nodes is copied into every term that uses it. A larger one is copied
# COPIES times and shared from then on, so the work stays linear in the size of the model.
SMALL = 64
COPIES = 3
# A group's own CasADi functions cost as much as POOLED_STEPS scalar operations, so rare shapes
# share one. Its Hessian takes a sweep per variable of its widest member.
POOLED_STEPS = 150
POOLED_WIDTH = 16


class Tape(NamedTuple):
    """Steps (op, *operands), where operand k >= 0 is step k and ~k is constant number k."""

    steps: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]


class Group(NamedTuple):
    """Copies of some tapes, side by side. Each array has one line for each copy."""

    tapes: list[Tape]
    columns: Indices
    constants: Indices
    rows: Indices
    coefficients: Indices


class Terms(NamedTuple):
    """All rows; row 0 is the objective. Coefficients and constants are slots."""

    offsets: Indices
    """One line (row, coefficient) for each constant term."""
    linear: Indices
    """One line (row, coefficient, column) for each linear term."""
    groups: list[Group]
    n: int
    m: int


class _Copies:
    """The lists behind a group's arrays."""

    def __init__(self) -> None:
        self.count = 0
        self.columns: list[int] = []
        self.constants: list[int] = []
        self.rows: list[int] = []
        self.coefficients: list[int] = []

    def extend(self, other: _Copies) -> None:
        self.columns += other.columns
        self.constants += other.constants
        self.rows += other.rows
        self.coefficients += other.coefficients

    def group(self, tapes: list[Tape], count: int) -> Group:
        lists = (self.columns, self.constants, self.rows, self.coefficients)
        return Group(tapes, *(np.array(each, dtype=np.intp).reshape(count, -1) for each in lists))


class Splitter:
    """Takes the rows one by one."""

    def __init__(self, constants: Constants):
        self._columns: dict[Node, int] = {}
        self._constants = constants
        self._row = -1
        self._offsets: list[int] = []
        self._linear: list[int] = []
        self._shapes: defaultdict[Tape, _Copies] = defaultdict(_Copies)
        self._shared = _Copies()
        self._shared_elements: list[Node] = []
        self._copied: Counter[Node] = Counter()

    def add_row(self, body: Folded) -> None:
        self._row += 1
        row, columns, apply, one = (
            self._row,
            self._columns,
            self._constants.apply,
            self._constants.one,
        )
        # Each entry stands for coefficient * factor * part, where None is a factor of 1.
        pending: list[tuple[int, Node | None, Folded]] = [(one, None, body)]
        while pending:
            coefficient, factor, part = pending.pop()
            if isinstance(part, int):
                coefficient = part if coefficient == one else apply("product", coefficient, part)
                if factor is None:
                    self._offsets += row, coefficient
                else:
                    pending.append((coefficient, None, factor))
            elif part.op == VARIABLE and factor is None:
                self._linear += row, coefficient, columns.setdefault(part, len(columns))
            elif parts := self._split(coefficient, factor, part):
                pending += parts
            else:
                self._add_element(coefficient, _times(factor, part))

    def terms(self, rank: Callable[[Node], int]) -> tuple[Terms, list[Node]]:
        """Return the terms, and the variables in use, which `rank` puts in order."""
        groups, pool, pooled_tapes = [], _Copies(), []
        for tape, copies in self._shapes.items():
            rare = copies.count == 1 or copies.count * len(tape.steps) <= POOLED_STEPS
            if rare and len(copies.columns) <= POOLED_WIDTH * copies.count:
                pool.extend(copies)
                pooled_tapes += [tape] * copies.count
            else:
                groups.append(copies.group([tape], copies.count))
        if pooled_tapes:
            groups.append(pool.group(pooled_tapes, 1))
        if self._shared_elements:
            shared = self._record(self._shared_elements, self._shared, private=False)
            assert shared is not None
            groups.append(self._shared.group([shared], 1))
        offsets = np.array(self._offsets, dtype=np.intp).reshape(-1, 2)
        linear = np.array(self._linear, dtype=np.intp).reshape(-1, 3)
        variables = sorted(self._columns, key=rank)
        renumbered = np.argsort([self._columns[variable] for variable in variables])
        for columns in (linear[:, 2], *(group.columns for group in groups)):
            columns[:] = renumbered[columns]
        return Terms(offsets, linear, groups, len(variables), self._row), variables

    def _split(
        self, coefficient: int, factor: Node | None, node: Node
    ) -> list[tuple[int, Node | None, Folded]]:
        """Return the parts whose sum is this one, or nothing if it is an element."""
        op, args, constants = node.op, node.args, self._constants
        if op not in ("sum", "negation", "product", "quotient"):
            return []
        if node.size > SMALL and not self._may_copy(node):
            return []
        if op == "sum":
            return [(coefficient, factor, arg) for arg in reversed(args)]
        if op == "negation":
            return [(constants.apply("negation", coefficient), factor, args[0])]
        inner, outer = args
        if op == "product" and _size(inner) < _size(outer):
            inner, outer = outer, inner
        if isinstance(outer, int):
            plain = op == "product" and coefficient == constants.one
            return [(outer if plain else constants.apply(op, coefficient, outer), factor, inner)]
        # y * (a long sum) has a sparse Hessian, which CasADi is slow to find in one piece.
        if _size(inner) > SMALL >= _size(factor) + outer.size:
            if op == "quotient":
                outer = Node(op, (constants.one, outer), outer.size + 1)
            return [(coefficient, _times(factor, outer), inner)]
        return []

    def _may_copy(self, node: Node) -> bool:
        self._copied[node] += 1
        return self._copied[node] <= COPIES

    def _add_element(self, coefficient: int, element: Node) -> None:
        copy = _Copies()
        copy.rows.append(self._row)
        copy.coefficients.append(coefficient)
        copyable = element.size <= SMALL or self._may_copy(element)
        tape = self._record((element,), copy, private=True) if copyable else None
        if tape is None:
            self._shared_elements.append(element)
            self._shared.rows += copy.rows
            self._shared.coefficients += copy.coefficients
        else:
            copies = self._shapes[tape]
            copies.extend(copy)
            copies.count += 1

    def _record(self, roots: Sequence[Node], inputs: _Copies, private: bool) -> Tape | None:
        """Return the roots' tape and note its inputs. None means: too many private copies."""
        steps: list[tuple[Any, ...]] = []
        step_of: dict[Node, int] = {}
        columns, constants = self._columns, inputs.constants
        stack = [(root, iter(root.args)) for root in roots]
        while stack:
            node, unseen = stack[-1]
            for arg in unseen:
                if isinstance(arg, Node) and arg not in step_of:
                    if private and arg.size > SMALL and not self._may_copy(arg):
                        return None
                    stack.append((arg, iter(arg.args)))
                    break
            else:
                stack.pop()
                if node in step_of:
                    continue
                if node.op == VARIABLE:
                    inputs.columns.append(columns.setdefault(node, len(columns)))
                step: list[Any] = [node.op]
                for arg in node.args:
                    if isinstance(arg, Node):
                        step.append(step_of[arg])
                    else:
                        step.append(~len(constants))
                        constants.append(arg)
                step_of[node] = len(steps)
                steps.append(tuple(step))
        return Tape(tuple(steps), tuple([step_of[root] for root in roots]))


def _size(part: Folded | None) -> int:
    return part.size if isinstance(part, Node) else 0


def _times(factor: Node | None, node: Node) -> Node:
    return node if factor is None else Node("product", (factor, node), factor.size + node.size + 1)
