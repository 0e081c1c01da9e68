"""The direction (17) of the L_G paper: a Newton step on the estimated active set.

The matrix keeps its pattern. A variable on its bound and an inactive row's multiplier are pinned
by a huge diagonal entry, and that entry times the unknown is the force that pins them: the
bound's multiplier, or the row's linearised change.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from meritlag.arrays import Mask, Vector, clip, smallest
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.kkt import DUAL_REGULARIZATION, PIVOT_FLOOR
from meritlag.linalg.lanczos import Bend, negative_curvature, probe
from meritlag.merit.lg import PrimalDual
from meritlag.model import Model
from meritlag.result import SecondOrder
from meritlag.systems.base import NewtonSystem

PIN = 2.0**100
# Curvature above this counts as positive. Steps subtract it, so that their factors prove it.
CURVATURE_MARGIN = 2 * PIVOT_FLOOR
# The shift for a reduced Hessian that is only semidefinite.
FLAT_SHIFT = 1e-7
# Curvature below minus this counts as negative; in between it may be the point's own error.
CURVATURE_NOISE = 1e-5
# A smaller multiplier, or relative gap, counts as 0 in the second-order conditions.
WEAK = 1e-6
# Violations and wrong signs below this share of tol are rounding, and would make estimates cycle.
SLOP = 0.1
MOST_ROUNDS = 6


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


class ActiveNewton:
    def __init__(self, model: Model, system: NewtonSystem, tol: float):
        self.model, self.system = model, system
        self.equality = model.lower == model.upper
        self._inertia = InertiaCorrection()
        self._is_row = np.arange(model.n + model.m) >= model.n
        self._pins = np.where(self._is_row, -PIN, PIN)
        self._reach = SLOP * tol * model.scale
        self._weak = SLOP * tol * model.force_scale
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

    def factor(self, active: ActiveSet, shift: float, kappa: float = DUAL_REGULARIZATION) -> bool:
        n = self.model.n
        self._pinned = (active.at_lower | active.at_upper) != self._is_row
        diagonal = self._pins * self._pinned
        diagonal[:n] += shift
        diagonal[n:] -= kappa
        return self.system.factor(diagonal)

    def direction(
        self,
        state: PrimalDual,
        active: ActiveSet,
        rounds: int,
        most_shift: float = np.inf,
        kappa: float = DUAL_REGULARIZATION,
    ) -> Direction | None:
        """Solve, and while the step is inconsistent estimate again on the same linearisation."""
        self.linearize(state)
        shift, direction, before = self._first_shift, None, np.inf
        n, lower, upper = self.model.n, self.model.lower, self.model.upper
        for _ in range(rounds):
            for tried in self._shifts(shift):
                if tried > most_shift:
                    return None
                if (solved := self._solve(state, active, tried, kappa)) is not None:
                    break
            else:
                return direction
            (c, y), shift = solved, tried
            if shift == FLAT_SHIFT:
                self._first_shift = shift
            revised = self._revise(active, c, y)
            changes = int(np.count_nonzero(revised.at_lower != active.at_lower))
            changes += int(np.count_nonzero(revised.at_upper != active.at_upper))
            direction = Direction(clip(c[:n], lower[:n], upper[:n]), y, shift, active, not changes)
            diverging = changes > before + 2 and most_shift < np.inf
            if not changes or diverging:
                break
            active, before = revised, changes
        return direction

    def _shifts(self, first: float) -> Iterator[float]:
        if first < 0:
            yield first
        yield from self._inertia.shifts(max(first, FLAT_SHIFT))

    def _solve(
        self, state: PrimalDual, active: ActiveSet, shift: float, kappa: float
    ) -> tuple[Vector, Vector] | None:
        """Return the linearised c and the multipliers after the step."""
        if not self.factor(active, shift, kappa):
            return None
        n, pinned, c = self.model.n, self._pinned, state.c
        target = np.where(active.at_upper, self.model.upper, c)
        np.copyto(target, self.model.lower, where=active.at_lower)
        rhs = target - c
        known = np.concatenate((rhs[:n], -state.y[n:])) * pinned
        rhs[:n] = -state.pull
        if np.count_nonzero(known):
            rhs -= self.system.times(known)
        if (solution := self.system.solve(rhs)) is None:
            return None
        force = PIN * (solution * pinned)
        solution[pinned] = 0.0
        y = np.concatenate((force[:n], (state.y[n:] + known[n:]) + solution[n:]))
        target[:n] += solution[:n]
        target[n:] += force[n:]
        return target, y

    def _revise(self, active: ActiveSet, c: Vector, y: Vector) -> ActiveSet:
        """Hold what crosses its limit, and release what pulls the wrong way."""
        below, above = c + self._reach < self.model.lower, c - self._reach > self.model.upper
        return ActiveSet(
            below | (active.at_lower & (y <= self._weak)) | self.equality,
            above | (active.at_upper & (y >= -self._weak)) | self.equality,
        )

    def strongly_active(self, state: PrimalDual, active: ActiveSet) -> ActiveSet:
        strong = (abs(state.y) > WEAK) | self.equality
        return ActiveSet(active.at_lower & strong, active.at_upper & strong)

    def all_strong(self, state: PrimalDual, active: ActiveSet) -> bool:
        inequalities = active.at_lower != active.at_upper
        return smallest(abs(state.y[inequalities])) > WEAK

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
            self.strongly_active(state, active), -CURVATURE_MARGIN
        ):
            return SecondOrder.SUFFICIENT
        if self.factor(active, CURVATURE_NOISE) and self.system.bend() is None:
            return SecondOrder.NECESSARY
        return SecondOrder.VIOLATED

    def bend(self, state: PrimalDual) -> Bend | None:
        """Return the direction s of §5.3, for x and y, if the linearised state has one."""
        n, active = self.model.n, self.strongly_active(state, self.estimate(state, 1.0))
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
        pinned = self._pinned
        dual = np.concatenate((PIN * found.primal * pinned[:n], found.dual * ~pinned[n:]))
        return Bend(found.primal * ~pinned[:n], dual, found.curvature)

    def _apply_inverse(self, v: Vector) -> tuple[Vector, Vector] | None:
        n = self.model.n
        solution = self.system.solve(np.concatenate((v, np.zeros(self.model.m))))
        return None if solution is None else (solution[:n], solution[n:])
