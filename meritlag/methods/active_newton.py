"""The direction (17) of the L_G paper: a Newton step on the estimated active set.

The matrix keeps its pattern. A variable on its bound and an inactive row's multiplier are pinned
by a huge diagonal entry, and that entry times the unknown is the force that pins them: the
bound's multiplier, or the row's linearised change.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.arrays import Mask, Vector, clip, norm_inf, smallest
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.lanczos import Bend, negative_curvature, probe
from meritlag.merit.lg import PrimalDual
from meritlag.model import Model
from meritlag.result import SecondOrder
from meritlag.systems.base import NewtonSystem
from meritlag.tune import T

PIN = 2.0**100
# Curvature above this counts as positive. Steps subtract it, so that their factors prove it.
CURVATURE_MARGIN = T.margin
# Curvature below minus this counts as negative; in between it may be the point's own error.
CURVATURE_NOISE = 1e-5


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
        # Smaller violations and wrong signs are rounding, and would make the estimate cycle.
        self._reach = T.slop * tol * model.scale
        self._weak = T.slop * tol * abs(model.objective_scale / model.objective_factor)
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

    def factor(self, active: ActiveSet, shift: float, kappa: float = T.akappa) -> bool:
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
        kappa: float = T.akappa,
    ) -> Direction | None:
        """Solve, and while the step is inconsistent estimate again on the same linearisation."""
        self.linearize(state)
        shift, direction, before = self._first_shift, None, np.inf
        for _ in range(rounds):
            solved = self._solve(state, active, shift, kappa)
            if solved is None:
                for shift in (
                    self._inertia.shifts(first=T.mid)
                    if shift < 0
                    else self._inertia.shifts(8 * shift)
                ):
                    if shift > most_shift:
                        return None
                    if (solved := self._solve(state, active, shift, kappa)) is not None:
                        break
                else:
                    return direction
                if shift == T.mid and T.sticky:
                    self._first_shift = shift
            c, y = solved
            revised = self._revise(active, c, y)
            changes = np.count_nonzero(revised.at_lower != active.at_lower)
            changes += np.count_nonzero(revised.at_upper != active.at_upper)
            if T.debug:
                print("      round", changes, shift, norm_inf(y), norm_inf(c - state.c))
            n = self.model.n
            x = clip(c[:n], self.model.lower[:n], self.model.upper[:n])
            direction = Direction(x, y, shift, active, not changes)
            if not changes or (changes > T.grow * before + 2 and most_shift < np.inf):
                break
            before = changes
            active = revised
        return direction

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
        strong = (abs(state.y) > T.strong) | self.equality
        return ActiveSet(active.at_lower & strong, active.at_upper & strong)

    def all_strong(self, state: PrimalDual, active: ActiveSet) -> bool:
        inequalities = active.at_lower != active.at_upper
        return smallest(abs(state.y[inequalities])) > T.strong

    def second_order(self, state: PrimalDual) -> SecondOrder:
        """Classify a KKT pair by the inertia on its strongly active and its active limits."""
        self.linearize(state)
        if not self.system.exact:
            return SecondOrder.UNCHECKED
        reach = T.touch * np.maximum(abs(state.c), self.model.scale)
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
            for shift in self._inertia.shifts(0.0, CURVATURE_MARGIN):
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
