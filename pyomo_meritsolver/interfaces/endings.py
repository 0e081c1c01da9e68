"""How each end of a solve is reported through Pyomo's two interfaces."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo.contrib.solver.common.results import TerminationCondition as New
from pyomo.opt import SolutionStatus as Point
from pyomo.opt import SolverStatus
from pyomo.opt import TerminationCondition as Legacy

from meritlag import Result, Status


class Ending(NamedTuple):
    status: Any
    condition: Any
    solution_status: Any
    """None if there is no point to load."""
    new_condition: Any


def _warning(*details: Any) -> Ending:
    return Ending(SolverStatus.warning, *details)


CONTRADICTION = _warning(Legacy.infeasible, None, New.provenInfeasible)
ERROR = Ending(SolverStatus.error, Legacy.internalSolverError, None, New.error)
# Not locallyOptimal: Pyomo's tools test for optimal.
_OPTIMAL = Ending(SolverStatus.ok, Legacy.optimal, Point.optimal, New.convergenceCriteriaSatisfied)
_TIME_LIMIT = _warning(Legacy.maxTimeLimit, Point.stoppedByLimit, New.maxTimeLimit)
_ENDINGS = {
    Status.INFEASIBLE: _warning(Legacy.infeasible, Point.infeasible, New.locallyInfeasible),
    Status.UNBOUNDED: _warning(Legacy.unbounded, Point.unbounded, New.unbounded),
    Status.ITERATION_LIMIT: _warning(
        Legacy.maxIterations, Point.stoppedByLimit, New.iterationLimit
    ),
    Status.CPU_TIME_LIMIT: _TIME_LIMIT,
    Status.WALL_TIME_LIMIT: _TIME_LIMIT,
}


def ending_of(result: Result) -> Ending:
    return _OPTIMAL if result.success else _ENDINGS.get(result.status, ERROR)


def message_of(result: Result) -> str:
    # Pyomo's logger runs indented lines together, unless they are bullets.
    diagnosis = result.diagnosis.replace("\n  ", "\n  - ")
    return f"meritlag: {result.status.value.replace('_', ' ')}. {diagnosis}".strip()
