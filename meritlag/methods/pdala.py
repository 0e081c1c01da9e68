"""The default method: its phases, and the way from one to the next."""

from __future__ import annotations

import numpy as np

from meritlag.interior import Interior
from meritlag.merit.lg import PrimalDual
from meritlag.methods.active_newton import ActiveNewton
from meritlag.methods.active_set import ActiveSetPhase
from meritlag.methods.barrier import BarrierPhase
from meritlag.methods.finish import finish, settle
from meritlag.methods.interior_newton import InteriorNewton
from meritlag.methods.recovery import Recovery
from meritlag.methods.start import (
    centred_state,
    first_point,
    inside_start,
    warm_state,
    with_least_squares_multipliers,
)
from meritlag.result import SecondOrder, Status
from meritlag.run import Move, Run
from meritlag.systems import NewtonSystem, newton_system
from meritlag.tune import T


def pdala(run: Run) -> Status:
    options, model = run.options, run.model
    system = newton_system(model, options)
    alone = options.barrier == "never"
    if alone or (run.warm and options.barrier == "auto"):
        point = first_point(run, model.x0)
        y = model.given_multipliers()
        y = np.where(np.isinf(np.where(y > 0, model.upper, model.lower)), 0.0, y)
        newton = ActiveNewton(model, system, options.tol)
        phase = ActiveSetPhase(run, newton, PrimalDual(model, point, y))
        status = phase.solve(alone)
        if status is not None:
            return status
        if alone:
            return Status.UNBOUNDED if run.diverged(phase.state) else Status.STALLED
        run.check_limits()
    return interior_solve(run, system)


def interior_solve(run: Run, system: NewtonSystem) -> Status:
    warm = run.warm and T.warmbarrier
    point = inside_start(run, share=T.wpush if warm else T.push)
    interior = Interior(run.model, run.options.tol)
    newton = InteriorNewton(interior, system)
    active_newton = ActiveNewton(run.model, system, run.options.tol)
    if warm:
        state = warm_state(interior, point, T.wmu)
    else:
        state = with_least_squares_multipliers(centred_state(interior, point))
    phase = BarrierPhase(run, newton, state, T.wmu if warm else T.mu0)
    phase.record(Move())
    next_try = T.switch
    while True:
        error = phase.error()
        status = run.verdict(phase.state, error)
        if status is not None or (error <= next_try and not phase.shifted):
            next_try = error * T.retry
            if finish(
                run,
                active_newton,
                phase.state,
                T.fsteps,
                T.frounds if status is None else T.frounds2,
            ):
                return Status.SOLVED
        if status is not None:
            settle(run, active_newton, phase.state)
            if (
                run.second_order in (SecondOrder.SUFFICIENT, SecondOrder.UNCHECKED)
                or run.limit_reached()
            ):
                return status
            if not phase.leave_saddle():
                return status
            next_try = T.switch
            continue
        if run.diverged(phase.state):
            return Status.UNBOUNDED
        run.check_limits()
        if phase.advance():
            continue
        if phase.inf_pr <= T.feas:
            if finish(run, active_newton, phase.state, T.fsteps, T.frounds2):
                return Status.SOLVED
            return Status.STALLED
        recovery = Recovery(run, newton, phase.state, phase.merit.mu)
        newton.damping = 0.0
        if (status := recovery.solve()) is not None:
            return status
        newton.damping = 0.0
        phase = BarrierPhase(run, newton, recovery.state, recovery.mu)
