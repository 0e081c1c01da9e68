"""Phase 3 of the default method: PDALA as in Di Pillo, Liuzzi, Lucidi and Palagi, §4 and §5."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from meritlag.arrays import Vector, clip, dot, norm_inf
from meritlag.linalg.kkt import DUAL_REGULARIZATION
from meritlag.linalg.lanczos import Bend
from meritlag.merit.lg import LG, Gradient, PrimalDual
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.methods.active_newton import FLAT_SHIFT, MOST_ROUNDS, ActiveNewton, Direction
from meritlag.methods.line_search import CONTRACTION, ETA_SHARE, Accepted, backtrack, memory
from meritlag.methods.second_order import curvilinear_search, downhill, scaled
from meritlag.result import SecondOrder, Status
from meritlag.run import Move, Run

# Factors from a point this close, relative to x, speak for the solution too.
SAME_POINT = 1e-4
# The first ε, its factor θ, and the most cuts for one direction.
FIRST_EPSILON, THETA, MOST_CUTS = 1.0, 0.3, 12
# Halvings before the gradient step; and, with the barrier to fall back on, before that.
MOST_TRIALS, MOST_WARM_TRIALS = 20, 4
MOST_WARM_STEPS = 15
# A smaller violation that κ leaves behind comes from an ordinary change of the multipliers.
BLOCKING_VIOLATION = 1e-5


def unit_step(newton: ActiveNewton, direction: Direction) -> PrimalDual | None:
    point = newton.model.evaluate(direction.x)
    if point is None:
        return None
    y = direction.y
    if direction.consistent:  # what has the wrong sign is rounding
        y = np.where(np.where(y > 0, direction.active.at_upper, direction.active.at_lower), y, 0.0)
    return PrimalDual(newton.model, point, y)


def curvature_at(
    newton: ActiveNewton, state: PrimalDual, before: PrimalDual, direction: Direction | None
) -> SecondOrder:
    """Classify a solution, from the factors of the step that led to it if they suffice."""
    x = state.point.x
    if (
        direction is not None
        and direction.shift < 0
        and newton.system.exact
        and newton.system.knows_inertia
        and norm_inf(x - before.point.x) <= SAME_POINT * max(1.0, norm_inf(x))
        and newton.all_strong(state, direction.active)
    ):
        return SecondOrder.SUFFICIENT
    return newton.second_order(state)


class ActiveSetPhase:
    def __init__(self, run: Run, newton: ActiveNewton, state: PrimalDual):
        self.run, self.newton, self.state = run, newton, state
        p = ShiftedBarrier(math.sqrt(dot(state.violation, state.violation)))
        self.merit = LG(run.model, p, FIRST_EPSILON, 1.0)
        self._recent: deque[PrimalDual] = deque(maxlen=memory(run.options))
        self._least_error = state.error
        self._before = state
        self._direction: Direction | None = None
        """That of the latest step, if it was a unit step."""
        run.record("active set", state, state.inf_pr, state.inf_du, 0.0, Move())

    def solve(self, alone: bool) -> Status | None:
        """Iterate to the end, or return None. Unless `alone`, give up at the first trouble."""
        run, steps = self.run, 0
        while True:
            if (status := run.verdict(self.state, self.state.error)) is not None:
                if not (run.options.second_order and self._leaves_saddle()):
                    return status
                steps = -MOST_WARM_STEPS
            if run.diverged(self.state) or (steps >= MOST_WARM_STEPS and not alone):
                return None
            run.check_limits()
            if not self.advance(alone):
                return None
            if not alone and self.is_blocked():
                return None
            steps += 1

    def is_blocked(self) -> bool:
        """Say whether the active limits contradict each other: only κ let the last step exist."""
        change = norm_inf(self.state.y - self._before.y)
        return DUAL_REGULARIZATION * change > 0.5 * self.state.inf_pr > BLOCKING_VIOLATION

    def advance(self, alone: bool) -> bool:
        """Take one step; return False if there is none."""
        state, newton = self.state, self.newton
        active = newton.estimate(state, self.merit.kappa(state))
        direction = newton.direction(state, active, MOST_ROUNDS)
        if direction is None or not (alone or direction.consistent):
            return False
        self._recent.append(state)
        trial = unit_step(newton, direction)
        if trial is not None and self._is_plainly_better(trial, direction):
            found: Accepted[PrimalDual] | None = Accepted(trial, 1.0, 1)
        else:
            found = self._search(direction, trial, alone)
        if found is None:
            return False
        self._direction = direction if found.state is trial else None
        self._accept("active set", found, norm_inf(direction.x - state.point.x), direction.shift)
        return True

    def _accept(self, phase: str, found: Accepted[PrimalDual], d_norm: float, shift: float) -> None:
        self._before, self.state = self.state, found.state
        self._least_error = min(self._least_error, self.state.error)
        move = Move(d_norm, max(shift, 0.0), found.length, found.length, found.trials)
        self.run.record(phase, self.state, self.state.inf_pr, self.state.inf_du, 0.0, move)

    def _is_plainly_better(self, trial: PrimalDual, direction: Direction) -> bool:
        """§4.5: while the local algorithm converges, L_G need not be asked."""
        return (
            self._recent.maxlen != 1
            and direction.shift <= FLAT_SHIFT
            and trial.error <= CONTRACTION * self._least_error
            and self.merit.kappa(trial) > 0
        )

    def _path(self, dx: Vector, dy: Vector) -> Callable[[float], PrimalDual | None]:
        return lambda length: self._at(length * dx, length * dy)

    def _at(self, dx: Vector, dy: Vector) -> PrimalDual | None:
        model, state = self.run.model, self.state
        x = clip(state.point.x + dx, model.lower[: model.n], model.upper[: model.n])
        point = model.evaluate(x)
        return None if point is None else PrimalDual(model, point, state.y + dy)

    def _search(
        self, direction: Direction, trial: PrimalDual | None, alone: bool
    ) -> Accepted[PrimalDual] | None:
        state, merit = self.state, self.merit
        dx, dy = direction.x - state.point.x, direction.y - state.y
        eta = merit.eta_gradient(state, self.newton.system)
        slope = self._make_descend(dx, dy, direction.shift, eta.slope(dx, dy), trial)
        if slope is not None:
            curved = self.run.options.line_search == "curvilinear" and direction.shift > 0
            if curved and (found := self._follow_bend(dx, dy, slope)) is not None:
                return found
            path = self._path(dx, dy)
            found = backtrack(
                lambda length: trial if length == 1 else path(length),
                merit.value,
                max(map(merit.value, self._recent)),
                lambda length: -length * slope,
                most_trials=MOST_TRIALS if alone else MOST_WARM_TRIALS,
            )
            if found is not None:
                return found
        return self._gradient_step(eta) if alone else None

    def _make_descend(
        self, dx: Vector, dy: Vector, shift: float, eta_slope: float, trial: PrimalDual | None
    ) -> float | None:
        """Lower ε until the direction descends (Proposition 5.4); return its slope, or None."""
        state, merit, n = self.state, self.merit, self.run.model.n
        hessian_dx = self.newton.system.times(np.concatenate((dx, 0 * dy[n:])))[:n]
        curvature = max(0.0, dot(dx, hessian_dx) + shift * dot(dx, dx))
        before = merit.epsilon
        for _ in range(MOST_CUTS):
            slope = merit.penalty_gradient(state).slope(dx, dy)
            if slope < -0.25 * curvature:
                size = max(
                    eta_slope,
                    merit.eta(state),
                    0.0 if trial is None else merit.eta(trial) * ETA_SHARE,
                )
                merit.eta_weight = min(1.0, ETA_SHARE * -slope / size) if size else 1.0
                return slope + merit.eta_weight * eta_slope
            merit.epsilon *= THETA
        merit.epsilon = before
        return None

    def _gradient_step(self, eta: Gradient) -> Accepted[PrimalDual] | None:
        """The fallback of §5.2: a projected gradient step on L_G, with PDALA's test for ε."""
        state, merit, model = self.state, self.merit, self.run.model
        lower, upper, x = model.lower[: model.n], model.upper[: model.n], state.point.x
        first = merit.penalty_gradient(state)
        gradient = Gradient(first.x + merit.eta_weight * eta.x, first.y + merit.eta_weight * eta.y)
        length = min(1.0, max(1.0, norm_inf(x)) / max(norm_inf(gradient.x), 1e-300))
        dx, dy = clip(x - length * gradient.x, lower, upper) - x, -length * gradient.y
        slope = gradient.slope(dx, dy)
        found = backtrack(self._path(dx, dy), merit.value, merit.value(state), lambda t: -t * slope)
        gamma = merit.gamma(state, merit.kappa(state))
        if -slope / length < dot(gamma, gamma):
            merit.epsilon *= THETA
        return found

    def _follow_bend(self, dx: Vector, dy: Vector, slope: float) -> Accepted[PrimalDual] | None:
        state, merit = self.state, self.merit
        if (bend := self.newton.bend(state)) is None:
            return None
        bend = downhill(bend, merit.gradient(state, self.newton.system).x, state.point.x)
        for s in (bend, scaled(bend, -1.0)):  # a limit without a multiplier may block one way
            path = partial(self._on_curve, dx, dy, s)
            found = curvilinear_search(path, merit.value, merit.value(state), slope, s.curvature)
            if found is not None:
                return found
        return None

    def _on_curve(self, dx: Vector, dy: Vector, s: Bend, alpha: float) -> PrimalDual | None:
        return self._at(alpha**2 * dx + alpha * s.primal, alpha**2 * dy + alpha * s.dual)

    def _leaves_saddle(self) -> bool:
        """Classify the KKT pair at hand, and step away from it if it is a saddle."""
        run, state = self.run, self.state
        run.second_order = curvature_at(self.newton, state, self._before, self._direction)
        if run.second_order is SecondOrder.SUFFICIENT or run.limit_reached():
            return False
        self.merit.eta_weight = 0.0
        found = self._follow_bend(0 * state.point.x, 0 * state.y, 0.0)
        if found is None:
            return False
        self._recent.clear()
        self._least_error, self._direction = 0.0, None
        self._accept("second order", found, norm_inf(found.state.point.x - state.point.x), 0.0)
        return True
