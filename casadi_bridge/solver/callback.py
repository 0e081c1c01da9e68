"""The Callback through which CasADi graphs reach the solver and its sensitivities."""

from __future__ import annotations

import threading
from collections import deque
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.solver.numeric_solve import Runner
from casadi_bridge.solver.sensitivity import Sensitivities
from meritlag import Result

INPUT_NAMES: list[str] = ca.nlpsol_in()
OUTPUT_NAMES: list[str] = ca.nlpsol_out()
_LAM_P, _MARKER = 5, 6

# Enough for the derivative of a `map` over a batch to find each of its solves again.
SOLVES_KEPT_FOR_DERIVATIVES = 64


class DirectCall(threading.local):
    """What goes around CasADi when Python calls the solver itself."""

    arrays: dict[str, Any] | None = None
    """Inputs in NumPy's form, which CasADi converts slowly. None outside a direct call."""
    error: BaseException | None = None
    """CasADi would print it and change its type."""


class SolveCallback(ca.Callback):
    """The inputs and outputs of `nlpsol`, and one more output as a marker. Evaluating it solves.

    CasADi evaluates a graph again inside each of its derivatives. Only they read the marker, so
    a request for it tells that a recent solve with the same inputs may be reused.
    """

    def __init__(self, runner: Runner):
        super().__init__()
        self.runner = runner
        self.direct = DirectCall()
        self._sizes = [shape.nnz() for shape in runner.input_shapes]
        self._flat_shapes = {
            name: (shape.nnz(),)
            for name, shape in zip(INPUT_NAMES, runner.input_shapes, strict=True)
            if name != "p" or shape.is_empty() or (shape.is_dense() and shape.is_vector())
        }
        self._recent: deque[tuple[list[bytes], Result]] = deque(maxlen=1)
        self.construct(f"solve_{runner.name}", {})

    def get_n_in(self) -> int:
        return len(INPUT_NAMES)

    def get_n_out(self) -> int:
        return len(OUTPUT_NAMES) + 1

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self.runner.input_shapes[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.scalar() if i == _MARKER else self.runner.output_shapes[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        direct = self.direct
        if direct.arrays is None:
            self._solve(arguments, results)
        elif direct.error is None:  # extra columns repeat the call
            try:
                pairs = zip(INPUT_NAMES, arguments, strict=True)
                self._solve([direct.arrays.get(name, given) for name, given in pairs], results)
            except BaseException as error:
                direct.error = error
        return 0

    def ready_arrays(self, inputs: dict[str, Any]) -> dict[str, Any]:
        """Return the memory of those inputs that need no conversion."""
        return {
            name: value.tobytes()
            for name, value in inputs.items()
            if type(value) is np.ndarray
            and value.shape == self._flat_shapes.get(name)
            and value.dtype == np.float64
        }

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(self, count: int, name: str, inames: Any, onames: Any, opts: Any) -> Any:
        at = self.sensitivities
        seeds, derivatives = at.forward(count)
        inputs = [*at.inputs, *at.outputs, ca.MX.sym("marker"), *seeds]
        return ca.Function(name, inputs, [*derivatives, ca.MX(1, count)], inames, onames, opts)

    def get_reverse(self, count: int, name: str, inames: Any, onames: Any, opts: Any) -> Any:
        at = self.sensitivities
        seeds, adjoints = at.reverse(count)
        inputs = [*at.inputs, *at.outputs, ca.MX.sym("marker"), *seeds, ca.MX(1, count)]
        return ca.Function(name, inputs, adjoints, inames, onames, opts)

    @cached_property
    def sensitivities(self) -> Sensitivities:
        runner = self.runner
        self._recent = deque(self._recent, maxlen=SOLVES_KEPT_FOR_DERIVATIVES)
        shapes = runner.input_shapes, runner.output_shapes
        oracle = runner.problem.functions.oracle
        return Sensitivities(oracle, shapes, runner.settings, runner.solver.options)

    def _solve(self, arguments: Any, results: Any) -> None:
        """CasADi passes None for an input that is zero and for an output that nobody reads."""
        raw = [
            bytes(memory or 8 * size) for memory, size in zip(arguments, self._sizes, strict=True)
        ]
        inputs = {name: np.frombuffer(data) for name, data in zip(INPUT_NAMES, raw, strict=True)}
        lam_p = np.frombuffer(results[_LAM_P]) if results[_LAM_P] else None
        at = None
        if results[_MARKER]:
            np.frombuffer(results[_MARKER])[:] = 0.0
            at = next((result for key, result in list(self._recent)[::-1] if key == raw), None)
        if at is None or not self.runner.revisit(at, inputs["p"], lam_p):
            at = self.runner.solve(inputs, lam_p).result
            self._recent.append((raw, at))
        values: Any = (at.x, at.f, at.g, at.lam_x, at.lam_g)
        for memory, value in zip(results, values, strict=False):
            if memory:
                np.frombuffer(memory)[:] = value
