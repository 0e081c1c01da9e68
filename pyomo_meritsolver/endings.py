"""How each end of a solve is reported through Pyomo's two interfaces."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo.contrib.solver.common.results import TerminationCondition as New
from pyomo.opt import SolutionStatus, SolverStatus
from pyomo.opt import TerminationCondition as Legacy


class Ending(NamedTuple):
    status: Any
    condition: Any
    solution_status: Any
    """None if there is no point to load."""
    new_condition: Any


_OK, _WARNING, _LIMIT = SolverStatus.ok, SolverStatus.warning, SolutionStatus.stoppedByLimit

ENDINGS = {
    # Not locallyOptimal: Pyomo's tools test for optimal.
    "optimal": Ending(
        _OK, Legacy.optimal, SolutionStatus.optimal, New.convergenceCriteriaSatisfied
    ),
    "infeasible": Ending(
        _WARNING, Legacy.infeasible, SolutionStatus.infeasible, New.locallyInfeasible
    ),
    "contradiction": Ending(_WARNING, Legacy.infeasible, None, New.provenInfeasible),
    "unbounded": Ending(_WARNING, Legacy.unbounded, SolutionStatus.unbounded, New.unbounded),
    "iteration_limit": Ending(_WARNING, Legacy.maxIterations, _LIMIT, New.iterationLimit),
    "time_limit": Ending(_WARNING, Legacy.maxTimeLimit, _LIMIT, New.maxTimeLimit),
    "error": Ending(SolverStatus.error, Legacy.internalSolverError, None, New.error),
}
