"""Functions split into the terms of their sums, and terms of one shape gathered.

A large model repeats few shapes. Each is then differentiated once, not once for every copy.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from casadi_bridge.ampl.operators import (
    DIVIDE,
    MINUS,
    NEGATE,
    PLUS,
    POWER,
    SUM,
    TIMES,
    Call,
    Expression,
)
from casadi_bridge.ampl.reader import NlModel

# A defined variable of up to so many tokens is written out where it is used, to find more shapes.
LONGEST_INLINED = 100
# With fewer tokens in all its copies, a shape does not repay CasADi functions of its own.
SMALLEST_GROUP = 200
# These are part of a shape: CasADi simplifies them, and 0 and 1 give no NaN slopes at 0 then.
_LITERAL_EXPONENTS = {0.0, 0.5, 1.0, 2.0, 3.0, 4.0, -1.0, -2.0}
CONSTANT = None
"""In a shape, stands for a copy's next constant."""


@dataclass
class Group:
    """Copies of the same expressions, whose variables are numbered from 0 within a copy.

    `columns`, `constants`, `functions` and `coefficients` list one copy after another.
    """

    outputs: list[Expression]
    copies: int = 0
    columns: list[int] = field(default_factory=list)
    constants: list[float] = field(default_factory=list)
    functions: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)
    shared: dict[int, Expression] = field(default_factory=dict)
    """Defined variables, under negative numbers. Each depends only on those before it."""


class Terms:
    """Each function is its offset, plus its linear terms, plus its share of the groups."""

    def __init__(self, model: NlModel):
        self._n = model.header.variables
        self._inlined: dict[int, Expression] = {}
        shared: dict[int, Expression] = {}
        for index, tokens in model.defined.items():
            tokens = self._written_out(tokens)
            (self._inlined if len(tokens) <= LONGEST_INLINED else shared)[index] = tokens

        self.offsets = [0.0] * len(model.functions)
        self.linear: list[tuple[int, int, float]] = []
        """Those that were hidden in expressions: function, variable and coefficient."""
        self._shapes: dict[tuple[Any, ...], Group] = {}
        for function, tokens in enumerate(model.functions):
            for coefficient, term, exponents in _split(self._written_out(tokens)):
                self._add(function, coefficient, term, exponents)

        self.groups: list[Group] = []
        odd: list[Group] = []
        for group in self._shapes.values():
            repaid = group.copies > 1 and group.copies * len(group.outputs[0]) >= SMALLEST_GROUP
            (self.groups if repaid and max(group.columns, default=0) < self._n else odd).append(
                group
            )
        if odd:
            self.groups.append(self._joined(odd, shared))

    def _written_out(self, tokens: Expression) -> Expression:
        if not self._inlined:
            return tokens
        whole: Expression = []
        for token in tokens:
            whole += self._inlined.get(token, (token,)) if type(token) is int else (token,)
        return whole

    def _add(
        self, function: int, coefficient: float, term: Expression, exponents: set[int]
    ) -> None:
        if type(term[0]) is float:
            self.offsets[function] += coefficient * term[0]
            return
        if type(term[0]) is int and term[0] < self._n:
            self.linear.append((function, term[0], coefficient))
            return
        local: dict[int, int] = {}
        constants, shape = [], []
        for place, token in enumerate(term):
            if type(token) is int:
                token = local.setdefault(token, len(local))
            elif type(token) is float:
                if place in exponents and token in _LITERAL_EXPONENTS:
                    token = str(token)  # in a key, the number 2.0 would equal the variable 2
                else:
                    constants.append(token)
                    token = CONSTANT
            shape.append(token)
        if (group := self._shapes.get(key := tuple(shape))) is None:
            literal = [float(token) if type(token) is str else token for token in shape]
            group = self._shapes[key] = Group([literal])
        group.copies += 1
        group.columns += local
        group.constants += constants
        group.functions.append(function)
        group.coefficients.append(coefficient)

    def _joined(self, groups: list[Group], shared: dict[int, Expression]) -> Group:
        """Return one copy that holds every copy of these groups, and the defined variables."""
        joined, local = Group([], copies=1), dict[int, int]()

        def renumbered(index: int) -> int:
            return local.setdefault(index, len(local)) if index < self._n else ~index

        for index, tokens in shared.items():
            joined.shared[~index] = [renumbered(t) if type(t) is int else t for t in tokens]
        for group in groups:
            columns, constants = list(map(renumbered, group.columns)), iter(group.constants)
            width = len(columns) // group.copies
            for copy in range(group.copies):
                own = columns[copy * width : (copy + 1) * width]
                tokens = [own[t] if type(t) is int else t for t in group.outputs[0]]
                joined.outputs.append([next(constants) if t is CONSTANT else t for t in tokens])
            joined.functions += group.functions
            joined.coefficients += group.coefficients
        joined.columns = list(local)
        return joined


def _split(tokens: Expression) -> Iterator[tuple[float, Expression, set[int]]]:
    """Yield each term of a sum, through signs and constant factors.

    With its coefficient come the term's tokens, and the places in them where exponents start.
    """
    if len(tokens) == 1:
        yield 1.0, tokens, set()
        return
    ends, exponents = _outline(tokens)
    pending = [(0, 1.0)]
    while pending:
        start, factor = pending.pop()
        call = tokens[start]
        code, first = call.code if type(call) is Call else None, start + 1
        if code in (PLUS, SUM):
            for _ in range(call.operands):
                pending.append((first, factor))
                first = ends[first]
        elif code == MINUS:
            pending += (first, factor), (ends[first], -factor)
        elif code == NEGATE:
            pending.append((first, -factor))
        elif code == TIMES and type(tokens[first]) is float:
            pending.append((ends[first], factor * tokens[first]))
        elif code in (TIMES, DIVIDE) and type(number := tokens[ends[first]]) is float and number:
            pending.append((first, factor * number if code == TIMES else factor / number))
        else:
            places = range(start, ends[start])
            yield factor, tokens[start : ends[start]], {p - start for p in places if exponents[p]}


def _outline(tokens: Expression) -> tuple[list[int], list[bool]]:
    """Return where the subexpression at each place ends, and whether it is an exponent."""
    ends, exponents = list(range(1, len(tokens) + 1)), [False] * len(tokens)
    for place in reversed(range(len(tokens))):
        if type(call := tokens[place]) is Call:
            end = place + 1
            if call.code == POWER:
                exponents[ends[end]] = True
            for _ in range(call.operands):
                end = ends[end]
            ends[place] = end
    return ends, exponents
