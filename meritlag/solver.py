"""The entry point for callers with their own derivatives."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from _meritlag_stored import Stored
from meritlag.diagnosis.conclusion import conclude
from meritlag.diagnosis.derivative_test import check_derivatives
from meritlag.kernels.sizes import free_or_limited
from meritlag.linalg.arrays import Vector
from meritlag.methods import METHODS
from meritlag.methods.evaluation_only import evaluation_only
from meritlag.model.inputs import Inputs, as_numbers, checked, make_inputs
from meritlag.model.presolve import Reduction, Sparsity
from meritlag.model.products import make_model
from meritlag.options.fields import Options
from meritlag.options.sources import make_options
from meritlag.problem import Problem
from meritlag.result import Iterate, Result, Status
from meritlag.run.log import Log
from meritlag.run.progress import Run, Stopped
from meritlag.steps.polish import meet_rows
from meritlag.steps.product_scaling import choose_product_scaling
from meritlag.steps.restoration import after_runaway
from meritlag.steps.scaling import choose_scaling


def _run_method(run: Run) -> Status:
    (choose_scaling if run.model.reduction.sparsity.has_entries else choose_product_scaling)(run)
    status = METHODS[run.options.algorithm](run)
    if not status.success:
        return after_runaway(run, status)
    if status is Status.SOLVED and not run.options.is_matrix_free:
        meet_rows(run)
    return status


class Solver(Stored):
    """Does the symbolic work for a problem once, then solves it any number of times."""

    def __init__(self, problem: Problem, options: Options | Mapping[str, Any] | None = None):
        self.problem = problem
        self.options = make_options(options)
        self._sparsity: Sparsity | None = None
        self._reduced: tuple[bytes, Reduction] | None = None
        self._latest: tuple[Inputs, Vector | None, Options, Result] | None = None
        """Enough for a plot to replay the latest solve."""
        self._output_files: set[str] = set()

    def solve(
        self,
        x0: ArrayLike = 0.0,
        *,
        p: ArrayLike | None = None,
        lbx: ArrayLike = -float("inf"),
        ubx: ArrayLike = float("inf"),
        lbg: ArrayLike = -float("inf"),
        ubg: ArrayLike = float("inf"),
        lam_x0: ArrayLike = 0.0,
        lam_g0: ArrayLike = 0.0,
        options: Options | Mapping[str, Any] | None = None,
        callback: Callable[[Iterate], bool | None] | None = None,
        log: TextIO | None = None,
    ) -> Result:
        """Solve from x0. A single number stands for a whole vector.

        Multipliers that are not all zero make a warm start. `options` replaces the solver's own
        for this call. `callback` sees the start and every iterate, and stops the run by returning
        True. The log goes to `log`, or else to `sys.stdout`. Bad input raises `ValueError`.
        """
        started, problem = time.perf_counter(), self.problem
        options = self.options if options is None else make_options(options)
        inputs = make_inputs(problem, x0, lbx, ubx, lbg, ubg, lam_x0, lam_g0)
        model = make_model(self._reduction(checked(problem, options, inputs)), inputs, options)
        parameters = None if p is None else as_numbers("p", p).copy()
        if parameters is not None:
            problem.set_parameters(parameters)
        with Log(options, log, self._output_files) as report, np.errstate(all="ignore"):
            report.banner(model, options)
            check_derivatives(problem, inputs, options, report)
            run = Run(model, options, report, callback)
            try:
                status = _run_method(run) if model.n else evaluation_only(run)
            except Stopped as stop:
                status = stop.status
            result = conclude(run, status)
            measured = None if run.current is None else run.residuals(run.current)
            report.summary(result, measured, time.perf_counter() - started)
        self._latest = inputs, parameters, options, result
        return result

    def _stored(self) -> dict[str, Any]:
        caches = vars(Solver(self.problem, self.options)).keys() - {"problem", "options"}
        return {name: value for name, value in vars(self).items() if name not in caches}

    def _restore(self, fields: dict[str, Any]) -> None:
        Solver.__init__(self, fields["problem"], fields["options"])
        vars(self).update(fields)  # with those of a subclass

    def _reduction(self, inputs: Inputs) -> Reduction:
        """Analyse anew only when other variables are fixed or other rows lack limits."""
        kept = free_or_limited(inputs.lower, inputs.upper, self.problem.n)
        key = kept.tobytes()
        if self._reduced is None or self._reduced[0] != key:
            self._sparsity = self._sparsity or Sparsity(self.problem)
            self._reduced = key, Reduction(self._sparsity, kept)
        return self._reduced[1]
