"""Numbers that a model hands to the solver through suffixes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyomo.core.base.suffix import Suffix, SuffixFinder
from pyomo.core.expr.numvalue import value
from pyomo.core.kernel.block import IBlock

from meritlag.linalg.arrays import Vector
from pyomo_meritsolver.translation.names import name_of


def _kernel_finder(suffixes: list[Any]) -> Callable[[Any], Any]:
    def find(item: Any) -> Any:
        # As in SuffixFinder, an entry for a container serves its members.
        while item is not None and not isinstance(item, IBlock):
            for suffix in suffixes:
                if item in suffix:
                    return suffix[item]
            item = item.parent
        return None

    return find


class Suffixes:
    """The active suffixes on a block and on the blocks within it."""

    def __init__(self, block: Any):
        self._block = block
        self._kernel = isinstance(block, IBlock)
        self._by_name: dict[str, list[Any]] = {}
        every = block.component_data_objects if self._kernel else block.component_objects
        for suffix in every(Suffix, active=True):
            name = suffix.storage_key if self._kernel else suffix.local_name
            self._by_name.setdefault(name, []).append(suffix)

    def exports(self, name: str) -> bool:
        return any(suffix.direction & Suffix.EXPORT for suffix in self._by_name.get(name, ()))

    def read(self, name: str, items: Sequence[Any], default: float | Vector) -> Vector:
        """Return the suffix's value for each item."""
        numbers = np.full(len(items), default, dtype=float)
        suffixes = self._by_name.get(name, [])
        if not any(map(len, suffixes)):
            return numbers
        find = (
            _kernel_finder(suffixes) if self._kernel else SuffixFinder(name, None, self._block).find
        )
        for index, item in enumerate(items):
            if (entry := find(item)) is not None:
                try:
                    numbers[index] = value(entry)
                except (TypeError, ValueError):
                    numbers[index] = math.nan
        require(np.isfinite(numbers), name, items, "a finite number")
        return numbers


def require(holds: Any, name: str, items: Sequence[Any], expected: str) -> None:
    """Refuse the first item whose suffix value is not as expected."""
    if not holds.all():
        raise ValueError(f"Suffix {name} of {name_of(items[holds.argmin()])} must be {expected}.")
