"""The whole method when every variable is fixed."""

from __future__ import annotations

import numpy as np

from meritlag.result import Status
from meritlag.run import Move, Pair, Run


def evaluation_only(run: Run) -> Status:
    if (point := run.model.evaluate(run.model.x0)) is None:
        return Status.EVALUATION_ERROR
    only = Pair(point, np.zeros(run.model.m))
    measured = run.residuals(only)
    run.record("start", only, measured.violation, 0.0, 0.0, Move())
    return Status.SOLVED if measured.solved(run.options) else Status.INFEASIBLE
