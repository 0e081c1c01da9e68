"""The solver for `pyomo.environ.SolverFactory`."""

from __future__ import annotations

import logging
import re
import sys
import time
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, ResultsFormat, Solution, SolverResults, SolverStatus

from pyomo_meritsolver.interfaces.solver_base import DOC, NAME, SolverMixin

if TYPE_CHECKING:
    from pyomo_meritsolver.interfaces.session import Outcome

logger = logging.getLogger("pyomo.solvers")

# Keywords of solve() that concern files, of which there are none.
_FILE_KEYWORDS = {
    "column_order",
    "export_defined_variables",
    "export_nonlinear_variables",
    "file_determinism",
    "keepfiles",
    "linear_presolve",
    "row_order",
    "scale_model",
    "show_section_timing",
    "skip_trivial_constraints",
    "symbolic_solver_labels",
    "use_signal_handling",
}


class LegacyMeritlag(SolverMixin, OptSolver):
    """The inherited `solve` merges the options and loads the solution."""

    def __init__(self, **kwds: Any):
        super().__init__(**{"type": NAME, "doc": DOC, **kwds})
        self._results_format = ResultsFormat.soln
        self._capabilities = Bunch(linear=True, quadratic_objective=True, quadratic_constraint=True)

    def solve(self, *args: Any, **kwds: Any) -> Any:
        with self._session.lock, ExitStack() as self._until_loaded:
            try:
                return super().solve(*args, **kwds)
            finally:
                del self._until_loaded

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """Do nothing: `solve` runs in this process."""

    def _stored(self) -> dict[str, Any]:
        """Return the options, and the attributes in which this solver differs from a new one."""
        new, own = vars(LegacyMeritlag()), self._attributes()
        changed = {name: own[name] for name in own if name not in new or own[name] != new[name]}
        return changed | {"options": dict(self.options)}

    def _restore(self, fields: dict[str, Any]) -> None:
        LegacyMeritlag.__init__(self, options=fields.pop("options"))
        self.__dict__.update(fields)

    def _presolve(self, *args: Any, **kwds: Any) -> None:
        if len(args) != 1:
            raise ValueError(f"solve() takes one model, not {len(args)}.")
        super()._presolve(**{key: kwds[key] for key in kwds if key not in _FILE_KEYWORDS})
        self._block = args[0]

    def _options(self) -> Any:
        return self.options

    def _apply_solver(self) -> Any:
        start = time.perf_counter()
        block, self._block = self._block, None
        with ExitStack() as files:
            streams = [sys.stdout] if self._tee else []
            if self._log_file is not None:
                streams.append(files.enter_context(open(self._log_file, "w", encoding="utf-8")))
            options = self._options()
            outcome = self._session.solve(
                block, options, always_scale=False, time_limit=self._timelimit, streams=streams
            )
        self._log = outcome.log
        self._finished = block, outcome, time.perf_counter() - start
        return Bunch(rc=0, log=outcome.log)

    def _postsolve(self) -> Any:
        block, outcome, seconds = self._finished
        del self._finished
        # Loading makes objects for each variable; a collection would walk the whole model.
        self._until_loaded.enter_context(PauseGC())
        results = _summary(block, outcome, seconds)
        symbols = outcome.run.translation.labels.symbol_map
        if outcome.ending.solution_status is not None:
            results.solution.insert(self._solution(outcome))
        elif outcome.ending.status is SolverStatus.error and self._load_solutions:
            logger.warning("%s", outcome.message)  # Pyomo is about to raise without it.

        self._smap_id: int | None = id(symbols)
        if isinstance(block, IBlock):
            setattr(block, "._symbol_maps", {id(symbols): symbols})
            return results
        if not hasattr(block, "solutions"):
            block.solutions = ModelSolutions(block)
        if len(results.solution) or not self._load_solutions:
            block.solutions.add_symbol_map(symbols)
        else:
            self._smap_id = None  # Pyomo would never remove the map.
        return results

    def _solution(self, outcome: Outcome) -> Any:
        result, labels = outcome.result, outcome.run.translation.labels
        assert result is not None
        solution = Solution()
        solution.status = outcome.ending.solution_status
        solution.message = outcome.message
        entries = [{"Value": value} for value in result.x.tolist()]
        for name, multipliers in outcome.bound_multipliers().items():
            if self._wants(name):
                for entry, multiplier in zip(entries, multipliers.tolist(), strict=True):
                    entry[name] = multiplier
        solution.variable = dict(zip(labels.variables, entries, strict=True))
        if self._wants("dual"):
            duals = zip(labels.constraints, outcome.duals().tolist(), strict=True)
            solution.constraint = {label: {"Dual": dual} for label, dual in duals}
        solution.objective = {label: {"Value": result.f} for label in labels.objectives}
        return solution

    def _wants(self, suffix: str) -> bool:
        """Pyomo lists patterns such as ".*" among the names of the model's own suffixes."""
        for wanted in self._suffixes or ():
            with suppress(re.error):
                if re.match(wanted, suffix):
                    return True
        return False


def _summary(block: Any, outcome: Outcome, seconds: float) -> Any:
    results = SolverResults()
    ending, translation = outcome.ending, outcome.run.translation
    solver, problem = results.solver, results.problem
    solver.name = NAME
    solver.status = ending.status
    solver.termination_condition = ending.condition
    solver.message = outcome.message
    solver.time = seconds
    solver.error_rc = 0
    problem.name = block.name
    problem.number_of_variables = len(translation.variables)
    problem.number_of_constraints = len(translation.limited_rows)
    problem.number_of_objectives = int(translation.objective is not None)
    if translation.objective is not None:
        problem.sense = translation.objective.sense
    if outcome.result is not None and outcome.result.success:
        # Only a local optimum, but GDPopt ranks its nodes by both bounds.
        problem.lower_bound = problem.upper_bound = outcome.result.f
    return results
