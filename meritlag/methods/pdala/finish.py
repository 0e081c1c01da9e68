"""From near the end of the barrier phase to a point exactly on its active limits."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from meritlag.kkt import NewtonSystem
from meritlag.linalg.arrays import norm_inf, smallest
from meritlag.merit.lg import PrimalDual
from meritlag.model.interior import State
from meritlag.model.move import Move
from meritlag.model.scaled import Point
from meritlag.result import SecondOrder
from meritlag.run.progress import Run
from meritlag.steps.active_newton import MOST_ROUNDS, ActiveNewton, ActiveSet, Direction
from meritlag.steps.line_search import CONTRACTION

# The KKT error at the first try, and its share that the next try waits for.
FIRST_TRY, RETRY = 1e-2, 1e-2
# A limit is clear when its multiplier and its gap are this many powers of ten apart.
CLEAR_DECADES = 1.0
MOST_STEPS, EARLY_ROUNDS = 4, 3
# A step that needs a larger δ is not near a minimum.
LARGEST_SHIFT = 1e-6
# A larger error is worth one more correction: scripts compare solves to ten digits.
POLISHED = 1e-12


class Finish:
    """Unit steps of phase 3. They are trial steps, recorded only if they reach a minimum."""

    def __init__(self, run: Run, system: NewtonSystem):
        self.run, self._system = run, system
        self._next_try = FIRST_TRY

    @cached_property
    def _newton(self) -> ActiveNewton:
        return ActiveNewton(self.run.model, self._system, self.run.options.tol)

    def early(self, state: State, shift: float) -> bool:
        """Try to skip the last barrier steps, once each limit is clearly active or clearly not."""
        error = state.errors().worst(0.0)
        if error > self._next_try or not state.z.size or shift > LARGEST_SHIFT:
            return False
        if smallest(abs(np.log10(state.z / state.gap))) < CLEAR_DECADES:
            return False
        self._next_try = error * RETRY
        return self._try(state, EARLY_ROUNDS)

    def at_last(self, state: State) -> bool:
        """Try harder, because the barrier phase has ended."""
        worthwhile = state.z.size or (state.lam.size and state.errors().worst(0.0) > POLISHED)
        return bool(worthwhile) and self._try(state, MOST_ROUNDS)

    def without_objective(self, before: Point, state: State) -> bool:
        """Where f is flat, any feasible point is a KKT point, with multipliers of 0."""
        run = self.run
        flat = state.point.f == before.f and state.point is not before
        if not flat or norm_inf(state.point.gradient) or not run.is_near(state.errors().inf_pr):
            return False
        plain = PrimalDual(run.model, state.point, np.zeros(state.w.size))
        if not run.residuals(plain).solved(run.options):
            return False
        if run.options.second_order:
            run.second_order = self._newton.second_order(plain)
        if run.second_order is SecondOrder.VIOLATED:
            return False
        run.current = plain
        return True

    def settle(self, state: State) -> None:
        """Keep the barrier's point, with inactive multipliers of 0 if it can do without them."""
        run, y = self.run, state.multipliers()
        if state.z.size:
            run.clear_inactive_multipliers()
        if run.options.second_order:
            run.second_order = self._newton.second_order(PrimalDual(run.model, state.point, y))

    def _active_set(self, state: State) -> ActiveSet:
        """Take a limit as active when its multiplier exceeds its gap."""
        interior, equality = state.interior, self._newton.equality
        lean = interior.spread(interior.sign * state.z / state.gap)
        return ActiveSet((lean > 1) | equality, (lean < -1) | equality)

    def _try(self, state: State, rounds: int) -> bool:
        run, newton, active = self.run, self._newton, self._active_set(state)
        current = PrimalDual(run.model, state.point, state.multipliers())
        taken: list[tuple[PrimalDual, Move]] = []
        direction: Direction | None = None
        for _ in range(min(MOST_STEPS, run.iterations_left)):
            direction = direction and newton.chord(current, direction)
            direction = direction or newton.direction(current, active, rounds, LARGEST_SHIFT)
            if direction is None or not direction.consistent:
                return False
            before, trial = current, newton.unit_step(direction)
            if trial is None or (taken and not trial.error < CONTRACTION * before.error):
                return False
            current, active = trial, direction.active
            d_norm = norm_inf(direction.x - before.point.x)
            taken.append((current, Move(d_norm, max(direction.shift, 0.0), 1.0, 1.0, 1)))
            if run.is_near(current.error) and run.residuals(current).solved(run.options):
                break
        else:
            return False
        current = self._polished(current, direction)
        taken[-1] = current, taken[-1][1]
        if run.options.second_order:
            run.second_order = newton.second_order_after(current, direction)
            if run.second_order is SecondOrder.VIOLATED:
                return False
        for iterate, move in taken:
            run.record("active set", iterate, iterate.inf_pr, iterate.inf_du, 0.0, move)
        return True

    def _polished(self, solution: PrimalDual, last: Direction) -> PrimalDual:
        """Correct the last step for κ, δ and curvature, with its own factors."""
        run, newton = self.run, self._newton
        if solution.error <= POLISHED or (direction := newton.again(solution, last)) is None:
            return solution
        better = newton.unit_step(direction)
        if better is None or better.error > CONTRACTION * solution.error:
            return solution
        return better if run.residuals(better).solved(run.options) else solution
