"""From near the end of the barrier phase to a point exactly on its active limits."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from meritlag.kernels.active_step import largest_ratio
from meritlag.kernels.interior import leaning_sides, least_contrast
from meritlag.kkt import NewtonSystem
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.merit.lg import PrimalDual
from meritlag.model.interior import State
from meritlag.model.move import Move
from meritlag.result import SecondOrder
from meritlag.run.progress import Run
from meritlag.steps.active_newton import MOST_ROUNDS, ActiveNewton, Direction
from meritlag.steps.curvature import classify
from meritlag.steps.line_search import CONTRACTION
from meritlag.steps.polish import POLISHED, corrected

# The KKT error at the first try, and its share that the next try waits for.
FIRST_TRY, RETRY = 1e-2, 1e-2
# A limit is clear when its multiplier and its gap are this factor apart.
CLEAR = 10.0
# After a step that cut the mean gap·z to this share, it is clear which of the two vanishes.
SHARP = 0.1
MOST_STEPS, EARLY_ROUNDS = 4, 3
# A step that needs a larger δ is not near a minimum.
LARGEST_SHIFT = 1e-6
# Nor is one that is longer than this multiple of the variables' sizes.
LONGEST = 10.0


class Finish:
    """Unit steps of phase 3. They are trial steps, recorded only if they reach a minimum."""

    def __init__(self, run: Run, system: NewtonSystem):
        self.run, self._system = run, system
        self._next_try = 0.0 if run.mu_target else FIRST_TRY

    @cached_property
    def _newton(self) -> ActiveNewton:
        return ActiveNewton(self.run.model, self._system, self.run.options.tol)

    def early(self, state: State, before: State, error: float, shift: float) -> bool:
        """Try to skip the last barrier steps, once each limit is clearly active or clearly not."""
        if state.f == before.f and state is not before and self._without_objective(state):
            return True
        if error > self._next_try or not state.z.size or shift > LARGEST_SHIFT:
            return False
        if least_contrast(state) < CLEAR:
            return False
        self._next_try = error * RETRY
        return self._try(state, self._active_set(state, None), EARLY_ROUNDS)

    def at_last(self, state: State, before: State | None) -> bool:
        """Try harder, because the barrier phase has ended."""
        worthwhile = state.z.size or (state.lam.size and state.error(0.0) > POLISHED)
        if self.run.mu_target or not worthwhile:
            return False
        return self._try(state, self._active_set(state, before), MOST_ROUNDS)

    def settle(self, state: State) -> None:
        """Keep the barrier's point, with inactive multipliers of 0 if it can do without them."""
        run, y = self.run, state.multipliers()
        if run.mu_target:
            return
        if state.z.size:
            run.clear_inactive_multipliers()
        if run.options.second_order:
            run.second_order = classify(self._newton, PrimalDual(run.model, state.point, y))

    def _without_objective(self, state: State) -> bool:
        """Where f is flat, any feasible point is a KKT point, with multipliers of 0."""
        run = self.run
        if run.mu_target or norm_inf(state.point.gradient) or not run.is_near(state.inf_pr):
            return False
        plain = PrimalDual(run.model, state.point, np.zeros(state.w.size))
        if not run.is_solved(plain):
            return False
        if run.options.second_order:
            run.second_order = classify(self._newton, plain)
        if run.second_order is SecondOrder.VIOLATED:
            return False
        run.current = plain
        return True

    def _active_set(self, state: State, before: State | None) -> Vector:
        """Take a limit as active if its gap falls faster than its z (Tapia), or else is smaller."""
        ratio = state.z / state.gap
        if before is not None and state.mean_product < SHARP * before.mean_product:
            ratio *= before.gap / before.z
        return leaning_sides(state.interior, ratio)

    def _try(self, state: State, active: Vector, rounds: int) -> bool:
        run, newton = self.run, self._newton
        current = PrimalDual(run.model, state.point, state.multipliers())
        taken: list[tuple[PrimalDual, Move]] = []
        direction: Direction | None = None
        for _ in range(min(MOST_STEPS, run.iterations_left)):
            direction = direction and newton.chord(current, direction)
            direction = direction or newton.direction(current, active, rounds, LARGEST_SHIFT)
            if direction is None or not direction.consistent:
                return False
            step = direction.x - current.point.x
            if largest_ratio(step, run.model.size_at(current.point.x)) > LONGEST:
                return False
            before, trial = current, newton.unit_step(direction)
            if trial is None or (taken and not trial.error < CONTRACTION * before.error):
                return False
            current, active = trial, direction.active
            taken.append((current, Move(norm_inf(step), direction.shift, 1.0, 1.0, 1)))
            if run.is_near(current.error) and run.is_solved(current):
                break
        else:
            return False
        current = corrected(run, newton, current, direction)
        taken[-1] = current, taken[-1][1]
        if run.options.second_order:
            run.second_order = classify(newton, current)
            if run.second_order is SecondOrder.VIOLATED:
                return False
        for iterate, move in taken:
            run.record("active set", iterate, iterate.inf_pr, iterate.inf_du, 0.0, move)
        return True
