"""The default method: which phase starts a solve, and what is tried before giving up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.arrays import Vector
from meritlag.merit.lg import PrimalDual
from meritlag.methods.active_newton import ActiveNewton
from meritlag.methods.active_set import ActiveSetPhase
from meritlag.methods.interior_solve import interior_solve
from meritlag.methods.runaway import is_unbounded
from meritlag.methods.start import first_point, inside_start, nudged
from meritlag.methods.strategy import BLOCKED, COLD, MOVED, UNSCALED, WARM, Strategy
from meritlag.methods.violation import STATIONARY_SLOPE, violation_slope
from meritlag.model import Point
from meritlag.result import Status
from meritlag.run import Candidate, Run, Stopped
from meritlag.systems import NewtonSystem, newton_system
from meritlag.tune import T


class Failure(NamedTuple):
    """The end of an attempt, with the scaling that its iterate is in."""

    status: Status
    iterate: Candidate
    scales: tuple[float, Vector]
    rank: tuple[bool, bool]
    """Lower is more useful: a feasible point, then a stationary point of the violation."""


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
    model, best = run.model, None
    for strategy in strategies:
        try:
            if best is not None:
                run.check_limits()
                run.log.note(f"That attempt failed. Starting again {strategy.description}.")
            status = interior_solve(
                run, system, _start(run, strategy, x if best is None else model.x0), strategy
            )
        except Stopped as stop:
            if best is None or stop.status is Status.USER_STOP:
                raise
            break
        if status.success or status is Status.UNBOUNDED or run.falls_back():
            return status
        assert run.current is not None
        feasible = run.residuals(run.current).feasible(run.options)
        rank = (not feasible, status is not Status.INFEASIBLE)
        if best is None or rank < best.rank:
            best = Failure(status, run.current, (model.objective_scale, model.row_scale), rank)
        if run.warm and best.status is Status.INFEASIBLE and T.warmstop:
            break
    assert best is not None
    if best.iterate is not run.current:
        run.log.note("Returning the end of an earlier attempt.")
    model.set_scales(*best.scales)
    run.return_to(best.iterate)
    return best.status


def _start(run: Run, strategy: Strategy, x: Vector) -> Point:
    model = run.model
    if strategy.nudge:
        x = nudged(model, x, strategy.nudge, np.random.default_rng(1))
    point = inside_start(run, x, strategy.push)
    if strategy.scaled:
        return point
    return model.rescaled(point, model.objective_factor, np.ones(model.m))
