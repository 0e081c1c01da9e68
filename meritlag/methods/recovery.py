"""Phase 2 of the default method: regain feasibility by an augmented Lagrangian."""

from __future__ import annotations

import math

import numpy as np

from meritlag.arrays import clip, dot, norm_inf
from meritlag.interior import State
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.methods.barrier import centring_error, dual_scale
from meritlag.methods.interior_newton import InteriorNewton, with_safe_duals
from meritlag.methods.line_search import backtrack
from meritlag.result import Status
from meritlag.run import Move, Run
from meritlag.tune import T


def augmented_step(
    newton: InteriorNewton, merit: AugmentedLagrangian, state: State
) -> tuple[State, Move] | None:
    """Take one Newton step on the augmented Lagrangian, or return None if none descends."""
    newton.linearize(state)
    if (step := newton.step(merit.mu, merit.rows(state), merit.kappa)) is None:
        return None
    slope = min(0.0, merit.slope(state, step))
    found = backtrack(
        lambda length: newton.along(step, length),
        merit.value,
        merit.value(state),
        lambda length: -length * slope,
        step.longest,
        lambda rejected: newton.corrected(merit.mu, step, rejected),
    )
    if found is None:
        return None
    dual_length = step.dual_length * found.length / step.longest
    move = Move(norm_inf(step.dw), step.shift, found.length, dual_length, found.trials)
    return with_safe_duals(found.state, merit.mu), move


def violation_slope(state: State) -> float:
    """Return the projected gradient of the violation's norm."""
    model, point = state.interior.model, state.point
    n = model.n
    violation = point.g - clip(point.g, model.lower[n:], model.upper[n:])
    size = math.sqrt(dot(violation, violation))
    if not size:
        return math.inf
    gradient = model.jacobian.transpose_times(point.jacobian, violation / size)
    room = np.where(gradient > 0, point.x - model.lower[:n], model.upper[:n] - point.x)
    return norm_inf(gradient * np.minimum(1.0, room / min(1.0, size)))


def recover(
    run: Run, newton: InteriorNewton, state: State, mu: float
) -> tuple[State, float] | Status:
    """Return a state with a tenth of the violation and its μ, or the reason why there is none."""
    entry = last = norm_inf(state.r)
    lam = state.lam if norm_inf(state.lam) <= T.keeplam else 0 * state.lam
    mu = max(mu, min(T.rmu, entry))
    z = state.z if lam is state.lam else np.minimum(state.z, np.maximum(T.keeplam, mu / state.gap))
    state = State(state.interior, state.point, state.w, lam, z, state.gap)
    merit = AugmentedLagrangian(mu, min(T.rkappa, entry), lam)
    inner = 0
    while True:
        run.check_limits()
        outcome = augmented_step(newton, merit, state)
        inner += 1
        if outcome is not None:
            state, move = outcome
            run.record("recovery", state, norm_inf(state.r), norm_inf(state.dual), merit.mu, move)
        violation = norm_inf(state.r)
        if violation <= T.rexit * entry:
            return state, merit.mu
        if run.diverged(state):
            return Status.RECOVERY_FAILED
        scale = dual_scale(state)
        error = max(norm_inf(state.dual), centring_error(state, merit.mu)) / scale
        solved = error <= T.reps * merit.mu and norm_inf(merit.rows(state)) <= 0.1 * violation
        if solved or outcome is None or inner >= T.rinner:
            inner = 0
            if violation <= 0.5 * last:
                merit.estimate = state.lam
            else:
                if (
                    merit.kappa <= T.kinf * violation
                    and violation > 0.99 * last
                    and violation_slope(state) <= T.vslope
                ):
                    return Status.INFEASIBLE
                if merit.kappa <= 1e-16 * violation:
                    return Status.RECOVERY_FAILED
                merit.kappa /= 10
                merit.mu = max(merit.mu / 5, 1e-9)
            last = violation
