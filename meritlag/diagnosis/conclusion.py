"""From the end of a method to a result. No success leaves here unchecked."""

from __future__ import annotations

import math

import numpy as np

from meritlag.diagnosis.explanation import diagnose
from meritlag.result import Iterate, PointKind, Record, Result, SecondOrder, Status
from meritlag.run.progress import Run

GAVE_UP = (Status.STALLED, Status.RECOVERY_FAILED, Status.NO_STEP, Status.INFEASIBLE)


def _undefined_start(run: Run) -> Iterate:
    model = run.model
    x = model.user_x(model.x0).copy()
    f, g, *_ = model.call_problem(x) or (math.nan, np.full(model.problem.m, math.nan))
    run.history.append(Record("start", float(f), math.nan, math.nan, 0.0, 0.0, 0.0, 0.0, 0.0, 0))
    return Iterate(
        x, float(f), np.array(g), np.zeros(x.size), np.zeros(model.problem.m), run.history
    )


def _judge(run: Run, status: Status) -> tuple[Status, PointKind]:
    fell_back = status in GAVE_UP and run.falls_back()
    assert run.current is not None
    measured, options = run.residuals(run.current), run.options
    solved = measured.solved(options) and not fell_back
    acceptable = options.acceptable_iter > 0 and measured.acceptable(options)
    if status.success or status in GAVE_UP:
        if solved or acceptable:
            return Status.SOLVED if solved else Status.ACCEPTABLE, PointKind.STATIONARY
        if status.success or (
            status is Status.INFEASIBLE and not measured.clearly_infeasible(options)
        ):
            status = Status.STALLED
    if solved:
        return status, PointKind.STATIONARY
    return status, PointKind.FEASIBLE if measured.feasible(options) else PointKind.INFEASIBLE


def conclude(run: Run, status: Status) -> Result:
    if run.current is None:
        last, kind = _undefined_start(run), PointKind.UNDEFINED
    else:
        status, kind = _judge(run, status)
        last = run.model.to_user(run.current.point, run.current.multipliers(), run.history)
    return Result(
        last.x,
        last.f,
        last.g,
        last.lam_x,
        last.lam_g,
        run.history,
        status,
        kind,
        run.second_order if status.success else SecondOrder.UNCHECKED,
        "" if status.success else diagnose(run, status, last),
    )
