"""Newton's method for as many equalities as variables, from the start as given.

A step is halved until the next correction, from the same factors, is shorter: the natural
monotonicity test of Deuflhard, "Newton Methods for Nonlinear Problems", §3.3. It is the same in
any units of the rows.
"""

from __future__ import annotations

import numpy as np

from meritlag.kernels.square_step import (
    equality_misses,
    kept_within,
    overshoot,
    square_diagonal,
    weighted_squares,
)
from meritlag.linalg.arrays import Vector, dot, greater, norm_inf
from meritlag.merit.lg import PrimalDual
from meritlag.model.move import Move
from meritlag.model.scaled import Model, Point
from meritlag.result import SecondOrder, Status
from meritlag.run.progress import Run
from meritlag.steps.active_newton import PIN
from meritlag.steps.interior_newton import ABSURD
from meritlag.steps.line_search import CONTRACTION
from meritlag.steps.square.on_bounds import least_squares_within_bounds

MOST_STEPS, MOST_TRIALS = 50, 13
# A variable whose step crosses a bound keeps this share of its gap, or less if it barely crosses.
KEPT_GAP = 1e-2
# The other variables count on the whole step, so crossing by this share of its size halves it.
OVERSHOOT = 0.5
# A step is poor if it is this short, or leaves this share of its squared length to the next one.
# Where J is singular, so is one that leaves more than the quarter of a double root.
SHORT, POOR, POOR_IF_SINGULAR = 0.1, 0.9, 0.3
# So many poor steps in a row end a try: with the test, and with whole steps.
PATIENCE, PATIENCE_WITH_WHOLE_STEPS = 4, 12
# [0 J'; J 0] gives Newton's step, for the price of LU. With a singular J, a first block and rows
# that yield by the second figure give Levenberg and Marquardt's. Both are relative.
FIRST_BLOCK, YIELD = 1e-8, 1e-2
# Before a step is cut to this length, one is tried whose rows yield by this multiple of their
# squared residuals. It is taken if it leaves less than the last share of those.
HARD_CUT, DAMPING, DAMPED_GAIN = 0.25, 1e-2, 0.25
# Within this relative violation, so many steps may look for a solution on the bounds.
NEAR_ROOT, MOST_BOUNDED_STEPS = 1e-3, 3


def is_square(model: Model) -> bool:
    return model.m >= model.n == model.equalities


def solve_square(run: Run, start: Point) -> Status | None:
    """Return a success, or None if the barrier must take over.

    The test keeps Newton's path, and so finds the nearest root. Where that path ends at a singular
    J, whole steps often jump over it.
    """
    newton = SquareNewton(run)
    if (status := newton.solve(start, tested=True)) is not None or not newton.has_cut:
        return status
    run.start_again("with whole Newton steps")
    return newton.solve(start, tested=False)


