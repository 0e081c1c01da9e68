"""The default method: which phase starts a solve, and what is tried before giving up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.kkt import NewtonSystem, newton_system
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.methods.pdala.active_set import ActiveSetPhase
from meritlag.methods.pdala.interior_solve import interior_solve
from meritlag.methods.pdala.strategy import COLD, MOVED, UNSCALED, WARM, Strategy
from meritlag.model.scaled import Point
from meritlag.result import Status
from meritlag.run.progress import Candidate, Run, Stopped
from meritlag.steps.active_newton import ActiveNewton
from meritlag.steps.runaway import is_unbounded
from meritlag.steps.start import given_pair, inside_start, nudged
from meritlag.steps.violation import STATIONARY_SLOPE, violation_slope

# The verdict "infeasible" falls if another attempt has come this many times closer to the rows.
TRUST = 10.0
# Multipliers that leave a larger multiple of ∇f unbalanced are worse than none.
PLAUSIBLE = 10.0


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
    x, strategies = run.model.x0, [COLD, UNSCALED, MOVED]
    if run.warm and run.options.barrier == "always":
        strategies.insert(0, WARM)
    elif run.warm:
        phase = _active_set_phase(run, system, alone=False)
        given = phase.state
        if (status := phase.solve()) is not None:
            return status
        run.check_limits()
        if given.inf_du <= PLAUSIBLE * max(1.0, norm_inf(given.point.gradient)):
            strategies.insert(0, WARM)
            x = min(given, phase.state, key=lambda state: state.error).point.x
        run.log.note(f"Starting again {strategies[0].description}.")
    return _attempts(run, system, x, strategies)


def _active_set_phase(run: Run, system: NewtonSystem, alone: bool) -> ActiveSetPhase:
    first = given_pair(run, run.model.x0)
    return ActiveSetPhase(run, ActiveNewton(run.model, system, run.options.tol), first, alone)


def _active_set_alone(run: Run, system: NewtonSystem) -> Status:
    phase = _active_set_phase(run, system, alone=True)
    if (status := phase.solve()) is not None:
        return status
    if is_unbounded(run, phase.state.point):
        return Status.UNBOUNDED
    stationary = violation_slope(run.model, phase.state.point) <= STATIONARY_SLOPE
    return Status.INFEASIBLE if stationary else Status.STALLED


def _attempts(run: Run, system: NewtonSystem, x: Vector, strategies: list[Strategy]) -> Status:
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
            if best is None or not stop.status.at_limit:
                raise
            if best.status is not Status.INFEASIBLE:  # more time might have helped
                best = best._replace(status=stop.status)
            break
        if status.success or status is Status.UNBOUNDED or run.falls_back():
            return status
        failure = _failure(run, status)
        if best is None or failure.badness < best.badness / 2:
            best = failure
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
