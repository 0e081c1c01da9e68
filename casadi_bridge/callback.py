"""The Callback through which CasADi graphs reach the solver."""

from __future__ import annotations

import threading
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.runner import Runner, Watcher, function_watcher

INPUT_NAMES: list[str] = ca.nlpsol_in()
OUTPUT_NAMES: list[str] = ca.nlpsol_out()


class DirectCall(threading.local):
    """Carries an exception around CasADi, which would print it and change its type."""

    active = False
    error: BaseException | None = None


class SolveCallback(ca.Callback):
    """Eight inputs and six outputs, as `nlpsol` has them; evaluating it solves."""

    def __init__(self, runner: Runner):
        super().__init__()
        self.runner = runner
        self.direct = DirectCall()
        oracle = runner.problem.functions.oracle
        x, p = oracle.sparsity_in(0), oracle.sparsity_in(1)
        f, g = oracle.sparsity_out(0), oracle.sparsity_out(1)
        self.input_shapes = [x, p, x, x, g, g, x, g]
        self.output_shapes = [x, f, g, x, g, p]
        self._sizes = [shape.nnz() for shape in self.input_shapes]
        function = runner.settings.iteration_callback
        self.watcher: Watcher | None = None
        if function is not None and not function.is_null():
            self.watcher = function_watcher(function, self.output_shapes)
        self.construct(f"{runner.name}_solve", {})

    def get_n_in(self) -> int:
        return len(INPUT_NAMES)

    def get_n_out(self) -> int:
        return len(OUTPUT_NAMES)

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self.input_shapes[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return self.output_shapes[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        direct = self.direct
        if not direct.active:
            self._solve(arguments, results)
        elif direct.error is None:  # extra columns repeat the call
            try:
                self._solve(arguments, results)
            except BaseException as error:
                direct.error = error
        return 0

    def _solve(self, arguments: Any, results: Any) -> None:
        """CasADi passes None for an input that is zero and for an output that nobody reads."""
        inputs = {
            name: np.frombuffer(memory).copy() if memory else np.zeros(size)
            for name, memory, size in zip(INPUT_NAMES, arguments, self._sizes, strict=True)
        }
        lam_p = np.frombuffer(results[5]) if results[5] else None
        at = self.runner.solve(inputs, lam_p, self.watcher).result
        values: Any = (at.x, at.f, at.g, at.lam_x, at.lam_g)
        for memory, value in zip(results, values, strict=False):
            if memory:
                np.frombuffer(memory)[:] = value
