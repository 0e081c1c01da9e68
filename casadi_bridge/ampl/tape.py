"""Operations written one after another, in the form that the kernels' graph records."""

from __future__ import annotations

from array import array

import numpy as np

from meritlag.kernels.graph import Graph
from meritlag.kernels.operations import CODES
from meritlag.linalg.arrays import Indices


class Tape:
    """Each input, constant and result has a register. The inputs have the first ones."""

    def __init__(self, inputs: int):
        self._size = inputs
        self._lines = array("i")
        self._constants: dict[float, int] = {}

    def constant(self, value: float) -> int:
        register = self._constants.setdefault(value, self._size)
        self._size += register == self._size
        return register

    def holds(self, register: int, value: float) -> bool:
        return self._constants.get(value) == register

    def add(self, operation: str, a: int, b: int = 0) -> int:
        """Apply one of the kernels' operations, and return the register of its result."""
        self._lines.extend((CODES[operation], self._size, a, b))
        self._size += 1
        return self._size - 1

    def times(self, factor: float, register: int) -> int:
        return register if factor == 1 else self.add("MUL", self.constant(factor), register)

    def play(self, graph: Graph, inputs: Indices) -> Indices:
        """Add the operations to a graph, given the inputs' nodes. Return each register's node."""
        registers = np.zeros(self._size, np.intp)
        registers[: inputs.size] = inputs
        values = np.array(list(self._constants), dtype=float)
        registers[list(self._constants.values())] = graph.constants(values)
        return graph.record(np.reshape(self._lines, (-1, 4)), registers)
