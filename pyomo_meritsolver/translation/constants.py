"""The numbers in a model: literals, parameters, fixed variables, and what is made of them."""

from __future__ import annotations

import math
from typing import Any

from pyomo_meritsolver.translation.external import External
from pyomo_meritsolver.translation.names import name_of
from pyomo_meritsolver.translation.operations import OPERATIONS


def _as_float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _read(source: Any) -> float:
    try:
        return _as_float(source())
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _compute(op: str | External, args: list[float]) -> float:
    if any(map(math.isnan, args)):
        return math.nan
    try:
        return _as_float((OPERATIONS[op] if isinstance(op, str) else op).on_numbers(*args))
    except (ArithmeticError, ValueError):
        return math.nan


class Constants:
    """A table of numbers that can be read from the model again. A constant is its slot in it.

    A translation may depend on a value only by asking `equals` or looking in `undefined`.
    `refresh` checks those answers, so a translation is never used past its assumptions.
    """

    def __init__(self) -> None:
        self.values: list[float] = []
        self.undefined: dict[int, str] = {}
        """Why each slot that holds NaN does so."""
        self.missing: set[int] = set()
        """Those of them that lack a number, where the others leave a function's domain."""
        self.nonzero: set[int] = set()
        """Slots of which it is settled that they are not 0."""
        self.literals: dict[float, int] = {}
        self._results: dict[tuple[str | External, tuple[int, ...]], int] = {}
        self._sources: dict[int, Any] = {}
        self._formulas: dict[int, tuple[str | External, tuple[int, ...]]] = {}
        self._answers: dict[tuple[int, float], bool] = {}
        self.zero, self.one, self.two = map(self.literal, (0.0, 1.0, 2.0))

    def literal(self, given: Any) -> int:
        value = given if type(given) is float else _as_float(given)
        slot = self.literals.get(value)
        if slot is None:
            slot = self.literals[value] = self._append(value)
            if math.isnan(value):
                self.undefined[slot] = f"it holds {given!r} in place of a number"
                self.missing.add(slot)
            elif value:
                self.nonzero.add(slot)
        return slot

    def read(self, source: Any) -> int:
        """Return the constant whose value is `source()`, now and at each `refresh`."""
        slot = self._append(_read(source))
        self._sources[slot] = source
        if math.isnan(self.values[slot]):
            self.undefined[slot] = f"{name_of(source)} has no numeric value"
            self.missing.add(slot)
        return slot

    def apply(self, op: str | External, *args: int) -> int:
        slot = self._results.get((op, args))
        if slot is None:
            operands = [self.values[arg] for arg in args]
            slot = self._results[op, args] = self._append(_compute(op, operands))
            if isinstance(op, External) or any(map(self.can_change, args)):
                self._formulas[slot] = op, args
            if math.isnan(self.values[slot]):
                inherited = (self.undefined[arg] for arg in args if arg in self.undefined)
                own = f"{op}({', '.join(map(str, operands))}) is undefined"
                self.undefined[slot] = next(inherited, own)
                if not self.missing.isdisjoint(args):
                    self.missing.add(slot)
        return slot

    def in_branch(self, slot: int) -> int:
        """Return the constant for a branch that may never be taken, where NaN is no error yet."""
        if slot not in self.undefined or slot in self.missing:
            return slot
        return self._append(math.nan)

    def changeable(self) -> list[int]:
        return [*self._sources, *self._formulas]

    def can_change(self, slot: int) -> bool:
        return slot in self._sources or slot in self._formulas

    def equals(self, slot: int, number: float) -> bool:
        answer = self.values[slot] == number
        if slot in self._sources or slot in self._formulas:
            self._answers[slot, number] = answer
        if not (answer or number):
            self.nonzero.add(slot)
        return answer

    def magnitude(self, slot: int) -> float:
        """Return the size of the terms that were added to give this constant."""
        op, args = self._formulas.get(slot, ("", ()))
        return sum(abs(self.values[term]) for term in (args if op == "sum" else (slot,)))

    def refresh(self) -> bool:
        """Read the model again, and say whether every answer given so far still holds."""
        values = self.values
        for slot, source in self._sources.items():
            values[slot] = _read(source)
        for slot, (op, args) in self._formulas.items():
            values[slot] = _compute(op, [values[arg] for arg in args])
        return all(
            math.isnan(values[slot]) == (slot in self.undefined)
            for slot in (*self._sources, *self._formulas)
        ) and all((values[slot] == number) == was for (slot, number), was in self._answers.items())

    def _append(self, value: float) -> int:
        self.values.append(value)
        return len(self.values) - 1
