"""The line searches of SQP, one for each merit function, with the rules for their weights."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from meritlag.linalg.arrays import Vector, clip, dot, norm_inf
from meritlag.linalg.least_squares import Singular
from meritlag.merit.di_pillo_grippo import DiPilloGrippo
from meritlag.merit.l1 import L1
from meritlag.merit.lg import PrimalDual
from meritlag.merit.multiplier_function import FletcherClass
from meritlag.merit.rounding import rounding_error
from meritlag.methods.sqp.subproblem import QpStep, Subproblem
from meritlag.model.scaled import Model
from meritlag.steps.line_search import Accepted, backtrack

# No trial moves further than this multiple of the size of x.
LONGEST_STEP = 100.0
TAU = 1e-4
FIRST_C, LEAST_C, C_GROWTH, MOST_RISES = 1.0, 1e-3, 4.0, 12
# The share of the slope that the term in ∇L may take back.
ETA_SHARE = 0.01
# A smooth merit function that asks for a step shorter than 2⁻⁸ gives way to ℓ1.
SMOOTH_TRIALS = 9


def _moved(model: Model, x: Vector, y: Vector) -> PrimalDual | None:
    point = model.evaluate(clip(x, model.lower[: model.n], model.upper[: model.n]))
    return None if point is None else PrimalDual(model, point, y)


def path(model: Model, state: PrimalDual, step: QpStep) -> Callable[[float], PrimalDual | None]:
    def at(length: float) -> PrimalDual | None:
        y = step.y if length >= 1 else state.y + length * (step.y - state.y)
        return _moved(model, state.point.x + length * step.d, y)

    return at


def first_length(state: PrimalDual, step: QpStep) -> float:
    reach = LONGEST_STEP * max(1.0, norm_inf(state.point.x))
    return reach / max(reach, norm_inf(step.d))


class L1Search:
    def __init__(self, model: Model, subproblem: Subproblem, memory: int):
        self._model, self._subproblem = model, subproblem
        self.merit = L1(model, np.zeros(model.m))
        self._recent: deque[PrimalDual] = deque(maxlen=memory)

    def __call__(self, state: PrimalDual, step: QpStep) -> Accepted[PrimalDual] | None:
        model, merit = self._model, self.merit
        self._choose_weights(state, step)
        slope = min(0.0, merit.slope(state.point, step.d))
        self._recent.append(state)
        first = first_length(state, step)

        def correct(rejected: PrimalDual) -> PrimalDual | None:
            x = self._subproblem.corrected(state, step, rejected.point)
            return None if x is None else _moved(model, x, step.y)

        return backtrack(
            path(model, state, step),
            self.value,
            max(map(self.value, self._recent)) + rounding_error(model, state.point, merit.weights),
            lambda length: -length * slope,
            first,
            correct if model.m and first == 1 else None,
        )

    def value(self, state: PrimalDual) -> float:
        return self.merit.value(state.point)

    def _choose_weights(self, state: PrimalDual, step: QpStep) -> None:
        """Powell's rule, then as much more for all rows as descent needs."""
        merit, nu = self.merit, self._subproblem.nu
        if step.elastic:
            merit.weights = np.full(self._model.m, nu)
            return
        needed = 1.1 * abs(step.y[self._model.n :])
        weights = np.minimum(merit.weights, 100 * norm_inf(needed))
        merit.weights = np.maximum(needed, 0.5 * (weights + needed))
        excess = merit.slope(state.point, step.d) + 0.5 * abs(step.curvature)
        if excess > 0 and step.gain > 0:
            merit.weights += min(nu, excess / step.gain)


class DiPilloGrippoSearch:
    def __init__(self, model: Model, subproblem: Subproblem, memory: int):
        self._model, self._system = model, subproblem.system
        self._merit = DiPilloGrippo(model, FIRST_C, TAU, 0.0)
        self._recent: deque[PrimalDual] = deque(maxlen=memory)

    def __call__(self, state: PrimalDual, step: QpStep) -> Accepted[PrimalDual] | None:
        merit, dy = self._merit, step.y - state.y
        slope = _make_descend(merit, step, lambda: merit.penalty_gradient(state).slope(step.d, dy))
        if slope is None:
            return None
        eta_slope = merit.eta_gradient(state, self._system).slope(step.d, dy)
        size = max(eta_slope, merit.eta(state), dot(dy, dy))
        merit.eta_weight = min(0.5, -ETA_SHARE * slope / size) if size else 0.5
        slope += merit.eta_weight * eta_slope
        self._recent.append(state)
        return backtrack(
            path(self._model, state, step),
            merit.value,
            max(map(merit.value, self._recent)),
            lambda length: -length * slope,
            first_length(state, step),
            most_trials=SMOOTH_TRIALS,
        )


class FletcherSearch:
    def __init__(self, model: Model, subproblem: Subproblem, memory: int):
        self._model, self._merit = model, FletcherClass(model, FIRST_C, TAU)
        self._recent: deque[PrimalDual] = deque(maxlen=memory)

    def __call__(self, state: PrimalDual, step: QpStep) -> Accepted[PrimalDual] | None:
        merit = self._merit
        try:
            own = merit.at(state.point)
            slope = _make_descend(merit, step, lambda: dot(merit.total_gradient(own), step.d))
            if slope is None:
                return None
            self._recent.append(own)
            return backtrack(
                path(self._model, state, step),
                lambda trial: merit.value(merit.at(trial.point)),
                max(map(merit.value, self._recent)),
                lambda length: -length * slope,
                first_length(state, step),
                most_trials=SMOOTH_TRIALS,
            )
        except Singular:
            return None


def _make_descend(merit: DiPilloGrippo, step: QpStep, slope: Callable[[], float]) -> float | None:
    """Let c sink, then raise it until the step descends. Return the slope, or None."""
    before = merit.weight.c
    merit.weight.c = max(LEAST_C, before / 2)
    for _ in range(MOST_RISES):
        if (value := slope()) < -0.25 * abs(step.curvature):
            return value
        merit.weight.c *= C_GROWTH
    merit.weight.c = before
    return None


SMOOTH_SEARCHES: dict[str, type[DiPilloGrippoSearch | FletcherSearch]] = {
    "di_pillo_grippo": DiPilloGrippoSearch,
    "fletcher": FletcherSearch,
}
