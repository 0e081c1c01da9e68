"""The whole method when every variable is fixed."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import clip
from meritlag.model.move import Move
from meritlag.result import Status
from meritlag.run.progress import Pair, Run


def evaluation_only(run: Run) -> Status:
    if (point := run.model.evaluate(run.model.x0)) is None:
        return Status.EVALUATION_ERROR
    model, lam = run.model, np.zeros(run.model.m)
    if (omega := model.omega) is not None:
        violation = point.g - clip(point.g, model.lower, model.upper)
        np.divide(violation, omega, out=lam, where=omega > 0)
    only = Pair(point, lam)
    measured = run.residuals(only)
    run.record("start", only, measured.violation, 0.0, 0.0, Move())
    return Status.SOLVED if measured.solved(run.options) else Status.INFEASIBLE
