"""Evaluation of a Function in place, at a hundredth of the overhead of a call."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.errors import raise_if_interrupt
from casadi_bridge.graph.jacobian import entries
from meritlag.linalg.arrays import Vector, is_finite
from meritlag.tapes import FaultReport


class BufferedFunction:
    """A Function tied to float64 arrays: `run` reads `inputs` and overwrites `outputs`.

    `on_fault` hears of each exception, and of each result that is not finite.
    """

    def __init__(
        self, function: ca.Function, inputs: Sequence[Vector], on_fault: FaultReport | None = None
    ):
        self.function = function
        self.calls = 0
        self.seconds = 0.0
        self._on_fault = on_fault
        self._inputs = inputs
        ends = [0, *accumulate(map(function.nnz_out, range(function.n_out())))]
        # One block, so that one sum finds any NaN.
        self._block = np.zeros(ends[-1])
        self.outputs: list[Vector] = [self._block[a:b] for a, b in pairwise(ends)]
        self._buffer: Any
        self._buffer, self._evaluate = function.buffer()
        self._failed = self._buffer.ret
        for i, array in enumerate(inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)

    def run(self) -> None:
        self.calls += 1
        start = perf_counter()
        try:
            self._evaluate()
            if self._failed():
                raise RuntimeError("Evaluation failed.")
        except RuntimeError as error:
            raise_if_interrupt(error)
            if self._on_fault:
                self._on_fault(self.function.name(), error)
            raise
        finally:
            self.seconds += perf_counter() - start
        if self._on_fault and not is_finite(self._block):
            pattern = self.function.sparsity_out
            outputs = ((values, *entries(pattern(i))) for i, values in enumerate(self.outputs))
            self._on_fault(self.function.name(), outputs)
