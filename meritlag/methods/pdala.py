"""The default method: its phases, and the way from one to the next."""

from __future__ import annotations

from meritlag.hessians import newton_system
from meritlag.interior import Interior
from meritlag.methods.barrier import BarrierPhase
from meritlag.methods.interior_newton import InteriorNewton
from meritlag.methods.recovery import recover
from meritlag.methods.start import centred_state, inside_start, with_least_squares_multipliers
from meritlag.result import Status
from meritlag.run import Move, Run
from meritlag.tune import T


def pdala(run: Run) -> Status:
    point = inside_start(run)
    interior = Interior(run.model, run.options.tol)
    newton = InteriorNewton(interior, newton_system(run.model, run.options))
    state = with_least_squares_multipliers(centred_state(interior, point))
    phase = BarrierPhase(run, newton, state, T.mu0)
    phase.record(Move())
    while True:
        if phase.residual <= 1e-4 and (status := run.verdict(phase.state)) is not None:
            return status
        if run.diverged(phase.state):
            return Status.UNBOUNDED
        run.check_limits()
        phase.lower_mu()
        if phase.advance():
            continue
        if phase.inf_pr <= T.feas:
            return Status.STALLED
        outcome = recover(run, newton, phase.state, phase.merit.mu)
        if isinstance(outcome, Status):
            return outcome
        phase = BarrierPhase(run, newton, *outcome)
