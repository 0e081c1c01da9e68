"""One solve on NumPy arrays, with everything that the options of `nlpsol` add to it."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter, process_time
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.errors import InputError, raise_if_interrupt
from casadi_bridge.eval_warnings import EvalWarnings
from casadi_bridge.graph_problem import GraphProblem
from casadi_bridge.settings import Settings
from casadi_bridge.simple_bounds import MovedRows, find_simple_bounds
from casadi_bridge.stats import SolveRecord
from meritlag import Iterate, Options, Solver
from meritlag.arrays import Vector

Watcher = Callable[[Iterate], bool | None]


class Runner:
    """Holds the problem, its `meritlag.Solver` and the record of the latest solve."""

    def __init__(self, name: str, nlp: Any, settings: Settings, options: Options):
        self.name, self.settings = name, settings
        self._warnings = EvalWarnings(name)
        on_fault = self._warnings if settings.show_eval_warnings else None
        self.problem = GraphProblem(nlp, settings, on_fault)
        functions = self.problem.functions
        self.solver = _checked(Solver, self.problem, self._with_usable_hessian(options))
        self.simple_bounds = None
        if settings.detect_simple_bounds:
            pattern = functions.first_order.sparsity_out(3)
            self.simple_bounds = find_simple_bounds(functions.oracle, pattern, options.omega)
        self._has_lam_p = settings.calc_lam_p and self._builds_parameter_gradient()
        self._lock = threading.RLock()
        self.latest: SolveRecord | None = None

    def solve(
        self, inputs: dict[str, Any], lam_p: Vector | None = None, watcher: Watcher | None = None
    ) -> SolveRecord:
        """Solve, and fill `lam_p` if given. `inputs` holds full arrays, which may be changed."""
        with self._lock:
            wall, cpu = perf_counter(), process_time()
            self.latest = None
            self._warnings.count = 0
            for _, evaluator in self.problem.evaluators:
                evaluator.calls, evaluator.seconds = 0, 0.0
            moved = self.simple_bounds.move(inputs) if self.simple_bounds else None
            callback = _TimedWatcher(watcher, moved, self.settings) if watcher else None
            try:
                result = self.solver.solve(**inputs, callback=callback)
            except ValueError as error:
                raise InputError(f"Ill-posed problem detected: {error}") from error
            if moved:
                result = moved.restore(result)
            if lam_p is not None:
                lam_p[:] = self._parameter_multipliers(result)
            usage = [(name, e.calls, e.seconds) for name, e in self.problem.evaluators]
            if callback:
                usage.append(("callback_fun", callback.calls, callback.seconds))
            record = SolveRecord(result, inputs, usage, process_time() - cpu, perf_counter() - wall)
            self.latest = record
        if self.settings.print_time:
            print(record.timing_table(self.name))
        if self.settings.error_on_fail and not result.success:
            raise RuntimeError(
                f"nlpsol process failed with {result.status.value}. Set the option "
                f"'error_on_fail' to False to get the last point instead.\n{result.diagnosis}"
            )
        return record

    def _with_usable_hessian(self, options: Options) -> Options:
        as_product = options.step == "truncated"
        if options.hessian != "exact" or self.problem.has_second_derivatives(as_product):
            return options
        if options.print_level:
            print(f"{self.name}: the model has no second derivatives, so L-BFGS stands in.")
        return replace(options, hessian="lbfgs")

    def _builds_parameter_gradient(self) -> bool:
        functions = self.problem.functions
        if self.settings.no_nlp_grad or not functions.oracle.nnz_in(1):
            return False
        try:
            _ = functions.parameter_gradient
        except RuntimeError as error:  # a model can be differentiable in x alone
            raise_if_interrupt(error)
            return False
        return True

    def _parameter_multipliers(self, point: Iterate) -> Vector | float:
        try:
            if self._has_lam_p:
                return self.problem.parameter_multipliers(point.x, point.lam_g)
        except RuntimeError:  # the model is undefined here, as the solve's status says
            pass
        return np.nan


class _TimedWatcher:
    """Applies the `iteration_callback_*` options to a watcher, and counts its calls."""

    def __init__(self, watcher: Watcher, moved: MovedRows | None, settings: Settings):
        self._watcher, self._moved, self._settings = watcher, moved, settings
        self._seen = self.calls = 0
        self.seconds = 0.0

    def __call__(self, iterate: Iterate) -> bool:
        self._seen += 1
        if (self._seen - 1) % self._settings.iteration_callback_step:
            return False
        self.calls += 1
        start = perf_counter()
        try:
            return bool(self._watcher(self._moved.restore(iterate) if self._moved else iterate))
        except Exception as error:
            raise_if_interrupt(error)
            print(f"WARNING: the iteration callback raised {error!r}", file=sys.stderr)
            return not self._settings.iteration_callback_ignore_errors
        finally:
            self.seconds += perf_counter() - start


def _checked(make: Callable[..., Solver], *arguments: Any) -> Solver:
    try:
        return make(*arguments)
    except ValueError as error:
        raise InputError(str(error)) from error


def function_watcher(function: ca.Function, shapes: list[ca.Sparsity]) -> Watcher:
    """Return a watcher that calls an `iteration_callback` with outputs of these shapes."""
    if function.n_out() != 1 or function.numel_out(0) != 1:
        raise InputError("Callback function must return a scalar.")
    if function.n_in() != len(shapes):
        raise InputError(f"Callback input signature must match the solver's outputs: {function}.")
    wanted = [not function.sparsity_in(i).is_empty() for i in range(len(shapes))]
    for i, shape in enumerate(shapes):
        if wanted[i] and function.size_in(i) != shape.shape:
            raise InputError(
                f"Callback function input size mismatch. For argument '{ca.nlpsol_out(i)}', the "
                f"callback has shape {function.sparsity_in(i).dim()} and the problem {shape.dim()}."
            )

    def watch(at: Iterate) -> bool:
        values: Any = (at.x, at.f, at.g, at.lam_x, at.lam_g, 0.0)
        arguments = [
            ca.DM(shape, ca.DM(value)) if given else ca.DM()
            for shape, value, given in zip(shapes, values, wanted, strict=True)
        ]
        return float(function.call(arguments)[0]) != 0

    return watch
