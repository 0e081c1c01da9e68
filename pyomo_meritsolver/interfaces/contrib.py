"""The solver for `pyomo.contrib.solver`, Pyomo's new interface."""

from __future__ import annotations

import time
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, get_infeasible_results
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.contrib.solver.solvers.ipopt import IpoptConfig
from pyomo.core.staleflag import StaleFlagManager

from pyomo_meritsolver.interfaces.solver_base import NAME, SolverMixin

if TYPE_CHECKING:
    from meritlag.linalg.arrays import Vector
    from pyomo_meritsolver.interfaces.session import Outcome


class Meritlag(SolverMixin, SolverBase):
    """Options go in `solver_options`, under meritlag's names or Ipopt's."""

    CONFIG = IpoptConfig()
    _loads_after_errors = False

    def available(self) -> Any:
        return Availability.FullLicense

    def solve(self, model: Any, **kwds: Any) -> Any:
        with self._session.lock:
            return self._solve(model, kwds)

    def _options(self, config: Any) -> Any:
        return config.solver_options.value()

    def _solve(self, model: Any, kwds: dict[str, Any]) -> Any:
        timestamp, start = datetime.now(timezone.utc), time.perf_counter()
        config = self.config(value=kwds, preserve_implicit=True)
        timer = config.timer or HierarchicalTimer()
        timer.start(NAME)
        try:
            outcome = self._session.solve(
                model,
                self._options(config),
                always_scale=config.writer_config.scale_model,
                time_limit=config.time_limit,
                streams=config.tee,
            )
        finally:
            timer.stop(NAME)
        StaleFlagManager.mark_all_as_stale()  # Not earlier: a refusal leaves the model as it was.
        if outcome.result is None:
            results = get_infeasible_results(model, self, config, outcome.message)
        else:
            results = self._results(model, config, outcome)
        results.solver_log = outcome.log
        results.extra_info.message = results.extra_info.solver_message = outcome.message
        results.extra_info.iteration_count = outcome.result.iterations if outcome.result else 0
        results.extra_info.return_code = 0
        results.timing_info.timer = timer
        results.timing_info.start_timestamp = timestamp
        results.timing_info.wall_time = time.perf_counter() - start
        return results

    def _stored(self) -> dict[str, Any]:
        defaults, given = self.CONFIG().value(), self.config.value()
        changed = {name: given[name] for name in given if given[name] != defaults.get(name)}
        return self._attributes() | {"config": changed}

    def _restore(self, fields: dict[str, Any]) -> None:
        Meritlag.__init__(self, **fields.pop("config"))
        self.__dict__.update(fields)

    def _results(self, model: Any, config: Any, outcome: Outcome) -> Any:
        result = outcome.result
        assert result is not None
        if config.raise_exception_on_nonoptimal_result and not result.success:
            raise NoOptimalSolutionError(
                f"{outcome.message}\n{NoOptimalSolutionError.default_message}"
            )
        results = Results()
        results.solver_name = self.name
        results.solver_version = self.version()
        results.solver_config = config
        results.termination_condition = outcome.ending.new_condition
        if outcome.ending.solution_status is None and not self._loads_after_errors:
            results.solution_status = SolutionStatus.noSolution
            results.solution_loader = NoSolutionSolutionLoader(model, outcome.message)
        else:
            results.solution_loader = _Loader(model, outcome)
            if result.success or result.point.value in ("stationary", "feasible"):
                status = SolutionStatus.optimal if result.success else SolutionStatus.feasible
                results.solution_status = status
                if outcome.run.translation.objective is not None:
                    results.incumbent_objective = result.f
            else:
                results.solution_status = SolutionStatus.infeasible
        if config.load_solutions:
            results.solution_loader.load_solution()
        return results


class WrappedMeritlag(LegacySolverWrapper, Meritlag):
    """The new interface behind the calls of the legacy one."""

    def solve(self, *args: Any, **kwds: Any) -> Any:
        with self._session.lock:  # The wrapper keeps the keywords in `config`.
            return super().solve(*args, **kwds)

    def _map_results(self, model: Any, results: Any) -> Any:
        legacy, solution = super()._map_results(model, results)
        legacy.solver.message = results.extra_info.message
        return legacy, solution

    def _stored(self) -> dict[str, Any]:
        """Leave out what the wrapper makes anew for each object or call."""
        fields = super()._stored()
        for name in ("tee", "report_timing"):
            fields["config"].pop(name, None)
        return {name: fields[name] for name in fields if name not in ("options", "_capabilities")}

    def _restore(self, fields: dict[str, Any]) -> None:
        LegacySolverWrapper.__init__(self, **fields.pop("config"))
        self.__dict__.update(fields)


class _Loader(SolutionLoader):
    def __init__(self, model: Any, outcome: Outcome):
        assert outcome.result is not None
        self._pyomo_model = model
        self._variables = outcome.run.translation.variables
        self._values = outcome.result.x
        self._rows = outcome.run.translation.limited_rows
        self._duals = outcome.duals()
        self._bound_multipliers = outcome.bound_multipliers()

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._by_variable(self._values, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        duals = dict(zip(self._rows, self._duals.tolist(), strict=True))
        return duals if cons_to_load is None else {row: duals.get(row, 0.0) for row in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._by_variable(self._bound_multipliers["rc"], vars_to_load)

    def load_import_suffixes(self) -> None:
        for name, suffix in self._collect_and_clear_import_suffixes().items():
            if name == "dual":
                suffix.update(self.get_duals())
            elif name in self._bound_multipliers:
                suffix.update(self._by_variable(self._bound_multipliers[name], None))

    def _by_variable(self, numbers: Vector, wanted: Sequence[Any] | None) -> Any:
        every = ComponentMap(zip(self._variables, numbers.tolist(), strict=True))
        if wanted is None:
            return every
        return ComponentMap((variable, every[variable]) for variable in wanted if variable in every)
