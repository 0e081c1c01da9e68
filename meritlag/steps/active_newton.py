"""The direction (17) of the L_G paper: a Newton step on the estimated active set.

The matrix keeps its pattern. A variable on its bound and an inactive row's multiplier are pinned
by a huge diagonal entry, and that entry times the unknown is the force that pins them: the
bound's multiplier, or the row's linearised change.

An active set is a vector of sides: −1 at the lower limit, 1 at the upper one or for an equality.
"""

from __future__ import annotations

from typing import NamedTuple

from meritlag.kernels.active_step import (
    estimated_sides,
    largest_change,
    pinned_diagonal,
    pinned_right_side,
    stepped,
)
from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Vector
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION
from meritlag.merit.lg import PrimalDual
from meritlag.model.scaled import Model

PIN = 2.0**100
# The shift for a reduced Hessian that is only semidefinite.
FLAT_SHIFT = 1e-7
# Violations and wrong signs below this share of tol are rounding, and would make estimates cycle.
SLOP = 1e-3
MOST_ROUNDS = 6
# Factors from a pair (x, λ) this close, relatively, serve for a step and speak for a solution.
SAME_POINT = 1e-3


class Direction(NamedTuple):
    x: Vector
    """Where the unit step ends, within the bounds."""
    y: Vector
    shift: float
    active: Vector
    consistent: bool
    """Whether the step crosses no limit and gives no multiplier the wrong sign."""
    is_chord: bool = False


class ActiveNewton:
    def __init__(self, model: Model, system: NewtonSystem, tol: float):
        self.model, self.system = model, system
        self.inertia = InertiaCorrection()
        self._slop = SLOP * tol
        self._first_shift, self.kappa = 0.0, DUAL_REGULARIZATION

    def estimate(self, state: PrimalDual, kappa: float, reach: float = 0.0) -> Vector:
        """(15), for two-sided limits. A limit within the relative `reach` is active too."""
        return estimated_sides(self.model, state, kappa, reach)

    def linearize(self, state: PrimalDual) -> None:
        self.system.linearize(state.point, state.y[self.model.n :])
        self.linearized = state

    def is_near_linearized(self, state: PrimalDual) -> bool:
        at = self.linearized
        return (
            largest_change(at.point.x, state.point.x, 0) <= SAME_POINT
            and largest_change(at.y, state.y, self.model.n) <= SAME_POINT
        )

    def factor(self, active: Vector, shift: float, extra: Vector | None = None) -> bool:
        """Say whether the inertia is right, with δ and any `extra` diagonal added."""
        diagonal = pinned_diagonal(active, self.model.n, shift, self.kappa, PIN)
        return self.system.factor(diagonal if extra is None else diagonal + extra)

    def direction(
        self, state: PrimalDual, active: Vector, rounds: int, most_shift: float = float("inf")
    ) -> Direction | None:
        """Solve, and while the step is inconsistent estimate again on the same linearisation."""
        self.linearize(state)
        shift, direction, before = self._first_shift, None, float("inf")
        for _ in range(rounds):
            if (solved := self._solve_shifted(state, active, shift, most_shift)) is None:
                break
            direction, active, changes = solved
            if not changes or (changes > before + 2 and most_shift < float("inf")):
                break  # done, or the estimates diverge and the caller has a fallback
            shift, before = direction.shift, changes
        return direction

    def chord(self, state: PrimalDual, last: Direction) -> Direction | None:
        """Return a consistent step with the factors of the last one, if they are near enough."""
        if last.is_chord or last.shift or not self.is_near_linearized(state):
            return None
        return self.again(state, last)

    def again(self, state: PrimalDual, last: Direction) -> Direction | None:
        """Return a consistent step with the factors of the last one, however old they are."""
        solved = self._solve(state, last.active, last.shift, True)
        return None if solved is None or solved[2] else solved[0]

    def unit_step(self, direction: Direction) -> PrimalDual | None:
        point = self.model.evaluate(direction.x)
        return PrimalDual(self.model, point, direction.y) if point else None

    def _solve_shifted(
        self, state: PrimalDual, active: Vector, least: float, most: float
    ) -> tuple[Direction, Vector, int] | None:
        if not least and self.factor(active, 0.0) and (solved := self._solve(state, active, 0.0)):
            return solved
        for shift in self.inertia.shifts(max(least, FLAT_SHIFT)):
            if shift > most:
                break
            if self.factor(active, shift) and (solved := self._solve(state, active, shift)):
                if shift == FLAT_SHIFT:  # δ = 0 is not worth trying again
                    self._first_shift = shift
                return solved
        return None

    def _solve(
        self, state: PrimalDual, active: Vector, shift: float, is_chord: bool = False
    ) -> tuple[Direction, Vector, int] | None:
        """Return the direction, the next estimate of the active set, and how many limits change."""
        rhs, known = pinned_right_side(self.model, state, active)
        if known is not None:
            rhs -= self.system.times(known)
        if (solution := self.system.solve(rhs)) is None:
            return None
        slop = self._slop
        x, y, revised, changes = stepped(self.model, state, active, solution, PIN, slop, slop)
        return Direction(x, y, shift, active, not changes, is_chord), revised, changes
