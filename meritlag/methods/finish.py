"""From near the end of the barrier phase to a point exactly on its active limits."""

from __future__ import annotations

import numpy as np

from meritlag.arrays import norm_inf
from meritlag.interior import State
from meritlag.merit.lg import PrimalDual
from meritlag.methods.active_newton import ActiveNewton, ActiveSet
from meritlag.methods.active_set import curvature_at, unit_step
from meritlag.result import SecondOrder
from meritlag.run import Move, Run
from meritlag.tune import T


def barrier_active_set(newton: ActiveNewton, state: State) -> ActiveSet:
    """Take a side as active when its multiplier exceeds its gap."""
    interior = state.interior
    lean = interior.spread(interior.sign * state.z / state.gap)
    return ActiveSet((lean > T.lean) | newton.equality, (lean < -T.lean) | newton.equality)


def finish(run: Run, newton: ActiveNewton, state: State, steps: int, rounds: int) -> bool:
    """Try unit steps of phase 3. They are trial steps, recorded only if they reach a minimum."""
    active = barrier_active_set(newton, state)
    current = PrimalDual(run.model, state.point, state.multipliers())
    taken: list[tuple[PrimalDual, Move]] = []
    for _ in range(min(steps, run.iterations_left)):
        direction = newton.direction(current, active, rounds, most_shift=T.fshift, kappa=T.fkappa)
        if direction is None or not direction.consistent:
            return False
        before, trial = current, unit_step(newton, direction)
        if T.debug:
            print("    finish", current.error, trial and trial.error)
        if trial is None or (taken and not trial.error < T.fcontract * before.error):
            return False
        current, active = trial, direction.active
        d_norm = norm_inf(direction.x - before.point.x)
        taken.append((current, Move(d_norm, max(direction.shift, 0.0), 1.0, 1.0, 1)))
        if run.is_near(current.error) and run.residuals(current).solved(run.options):
            break
    else:
        return False
    if run.options.second_order:
        run.second_order = curvature_at(newton, current, before, direction)
        if run.second_order is SecondOrder.VIOLATED:
            return False
    for iterate, move in taken:
        run.record("active set", iterate, iterate.inf_pr, iterate.inf_du, 0.0, move)
    return True


def settle(run: Run, newton: ActiveNewton, state: State) -> None:
    """Keep the barrier's point, with its inactive multipliers at 0 if it can do without them."""
    active, y = barrier_active_set(newton, state), state.multipliers()
    full = PrimalDual(run.model, state.point, y)
    cleaned = PrimalDual(
        run.model, state.point, np.where(active.at_lower | active.at_upper, y, 0.0)
    )
    run.current = cleaned if run.residuals(cleaned).solved(run.options) else full
    if run.options.second_order:
        run.second_order = newton.second_order(full)
