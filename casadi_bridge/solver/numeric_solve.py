"""One solve on NumPy arrays, with everything that the options of `nlpsol` add to it."""

from __future__ import annotations

import sys
import threading
from contextlib import suppress
from dataclasses import replace
from time import perf_counter, process_time
from typing import Any

import numpy as np

from casadi_bridge.errors import InputError
from casadi_bridge.graph.eval_warnings import EvalWarnings
from casadi_bridge.graph.problem import GraphProblem
from casadi_bridge.graph.simple_bounds import MovedRows, find_simple_bounds
from casadi_bridge.settings import Settings
from casadi_bridge.solver.arguments import Arguments
from casadi_bridge.solver.stats import SolveRecord, progress
from casadi_bridge.solver.watchers import TimedWatcher, Watcher, function_watcher
from meritlag import Iterate, Options, Result, Solver, Status
from meritlag.linalg.arrays import Vector
from meritlag.run.log import write_text


class Runner:
    """Holds the problem, its `meritlag.Solver` and the record of the latest solve."""

    def __init__(self, name: str, nlp: Any, settings: Settings, options: Options):
        self.name, self.settings = name, settings
        self._warnings = EvalWarnings(name)
        on_fault = self._warnings if settings.show_eval_warnings else None
        self.problem = GraphProblem(nlp, settings, on_fault)
        functions = self.problem.functions
        self.arguments = Arguments(functions.oracle)
        self._watcher = None
        if settings.iteration_callback is not None and not settings.iteration_callback.is_null():
            shapes = self.arguments.output_shapes
            self._watcher = function_watcher(settings.iteration_callback, shapes)
        try:
            self.solver = Solver(self.problem, self._with_usable_hessian(options))
        except ValueError as error:
            raise InputError(str(error)) from error
        self.simple_bounds = None
        if settings.detect_simple_bounds:
            pattern = self.problem.jacobian_pattern()
            self.simple_bounds = find_simple_bounds(functions.oracle, pattern, options)
        wants_lam_p = settings.calc_lam_p and not settings.no_nlp_grad
        self._has_lam_p = wants_lam_p and self.problem.has_parameter_multipliers()
        self._lock = threading.RLock()
        self._watching: TimedWatcher | None = None
        self.latest: SolveRecord | None = None

    def solve(
        self, inputs: dict[str, Any], lam_p: Vector | None = None, watcher: Watcher | None = None
    ) -> SolveRecord:
        """Solve for the eight inputs as flat arrays, and fill `lam_p` if it is given."""
        watcher = watcher or self._watcher
        timed = TimedWatcher(watcher, self.settings) if watcher else None
        with self._lock:
            wall, cpu = perf_counter(), process_time()
            self.latest, self._watching = None, timed
            self._warnings.count = 0
            for _, evaluator in self.problem.evaluators:
                evaluator.calls, evaluator.seconds = 0, 0.0
            result = (self._solve_with_bounds if self.simple_bounds else self._solve)(inputs, timed)
            if result.status is Status.EVALUATION_ERROR:
                result = _blame_parameters(result, inputs["p"])
            self._fill(lam_p, result)
            usage = [(name, e.calls, e.seconds) for name, e in self.problem.evaluators]
            if timed:
                usage.append(("callback_fun", timed.calls, timed.seconds))
            record = SolveRecord(result, inputs, usage, process_time() - cpu, perf_counter() - wall)
            self.latest, self._watching = record, None
        if self.settings.print_time:
            write_text(sys.stdout, record.timing_table(self.name) + "\n")
        if self.settings.error_on_fail and not result.success:
            raise RuntimeError(
                f"nlpsol process failed with {result.status.value}. Set the option "
                f"'error_on_fail' to False to get the last point instead.\n{result.diagnosis}"
            )
        return record

    def stats_so_far(self) -> dict[str, Any] | None:
        """Return the stats for a watcher that is being called, and else None."""
        iterate = self._watching and self._watching.showing
        return {"success": False, **progress(iterate)} if iterate else None

    def revisit(self, result: Result, p: Vector, lam_p: Vector | None) -> bool:
        """Fill `lam_p` for an earlier result, unless a model with a state has changed since."""
        with self._lock, suppress(RuntimeError):
            self.problem.set_parameters(p)
            f, g, _, _ = self.problem.evaluate(result.x)
            if f == result.f and np.array_equal(g, result.g):
                self._fill(lam_p, result)
                return True
        return False

    def _solve(self, inputs: dict[str, Any], watcher: Watcher | None) -> Result:
        try:
            return self.solver.solve(**inputs, callback=watcher)
        except ValueError as error:
            raise InputError(f"Ill-posed problem detected: {error}") from error

    def _solve_with_bounds(self, inputs: dict[str, Any], watcher: Watcher | None) -> Result:
        def solve(moved: MovedRows) -> Result:
            watch = watcher and (lambda at: watcher(moved.restore(at)))
            return moved.restore(self._solve(moved.inputs, watch))

        assert self.simple_bounds
        moved = self.simple_bounds.move(inputs)
        result = solve(moved)
        if result.status is Status.INFEASIBLE and moved.in_doubt:
            return solve(self.simple_bounds.move(inputs, lenient=True))
        return result

    def _fill(self, lam_p: Vector | None, point: Iterate) -> None:
        if lam_p is not None:
            try:
                gradient = self.problem.parameter_multipliers
                lam_p[:] = gradient(point.x, point.lam_g) if self._has_lam_p else np.nan
            except RuntimeError:  # the model is undefined here, as the solve's status says
                lam_p[:] = np.nan

    def _with_usable_hessian(self, options: Options) -> Options:
        as_product = options.step == "truncated"
        if options.hessian != "exact" or self.problem.has_second_derivatives(as_product):
            return options
        if options.print_level:
            note = "the model has no second derivatives, so L-BFGS stands in."
            write_text(sys.stdout, f"{self.name}: {note}\n")
        return replace(options, hessian="lbfgs", step="direct")


def _blame_parameters(result: Result, p: Vector) -> Result:
    """Name a NaN in p, which the solver's own diagnosis never sees."""
    if not np.isnan(p).any():
        return result
    cause = f"The parameter p[{np.isnan(p).argmax()}] is nan. Check its value first."
    return replace(result, diagnosis=f"{cause}\n{result.diagnosis}")
