"""Minimising the violation alone."""

from __future__ import annotations

import itertools
import math

import numpy as np

from meritlag.linalg.arrays import dot, norm_inf
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.model.interior import State
from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.augmented_step import augmented_step, is_centred
from meritlag.steps.infeasibility import CERTAIN_SLOPE, STATIONARY_SLOPE, is_infeasible
from meritlag.steps.interior_newton import InteriorNewton

# The range of μ, for a violation of 1 or more.
FIRST_MU, LAST_MU = 0.1, 1e-9
LARGEST_FIRST_Z = 1e3
# Of the violation's relative change in one step.
FLAT, ROUNDING = 1e-5, 1e-12
LIGHT_DAMPING = 1e-4
MOST_IDLE_STEPS, MOST_FROZEN_STEPS = 15, 30
# A long curved valley is followed for as long as so many steps bring the violation to this share.
WINDOW, HEADWAY = 200, 0.75


def lower_violation(run: Run, newton: InteriorNewton, state: State, aim: float) -> State | Status:
    """Return a state whose violation is at most `aim`, or the reason why there is none."""
    with state.interior.without_objective(state):
        return _descend(run, newton, state, aim)


def _descend(run: Run, newton: InteriorNewton, state: State, aim: float) -> State | Status:
    """Take Newton steps on ‖r‖²/(2κ) and a barrier. κ is the violation, which keeps λ near 1."""
    kappa = norm_inf(state.r)
    merit = AugmentedLagrangian(FIRST_MU * min(1.0, kappa), kappa, 0 * state.lam)
    state = state.with_duals(state.r / kappa, np.minimum(merit.mu / state.gap, LARGEST_FIRST_Z))
    newton.forget_shifts()
    size, change, idle_steps, frozen_steps, solved = math.inf, 0.0, 0, 0, True
    checkpoint = math.sqrt(dot(state.r, state.r))
    for steps in itertools.count(1):
        run.check_limits()
        # Negative curvature leads off a saddle, where the slope alone would pass the test.
        curved = solved and run.options.second_order
        if (outcome := augmented_step(newton, merit, state, curved)) is not None:
            state, move = outcome
            run.record("recovery", state, state.inf_pr, state.inf_du, merit.mu, move)
        if (violation := state.inf_pr) <= aim:
            return state
        before, size = size, math.sqrt(dot(state.r, state.r))
        change, last_change = abs(before - size) / size, change
        flat = change <= max(ROUNDING, min(FLAT, 0.5 * last_change))
        last_mu = LAST_MU * min(1.0, violation)
        idle_steps = idle_steps + 1 if flat and merit.mu <= last_mu else 0
        frozen_steps = frozen_steps + 1 if change <= FLAT and newton.damping > 1 else 0
        exhausted = idle_steps > MOST_IDLE_STEPS
        bar = STATIONARY_SLOPE if exhausted else CERTAIN_SLOPE
        if flat and solved and is_infeasible(run, newton.system, state.point, state.lam, bar):
            return Status.INFEASIBLE
        if exhausted or frozen_steps > MOST_FROZEN_STEPS or run.diverged(state.point):
            break
        if steps % WINDOW == 0:
            if size > HEADWAY * checkpoint:
                break
            checkpoint = size
        # A damped step is short for another reason, so its flatness says little.
        if solved := (flat and newton.damping <= LIGHT_DAMPING) or is_centred(merit, state):
            merit.mu = max(min(last_mu, merit.mu), min(0.1 * merit.mu, merit.mu**1.5))
    return Status.RECOVERY_FAILED
