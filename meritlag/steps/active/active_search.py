"""The three line searches of PDALA on L_G, with its rules for ε."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from meritlag.linalg.arrays import Vector, clip, dot, norm_inf
from meritlag.linalg.lanczos import Bend
from meritlag.merit.lg import LG, PrimalDual
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.options.fields import Options
from meritlag.steps.active_newton import FLAT_SHIFT, ActiveNewton, Direction
from meritlag.steps.curvature import WEAK, bend
from meritlag.steps.line_search import CONTRACTION, ETA_SHARE, ROUNDING, Accepted, backtrack, memory
from meritlag.steps.second_order import curvilinear_search, downhill, scaled

# The first ε, its factor θ, and the most cuts for one direction.
FIRST_EPSILON, THETA, MOST_CUTS = 1.0, 0.3, 12

Found = Accepted[PrimalDual] | None


class ActiveSearch:
    """Each search starts from a state at which the Newton system is linearised."""

    def __init__(self, newton: ActiveNewton, first: PrimalDual, options: Options):
        self._newton, self._model = newton, newton.model
        p = ShiftedBarrier(math.sqrt(dot(first.violation, first.violation)))
        self.merit = LG(newton.model, p, FIRST_EPSILON, 1.0)
        self._curvilinear = options.line_search == "curvilinear"
        self._recent: deque[PrimalDual] = deque(maxlen=memory(options))
        self._least_error = math.inf

    def along(
        self, state: PrimalDual, direction: Direction, unit: PrimalDual | None, most_trials: int
    ) -> Found:
        """Search along the direction (17). `unit` is the end of its whole step."""
        self._recent.append(state)
        if unit is not None and self.is_plainly_better(state, direction, unit):
            return Accepted(unit, 1.0, 1)
        dx, dy = direction.x - state.point.x, direction.y - state.y
        if (slope := self._make_descend(state, dx, dy, direction.shift, unit)) is None:
            return None
        curved = self._curvilinear and direction.shift > FLAT_SHIFT
        if curved and (found := self._follow_bend(state, dx, dy, slope)) is not None:
            return found
        return backtrack(
            lambda length: unit if length == 1 else self._at(state, length * dx, length * dy),
            self.merit.value,
            max(map(self.merit.value, self._recent)),
            lambda length: -length * slope,
            most_trials=most_trials,
        )

    def down_the_gradient(self, state: PrimalDual) -> Found:
        """The fallback of §5.2: a projected gradient step, with PDALA's own test for ε."""
        merit, model, x = self.merit, self._model, state.point.x
        gradient = merit.gradient(state, self._newton.system)
        size = max(1.0, norm_inf(x))
        length = size / max(size, norm_inf(gradient.x))
        dx = clip(x - length * gradient.x, model.lower[: model.n], model.upper[: model.n]) - x
        dy = -length * gradient.y
        slope = gradient.slope(dx, dy)
        found = backtrack(
            lambda t: self._at(state, t * dx, t * dy),
            merit.value,
            merit.value(state),
            lambda t: -t * slope,
        )
        gamma = merit.gamma(state, merit.kappa(state))
        if -slope / length < dot(gamma, gamma):
            merit.epsilon *= THETA
        return found

    def off_saddle(self, state: PrimalDual) -> Found:
        """LSA_2 from a KKT pair, where d = 0."""
        self.merit.eta_weight = 0.0  # s is long, and only near x does (21) keep η flat
        found = self._follow_bend(state, 0 * state.point.x, 0 * state.y, 0.0)
        if found is not None:
            self._recent.clear()
            self._least_error = 0.0  # a small KKT error could now mean the way back
        return found

    def is_plainly_better(self, state: PrimalDual, direction: Direction, unit: PrimalDual) -> bool:
        """§4.5: while the local algorithm converges, L_G need not be asked."""
        self._least_error = min(self._least_error, state.error)
        return (
            self._recent.maxlen != 1
            and direction.shift <= FLAT_SHIFT
            and unit.error <= CONTRACTION * self._least_error
            and self.merit.kappa(unit) > 0
        )

    def _at(self, state: PrimalDual, dx: Vector, dy: Vector) -> PrimalDual | None:
        model = self._model
        x = clip(state.point.x + dx, model.lower[: model.n], model.upper[: model.n])
        point = model.evaluate(x)
        return None if point is None else PrimalDual(model, point, state.y + dy)

    def _make_descend(
        self, state: PrimalDual, dx: Vector, dy: Vector, shift: float, unit: PrimalDual | None
    ) -> float | None:
        """Lower ε until the direction descends (Proposition 5.4); return its slope, or None."""
        merit, system, n = self.merit, self._newton.system, self._model.n
        hessian_dx = system.times(np.concatenate((dx, np.zeros(self._model.m))))[:n]
        curvature = max(0.0, dot(dx, hessian_dx) + shift * dot(dx, dx))
        before, eta_slope = merit.epsilon, merit.eta_gradient(state, system).slope(dx, dy)
        for _ in range(MOST_CUTS):
            if (slope := merit.penalty_gradient(state).slope(dx, dy)) < -0.25 * curvature:
                break
            merit.epsilon *= THETA
        else:
            # Only η sees a step that mends the multipliers alone.
            merit.epsilon, merit.eta_weight = before, 1.0
            slope = merit.penalty_gradient(state).slope(dx, dy) + eta_slope
            return slope if slope < 0 else None
        if -slope <= ROUNDING * abs(state.point.f):  # such a slope says nothing about ε
            merit.epsilon = before
        size = max(eta_slope, merit.eta(state), ETA_SHARE * merit.eta(unit) if unit else 0.0)
        merit.eta_weight = min(1.0, ETA_SHARE * -slope / size) if size else 1.0
        return slope + merit.eta_weight * eta_slope

    def _follow_bend(self, state: PrimalDual, dx: Vector, dy: Vector, slope: float) -> Found:
        """Try both ways. At a KKT pair, then hold the limits without a multiplier that block."""
        first, merit = bend(self._newton, state), self.merit
        if first is None or not first.primal.any():
            return None
        gradient = merit.gradient(state, self._newton.system).x
        first = downhill(first, gradient, state.point.x)

        def search(s: Bend) -> Found:
            def curve(alpha: float) -> PrimalDual | None:
                return self._at(
                    state, alpha**2 * dx + alpha * s.primal, alpha**2 * dy + alpha * s.dual
                )

            return curvilinear_search(curve, merit.value, merit.value(state), slope, s.curvature)

        ways = first, scaled(first, -1.0)
        if found := search(ways[0]) or search(ways[1]):
            return found
        if dx.any():
            return None
        touched = self._newton.estimate(state, 0.0, WEAK)
        for way in ways:
            change = np.concatenate(
                (way.primal, self._model.jacobian.times(state.point.jacobian, way.primal))
            )
            blocked = touched * (touched * change > 0)
            s = bend(self._newton, state, blocked) if blocked.any() else None
            if s is not None and s.primal.any():
                s = downhill(s, -way.primal, state.point.x)
                if found := search(s):
                    return found
        return None