class SquareNewton:
    """The inequalities take no part in the steps, and only the verdict looks at them."""

    def __init__(self, run: Run):
        self.run, self._model, n = run, run.model, run.model.n
        self._zeros = np.zeros(n + run.model.m)
        self._factored: Point | None = None
        self._regular, self.has_cut = True, False
        """Whether the test has shortened a step."""

    def solve(self, point: Point, tested: bool) -> Status | None:
        run, move, poor_steps = self.run, Move(), 0
        for _ in range(MOST_STEPS):
            state = PrimalDual(self._model, point, self._multipliers(point))
            run.record("newton", state, state.inf_pr, state.inf_du, 0.0, move)
            if (
                status := run.verdict(state, state.inf_pr / greater(1.0, norm_inf(state.c)))
            ) is not None:
                return self._polished(state, status)
            if self._has_freedom(state):
                self.has_cut = False  # whole steps would find no better root
                break
            if poor_steps == 1 and (status := self._on_bounds(state)) is not None:
                return status
            if poor_steps >= (PATIENCE if tested else PATIENCE_WITH_WHOLE_STEPS):
                break
            run.check_limits()
            found = self._search(point, tested) if self._factor(point) else None
            if found is None and self._regular and self._factor_as_singular(point):
                found = self._search(point, tested)
            if found is None:
                return self._on_bounds(state)
            point, move, left = found
            poor = move.alpha_pr < SHORT or left > (POOR if self._regular else POOR_IF_SINGULAR)
            poor_steps = poor_steps + 1 if poor else 0
        return None

    def _has_freedom(self, state: PrimalDual) -> bool:
        """Say whether the rows are met but dependent, which leaves f something to decide."""
        if self._regular or not (state.inf_du and self.run.is_near(state.inf_pr)):
            return False
        return self.run.residuals(state, False).relative_violation <= self.run.options.tol

    def _factor(self, point: Point) -> bool:
        if self._factored is point:
            return True
        model = self._model
        self._size = model.size_at(point.x)
        self._matrix = model.reduction.jacobian_only(point.jacobian)
        if not self._matrix.factor(square_diagonal(model, self._size, 0.0, PIN)):
            return self._factor_as_singular(point)
        self._regular, self._factored = True, point
        return True

    def _factor_as_singular(self, point: Point) -> bool:
        usable = self._matrix.factor(self._diagonal(YIELD * self._reach(point) ** 2))
        self._regular, self._factored = False, point if usable else None
        return usable

    def _reach(self, point: Point) -> Vector:
        """Return by how much the variables' sizes change each row, which is never quite 0."""
        model = self._model
        return model.jacobian.times(abs(point.jacobian), self._size) + 1e-8 * model.sizes[model.n :]

    def _correction(self, point: Point) -> Vector | None:
        """Return a vector whose first n entries are −J⁻¹(g − target)."""
        return self._matrix.solve(equality_misses(self._model, point.g))

    def _multipliers(self, point: Point) -> Vector:
        n, zeros = self._model.n, self._zeros
        if not (norm_inf(point.gradient) and self._factor(point)):
            return zeros
        y = self._matrix.solve(np.concatenate((-point.gradient, zeros[n:])))
        if y is not None and self._regular and self._are_absurd(point, y[n:]):
            return self._multipliers(point) if self._factor_as_singular(point) else zeros
        equality = self._model.lower == self._model.upper
        return zeros if y is None else np.where(equality, y, 0.0)

    def _are_absurd(self, point: Point, lam: Vector) -> bool:
        """A pivot that is only rounding can pass for regular, but forces that cancel tell."""
        forces = self._model.jacobian.transpose_times(abs(point.jacobian), abs(lam))
        return norm_inf(forces * self._size) > ABSURD * norm_inf(point.gradient * self._size)

    def _search(self, point: Point, tested: bool) -> tuple[Point, Move, float] | None:
        """Return the next point, the move to it, and the next correction's share of this one."""
        model, length = self._model, 1.0
        if (d := self._correction(point)) is None:
            return None
        if tested and overshoot(model, point.x, d, self._size) > OVERSHOOT:
            length, self.has_cut = 0.5, True
        for trials in range(1, MOST_TRIALS + 1):
            x = kept_within(model, point.x, d, length, KEPT_GAP)
            trial = model.trial(x)
            if trial is not None and (next_d := self._correction(trial)) is not None:
                before = weighted_squares(d, x, self._size)
                left = weighted_squares(next_d, x, self._size) / before if before else 1.0
                if tested and not (left < 1 or self._halves_the_residual(point, trial)):
                    self.has_cut = True
                elif (trial := model.completed(trial)) is not None:
                    return trial, Move(norm_inf(d[: model.n]), 0.0, length, length, trials), left
            length *= 0.5
            if tested and length == HARD_CUT and (found := self._damped(point)) is not None:
                return found
        return None

    def _damped(self, point: Point) -> tuple[Point, Move, float] | None:
        """Near a singular J, Newton's direction may lead far off. Try Levenberg and Marquardt's."""
        model, reach = self._model, self._reach(point)
        if not (before := self._squares(point, reach)):
            return None
        if self._matrix.factor(self._diagonal(DAMPING * before / FIRST_BLOCK * reach**2)):
            self._factored, d = None, self._correction(point)
            trial = (
                None if d is None else model.trial(kept_within(model, point.x, d, 1.0, KEPT_GAP))
            )
            left = self._squares(trial, reach) / before if trial else 1.0
            if trial and left < DAMPED_GAIN and (trial := model.completed(trial)):
                return trial, Move(norm_inf(trial.x - point.x), DAMPING * before, 1.0, 1.0, 1), left
        self._factored = None
        self._factor(point)
        return None

    def _squares(self, point: Point, reach: Vector) -> float:
        relative = self._relative_misses(point, reach)
        return dot(relative, relative)

    def _relative_misses(self, point: Point, reach: Vector) -> Vector:
        return equality_misses(self._model, point.g)[self._model.n :] / reach

    def _diagonal(self, yields: Vector) -> Vector:
        diagonal = square_diagonal(self._model, self._size, FIRST_BLOCK, PIN)
        diagonal[self._model.n :] -= yields
        return diagonal

    def _halves_the_residual(self, point: Point, trial: Point) -> bool:
        reach = self._reach(point)
        before, after = (norm_inf(self._relative_misses(at, reach)) for at in (point, trial))
        return after < CONTRACTION * before

    def _on_bounds(self, state: PrimalDual) -> Status | None:
        """Near the root, see whether only bounds are in the way. Record nothing but a success."""
        run, model, point, n = self.run, self._model, state.point, self._model.n
        if not run.iterations_left or run.residuals(state, False).own_violation > NEAR_ROOT:
            return None
        self._factored = None
        ends: list[PrimalDual] = []
        while len(ends) < MOST_BOUNDED_STEPS and not (ends and run.is_solved(ends[-1])):
            within = least_squares_within_bounds(model, point)
            if within is None or (moved := model.explore(within)) is None:
                break
            point = moved
            ends.append(PrimalDual(model, point, state.y))
        best = min(ends, key=lambda end: run.residuals(end).error, default=None)
        if best is None or (status := run.success_at(best)) is None:
            return None
        x = best.point.x
        if status is not Status.SOLVED and np.all((model.lower[:n] < x) & (x < model.upper[:n])):
            return None
        move = Move(norm_inf(x - state.point.x), 0.0, 1.0, 1.0, 1)
        run.record("newton", best, best.inf_pr, best.inf_du, 0.0, move)
        return status

    def _polished(self, solution: PrimalDual, status: Status) -> Status:
        """Correct once more with the last factors. A regular J makes the solution isolated."""
        run, model, point = self.run, self._model, solution.point
        if self._factored is None and not self._factor(point):
            return status
        violation, d = run.residuals(solution).own_violation, self._correction(point)
        if d is None:
            return status
        if run.options.second_order and self._regular and self._is_sharp(point, d):
            run.second_order = SecondOrder.SUFFICIENT
        if violation and (better := model.explore(kept_within(model, point.x, d, 1.0, 0.0))):
            polished = PrimalDual(model, better, solution.y)
            if run.is_solved(polished) and run.residuals(polished).own_violation < violation:
                run.current = polished
                return Status.SOLVED
        return status

    def _is_sharp(self, point: Point, d: Vector) -> bool:
        """At a singular root, what is left of the correction is near the root of the residual."""
        return weighted_squares(d, point.x, self._size) <= self.run.options.tol**1.5
