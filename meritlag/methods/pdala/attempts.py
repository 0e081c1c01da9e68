"""The default method: which phase starts a solve, and what is tried before giving up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.arrays import Vector
from meritlag.merit.lg import PrimalDual
from meritlag.methods.active_newton import ActiveNewton
from meritlag.methods.pdala.active_set import ActiveSetPhase
from meritlag.methods.pdala.interior_solve import interior_solve
from meritlag.methods.pdala.strategy import BLOCKED, COLD, MOVED, UNSCALED, WARM, Strategy
from meritlag.methods.runaway import is_unbounded
from meritlag.methods.start import first_point, inside_start, nudged
from meritlag.methods.violation import STATIONARY_SLOPE, violation_slope
from meritlag.model import Point
from meritlag.result import Status
from meritlag.run import Candidate, Run, Stopped
from meritlag.systems import NewtonSystem, newton_system

# The verdict "infeasible" falls if another attempt has come this many times closer to the rows.
TRUST = 10.0


class Failure(NamedTuple):
    """The end of an attempt, with the scaling that its iterate is in."""

    status: Status
    iterate: Candidate
    scales: tuple[float, Vector]
    badness: float
    """The violation in the user's units. The least bad end is returned."""


def pdala(run: Run) -> Status:
    system = newton_system(run.model, run.options)
    if run.options.barrier == "never":
        return _active_set_alone(run, system)
    model = run.model
    x = model.x0
    if not run.warm:
        return _attempts(run, system, x, COLD, UNSCALED, MOVED)
    first = WARM
    if run.options.barrier == "auto":
        phase = _active_set_phase(run, system)
        given = phase.state
        if (status := phase.solve(alone=False)) is not None:
            return status
        run.check_limits()
        first = BLOCKED if phase.is_blocked() and phase.state.inf_pr < given.inf_pr else WARM
        if first is BLOCKED or phase.state.error < given.error:
            x = phase.state.point.x
        run.log.note(f"Starting again {first.description}.")
    return _attempts(run, system, x, first, COLD, UNSCALED)


def _active_set_phase(run: Run, system: NewtonSystem) -> ActiveSetPhase:
    model = run.model
    point, y = first_point(run, model.x0), model.given_multipliers()
    y[np.isinf(np.where(y > 0, model.upper, model.lower))] = 0.0  # no such limit
    newton = ActiveNewton(model, system, run.options.tol)
    return ActiveSetPhase(run, newton, PrimalDual(model, point, y))


def _active_set_alone(run: Run, system: NewtonSystem) -> Status:
    phase = _active_set_phase(run, system)
    if (status := phase.solve(alone=True)) is not None:
        return status
    if is_unbounded(run, phase.state.point):
        return Status.UNBOUNDED
    stationary = violation_slope(run.model, phase.state.point) <= STATIONARY_SLOPE
    return Status.INFEASIBLE if stationary else Status.STALLED


def _attempts(run: Run, system: NewtonSystem, x: Vector, *strategies: Strategy) -> Status:
    """Try one strategy after another, within the user's limits."""
    best: Failure | None = None
    for strategy in strategies:
        try:
            if best is not None:
                run.check_limits()
                run.log.note(f"That attempt failed. Starting again {strategy.description}.")
            point = _start(run, strategy, x if best is None else run.model.x0)
            status = interior_solve(run, system, point, strategy)
        except Stopped as stop:
            if best is None or stop.status is Status.USER_STOP:
                raise
            break
        if status.success or status is Status.UNBOUNDED or run.falls_back():
            return status
        failure = _failure(run, status)
        if best is None or failure.badness < best.badness / 2:
            best = failure
        if run.warm and best.status is Status.INFEASIBLE:
            break  # a control loop cannot wait, and wants to know about the region of its guess
    assert best is not None
    if best.iterate is not run.current:
        run.log.note("Returning the end of an earlier attempt.")
    run.model.set_scales(*best.scales)
    run.return_to(best.iterate)
    return best.status


def _failure(run: Run, status: Status) -> Failure:
    assert run.current is not None
    measured, scales = run.residuals(run.current), (run.model.objective_scale, run.model.row_scale)
    badness = 0.0 if measured.feasible(run.options) else measured.violation
    return Failure(
        status, run.current, scales, badness / (TRUST if status is Status.INFEASIBLE else 1)
    )


def _start(run: Run, strategy: Strategy, x: Vector) -> Point:
    model = run.model
    if strategy.nudge:
        x = nudged(model, x, strategy.nudge, np.random.default_rng(1))
    point = inside_start(run, x, strategy.push)
    if strategy.scaled:
        return point
    return model.rescaled(point, model.objective_factor, np.ones(model.m))
