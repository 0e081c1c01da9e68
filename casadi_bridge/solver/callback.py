"""The Callback through which CasADi graphs reach the solver and its sensitivities."""

from __future__ import annotations

import threading
from collections import deque
from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from casadi_bridge.solver.arguments import INPUT_NAMES, OUTPUT_NAMES
from casadi_bridge.solver.numeric_solve import Runner
from meritlag import Result

if TYPE_CHECKING:
    from casadi_bridge.solver.sensitivity import Sensitivities

_POSITIONS = range(len(INPUT_NAMES))
_MARKER = len(OUTPUT_NAMES)

# Enough for the derivative of a `map` over a batch to find each of its solves again.
SOLVES_KEPT_FOR_DERIVATIVES = 64


class DirectCall:
    """What goes around CasADi when Python calls the solver itself."""

    __slots__ = ("arrays", "error")

    def __init__(self, arrays: dict[int, bytes]):
        self.arrays = arrays
        """The inputs that came as NumPy arrays, by position: CasADi converts those slowly."""
        self.error: BaseException | None = None
        """CasADi would print it and change its type."""


class _Thread(threading.local):
    direct: DirectCall | None = None


class SolveCallback(ca.Callback):
    """The inputs and outputs of `nlpsol`, and one more output as a marker. Evaluating it solves.

    CasADi evaluates a graph again inside each of its derivatives. Only they read the marker, so
    a request for it tells that a recent solve with the same inputs may be reused.
    """

    def __init__(self, runner: Runner):
        super().__init__()
        self.runner = runner
        self.thread = _Thread()
        self._arguments = runner.arguments
        self._recent: deque[tuple[bytes, Result]] = deque(maxlen=1)
        self.construct(f"solve_{runner.name}", {})

    def get_n_in(self) -> int:
        return len(INPUT_NAMES)

    def get_n_out(self) -> int:
        return len(OUTPUT_NAMES) + 1

    def get_sparsity_in(self, i: int) -> ca.Sparsity:
        return self._arguments.input_shapes[i]

    def get_sparsity_out(self, i: int) -> ca.Sparsity:
        return ca.Sparsity.scalar() if i == _MARKER else self._arguments.output_shapes[i]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        direct = self.thread.direct
        if direct is None:
            self._solve(arguments, results)
        elif direct.error is None:  # extra columns repeat the call
            try:
                if direct.arrays:
                    arguments = map(direct.arrays.get, _POSITIONS, arguments)
                self._solve(arguments, results)
            except BaseException as error:
                direct.error = error
        return 0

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
        from casadi_bridge.solver.sensitivity import Sensitivities  # SciPy is slow to import.

        runner = self.runner
        self._recent = deque(self._recent, maxlen=SOLVES_KEPT_FOR_DERIVATIVES)
        shapes = self._arguments.input_shapes, self._arguments.output_shapes
        oracle = runner.problem.functions.oracle
        return Sensitivities(oracle, shapes, runner.settings, runner.solver.options)

    def _solve(self, arguments: Any, results: Any) -> None:
        """CasADi passes None for an input that is zero and for an output that nobody reads."""
        raw = self._arguments.joined(arguments)
        inputs = self._arguments.by_name(np.frombuffer(raw))
        x, f, g, lam_x, lam_g, lam_p, marker = results
        lam_p = np.frombuffer(lam_p) if lam_p else None
        at = None
        if marker:
            np.frombuffer(marker)[:] = 0.0
            at = next((result for key, result in list(self._recent)[::-1] if key == raw), None)
        if at is None or not self.runner.revisit(at, inputs["p"], lam_p):
            at = self.runner.solve(inputs, lam_p).result
            self._recent.append((raw, at))
        if f:
            f.cast("d")[0] = at.f
        for memory, values in ((x, at.x), (g, at.g), (lam_x, at.lam_x), (lam_g, at.lam_g)):
            if memory:
                memory[:] = values.tobytes()
