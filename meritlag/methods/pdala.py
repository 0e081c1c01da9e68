"""The default method: the shared phases, with L_G as the barrier's merit function."""

from __future__ import annotations

from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.attempts import solve_in_phases
from meritlag.steps.interior.barrier_search import BarrierSearch


def pdala(run: Run) -> Status:
    return solve_in_phases(run, BarrierSearch)
