"""A second start, for the methods that cannot tell a saddle of the violation from a minimum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from meritlag.arrays import Vector
from meritlag.methods.start import nudged
from meritlag.result import Status
from meritlag.run import Run

NUDGE = 1e-2


def with_restart(run: Run, solve: Callable[[Vector, bool], Status]) -> Status:
    """Call `solve(x, warm)`. If it is stuck outside the feasible set, try once more from nearby."""
    status = solve(run.model.x0, run.warm)
    assert run.current is not None
    stuck = status in (Status.INFEASIBLE, Status.STALLED, Status.NO_STEP)
    if not stuck or run.residuals(run.current).feasible(run.options) or run.limit_reached():
        return status
    moved = nudged(run.model, run.current.point.x, NUDGE, np.random.default_rng(0))
    return solve(moved, False)
