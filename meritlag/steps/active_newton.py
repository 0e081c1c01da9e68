"""The direction (17) of the L_G paper: a Newton step on the estimated active set.

The matrix keeps its pattern. A variable on its bound and an inactive row's multiplier are pinned
by a huge diagonal entry, and that entry times the unknown is the force that pins them: the
bound's multiplier, or the row's linearised change.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Mask, Vector, clip, largest, norm_inf, smallest
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION
from meritlag.linalg.lanczos import Bend, negative_curvature, probe
from meritlag.merit.lg import PrimalDual
from meritlag.model.scaled import Model
from meritlag.result import SecondOrder

PIN = 2.0**100
# Curvature above this counts as positive. Steps subtract it, so that their factors prove it.
CURVATURE_MARGIN = 2e-8
# The shift for a reduced Hessian that is only semidefinite.
FLAT_SHIFT = 1e-7
# Curvature below minus this counts as negative; in between it may be the point's own error.
CURVATURE_NOISE = 1e-5
# A smaller multiplier, or relative gap, counts as 0 in the second-order conditions.
WEAK = 1e-6
# Violations and wrong signs below this share of tol are rounding, and would make estimates cycle.
SLOP = 0.1
MOST_ROUNDS = 6
# Factors from a pair (x, λ) this close, relatively, serve for a step and speak for a solution.
SAME_POINT = 1e-3


class ActiveSet(NamedTuple):
    """Which of the variables and rows are held at which limit. An equality is at both."""

    at_lower: Mask
    at_upper: Mask


class Direction(NamedTuple):
    x: Vector
    """Where the unit step ends, within the bounds."""
    y: Vector
    shift: float
    active: ActiveSet
    consistent: bool
    """Whether the step crosses no limit and gives no multiplier the wrong sign."""
    is_chord: bool = False


class _Held:
    """What all steps on one active set share."""

    def __init__(self, active: ActiveSet, model: Model):
        self.active, n = active, model.n
        self.mask = active.at_lower | active.at_upper
        self.limit = np.where(active.at_upper, model.upper, model.lower)
        self.wrong_sign = np.subtract(active.at_lower, active.at_upper, dtype=float)
        """The sign that each multiplier must not have."""
        self.pinned = self.mask.astype(float)
        self.pinned[n:] = 1 - self.pinned[n:]
        self.free, self.pins = 1 - self.pinned, PIN * self.pinned


class ActiveNewton:
    def __init__(self, model: Model, system: NewtonSystem, tol: float):
        self.model, self.system = model, system
        self.equality = model.lower == model.upper
        self._inertia = InertiaCorrection()
        self._reach = SLOP * tol
        self._held: _Held | None = None
        self._first_shift = -CURVATURE_MARGIN

    def estimate(self, state: PrimalDual, kappa: float) -> ActiveSet:
        """(15), for two-sided limits."""
        shifted = state.c + kappa * state.y
        return ActiveSet(
            (shifted < self.model.lower) | self.equality,
            (shifted > self.model.upper) | self.equality,
        )

    def linearize(self, state: PrimalDual) -> None:
        self.system.linearize(state.point, state.y[self.model.n :])
        self._linearized = state

    def _is_near_linearized(self, state: PrimalDual) -> bool:
        x, lam, at = state.point.x, state.y[self.model.n :], self._linearized
        if norm_inf((x - at.point.x) / (1 + abs(x))) > SAME_POINT:
            return False
        return norm_inf(lam - at.y[self.model.n :]) <= SAME_POINT * (1 + norm_inf(lam))

    def _on(self, active: ActiveSet) -> _Held:
        if self._held is None or self._held.active is not active:
            self._held = _Held(active, self.model)
        return self._held

    def factor(self, active: ActiveSet, shift: float, check: bool = True) -> bool:
        n, pins = self.model.n, self._on(active).pins
        return self.system.factor(
            np.concatenate((pins[:n] + shift, -DUAL_REGULARIZATION - pins[n:])), check
        )

    def direction(
        self, state: PrimalDual, active: ActiveSet, rounds: int, most_shift: float = np.inf
    ) -> Direction | None:
        """Solve, and while the step is inconsistent estimate again on the same linearisation."""
        self.linearize(state)
        shift, direction, before = self._first_shift, None, np.inf
        for _ in range(rounds):
            if (solved := self._solve_shifted(state, active, shift, most_shift)) is None:
                break
            direction, revised, changes = self._judge(active, *solved)
            if not changes or (changes > before + 2 and most_shift < np.inf):
                break  # done, or the estimates diverge and the caller has a fallback
            active, shift, before = (
                revised,
                direction.shift,
                changes,
            )
        return direction

    def unchecked(self, state: PrimalDual, active: ActiveSet) -> Direction | None:
        """Return a consistent step with δ = 0, whatever the inertia."""
        self.linearize(state)
        for _ in range(MOST_ROUNDS):
            if not (
                self.factor(active, 0.0, False) and (solved := self._solve(state, self._on(active)))
            ):
                return None
            direction, active, changes = self._judge(active, *solved, 0.0)
            if not changes:
                return direction
        return None

    def chord(self, state: PrimalDual, last: Direction) -> Direction | None:
        """Return a consistent step with the factors of the last one, if they are near enough."""
        if last.is_chord or last.shift >= 0 or not self._is_near_linearized(state):
            return None
        return self.again(state, last)

    def again(self, state: PrimalDual, last: Direction) -> Direction | None:
        """Return a consistent step with the factors of the last one, however old they are."""
        if (solved := self._solve(state, self._on(last.active))) is None:
            return None
        direction, _, changes = self._judge(last.active, *solved, last.shift)
        return None if changes else direction._replace(is_chord=True)

    def _judge(
        self, active: ActiveSet, c: Vector, y: Vector, shift: float
    ) -> tuple[Direction, ActiveSet, int]:
        """Return the direction, the next estimate of the active set, and how many limits change."""
        model = self.model
        weak = self._reach * model.force_scale
        within = clip(c, model.lower, model.upper)
        crossing, wrong = (c - within) / model.scale, y * self._on(active).wrong_sign
        if (worst := largest(wrong)) <= weak and norm_inf(crossing) <= self._reach:
            y = y if worst <= 0 else np.where(wrong > 0, 0.0, y)
            return Direction(within[: model.n], y, shift, active, True), active, 0
        # Hold what crosses its limit, and release what pulls the wrong way.
        keep, below, above = wrong <= weak, crossing < -self._reach, crossing > self._reach
        revised = ActiveSet(active.at_lower & keep | below, active.at_upper & keep | above)
        changes = int(np.count_nonzero(below | above | ~keep))
        return Direction(within[: model.n], y, shift, active, False), revised, changes

    def unit_step(self, direction: Direction) -> PrimalDual | None:
        point = self.model.evaluate(direction.x)
        return None if point is None else PrimalDual(self.model, point, direction.y)

    def _shifts(self, first: float) -> Iterator[float]:
        if first < 0:
            yield first
        yield from self._inertia.shifts(max(first, FLAT_SHIFT))

    def _solve_shifted(
        self, state: PrimalDual, active: ActiveSet, least: float, most: float
    ) -> tuple[Vector, Vector, float] | None:
        """Return the linearised c and the multipliers after the step, and the δ that it needed."""
        for shift in self._shifts(least):
            if shift > most:
                break
            if self.factor(active, shift) and (solved := self._solve(state, self._on(active))):
                if shift == FLAT_SHIFT:  # the margin is not worth trying again
                    self._first_shift = shift
                return (*solved, shift)
        return None

    def _solve(self, state: PrimalDual, held: _Held) -> tuple[Vector, Vector] | None:
        n = self.model.n
        target = np.where(held.mask, held.limit, state.c)
        rhs = target - state.c
        known = np.concatenate((rhs[:n], -state.y[n:])) * held.pinned
        rhs[:n] = -state.pull
        if norm_inf(known):
            rhs -= self.system.times(known)
        if (solution := self.system.solve(rhs)) is None:
            return None
        force, move = solution * held.pins, solution * held.free
        y = np.concatenate((force[:n], (state.y[n:] + known[n:]) + move[n:]))
        return target + np.concatenate((move[:n], force[n:])), y

    def _strongly_active(self, state: PrimalDual, active: ActiveSet) -> ActiveSet:
        strong = (abs(state.y) > WEAK) | self.equality
        return ActiveSet(active.at_lower & strong, active.at_upper & strong)

    def second_order_after(self, state: PrimalDual, direction: Direction | None) -> SecondOrder:
        """Classify a KKT pair, from the factors of the unit step that led to it if they suffice."""
        if (
            direction is not None
            and direction.shift < 0
            and self.system.exact
            and self.system.knows_inertia
            and self._is_near_linearized(state)
            and smallest(abs(state.y[self._on(direction.active).wrong_sign != 0])) > WEAK
        ):
            return SecondOrder.SUFFICIENT
        return self.second_order(state)

    def second_order(self, state: PrimalDual) -> SecondOrder:
        """Classify a KKT pair by the inertia on its strongly active and its active limits."""
        self.linearize(state)
        if not self.system.exact:
            return SecondOrder.UNCHECKED
        reach = WEAK * np.maximum(abs(state.c), self.model.scale)
        pulled = self.estimate(state, 1.0)
        active = ActiveSet(
            pulled.at_lower | (state.c - reach <= self.model.lower),
            pulled.at_upper | (state.c + reach >= self.model.upper),
        )
        if self.system.knows_inertia and self.factor(
            self._strongly_active(state, active), -CURVATURE_MARGIN
        ):
            return SecondOrder.SUFFICIENT
        if self.factor(active, CURVATURE_NOISE) and self.system.bend() is None:
            return SecondOrder.NECESSARY
        return SecondOrder.VIOLATED

    def bend(self, state: PrimalDual) -> Bend | None:
        """Return the direction s of §5.3, for x and y, if the linearised state has one."""
        n, active = self.model.n, self._strongly_active(state, self.estimate(state, 1.0))
        if not self.system.exact:
            return None
        if self.system.knows_inertia:
            for shift in self._inertia.shifts(CURVATURE_MARGIN):
                if self.factor(active, shift):
                    break
            if shift <= CURVATURE_MARGIN:
                return None
            found = negative_curvature(self._apply_inverse, probe(n), shift)
        else:
            found = self.system.bend() if self.factor(active, 0.0) else None
        if found is None:
            return None
        held = self._on(active)
        dual = np.concatenate((found.primal * held.pins[:n], found.dual * held.free[n:]))
        return Bend(found.primal * held.free[:n], dual, found.curvature)

    def _apply_inverse(self, v: Vector) -> tuple[Vector, Vector] | None:
        n = self.model.n
        solution = self.system.solve(np.concatenate((v, np.zeros(self.model.m))))
        return None if solution is None else (solution[:n], solution[n:])
