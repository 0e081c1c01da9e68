"""The elastic QP of an SQP step, by Mehrotra's predictor-corrector method:

    minimise ∇f'd + ½d'(H + δI)d + ν‖violation of g + Jd‖₁   with x + d within its bounds

Each finite limit is a *side* with a gap t ≥ 0 and a multiplier z. A row's side, and an equality
has two, may be missed by e ≥ 0, whose multiplier is ν − z. δ grows while the inertia is wrong.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Vector, clip, dot, norm_inf, scatter, smallest
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.merit.l1 import violations
from meritlag.merit.lg import PrimalDual
from meritlag.model.scaled import Model
from meritlag.steps.active_newton import Direction

MOST_STEPS = 60
FRACTION = 0.995
# The duality gap at the end, as a share of the decrease that the step promises.
RELATIVE_GAP = 1e-5
# The share of the first residuals that may be left.
RESIDUAL_SHARE = 1e-8
LEAST_SHIFT = 1e-9
LEAST_KAPPA = 1e-11


class _Change(NamedTuple):
    d: Vector
    primal: Vector
    """Of t, then of e."""
    dual: Vector
    """Of z, then of ν − z."""


class ElasticQp:
    _d: Vector
    _primal: Vector
    _dual: Vector

    def __init__(self, model: Model, system: NewtonSystem):
        self._model, self._system, self._inertia = model, system, InertiaCorrection()
        below, above = (model.lower > -np.inf).nonzero()[0], (model.upper < np.inf).nonzero()[0]
        index = np.concatenate((below, above))
        order = np.argsort(index >= model.n, kind="stable")  # the bounds' sides come first
        self._index = index[order]
        self._sign = np.repeat([1.0, -1.0], [below.size, above.size])[order]
        self._limit = np.concatenate((model.lower[below], model.upper[above]))[order]
        self._sides, self._bounds = index.size, int(np.count_nonzero(index < model.n))

    def solve(self, state: PrimalDual, nu: float) -> Direction | None:
        """The system must be linearised. Return None if no shift makes it solvable."""
        if not self._sides:
            return None
        self._start(state, nu)
        shifts = self._inertia.shifts(LEAST_SHIFT)
        shift, left = next(shifts), 1.0
        for _ in range(MOST_STEPS):
            while (change := self._predict_and_correct(state, shift)) is None:
                if (shift := next(shifts, 0.0)) == 0:
                    return None
                left = 1.0
            length = FRACTION * self._longest(change, 1 / FRACTION)
            before = self._primal / self._dual
            self._d = self._d + length * change.d
            self._primal = self._primal + length * change.primal
            self._dual = self._dual + length * change.dual
            left *= 1 - length
            if left <= RESIDUAL_SHARE and self._gap_is_closed(state):
                break
        # Tapia's indicator: on an active side the gap falls faster than the multiplier.
        tight = (self._primal / self._dual < before)[: self._sides]
        model, n = self._model, self._model.n
        lean, equality = self._spread(self._sign * tight), model.lower == model.upper
        active = np.where(equality, 1.0, -np.sign(lean))
        x = clip(state.point.x + self._d, model.lower[:n], model.upper[:n])
        return Direction(x, self._multipliers(), shift, active, False)

    def _spread(self, per_side: Vector) -> Vector:
        return scatter(self._index, per_side, self._model.n + self._model.m)

    def _multipliers(self) -> Vector:
        return -self._spread(self._sign * self._dual[: self._sides])

    def _start(self, state: PrimalDual, nu: float) -> None:
        """Begin at d = 0, with every product of a gap and its multiplier equal to μ."""
        self._room = self._sign * (state.c[self._index] - self._limit)
        self._violation = float(abs(state.violation).sum())
        mu = max(norm_inf(state.point.gradient), nu * state.inf_pr, 1e-4)
        rows, half = self._room[self._bounds :], mu / nu
        # t − e = room and μ/t + μ/e = ν, in a form that does not cancel.
        smaller = half + half * half / (np.hypot(0.5 * rows, half) + 0.5 * abs(rows))
        t, e = smaller + np.maximum(rows, 0.0), smaller + np.maximum(-rows, 0.0)
        self._d = np.zeros(self._model.n)
        self._primal = np.concatenate((np.maximum(self._room[: self._bounds], 1.0), t, e))
        self._dual = mu / self._primal

    def _predict_and_correct(self, state: PrimalDual, shift: float) -> _Change | None:
        n, sides, bounds = self._model.n, self._sides, self._bounds
        primal, dual = self._primal, self._dual
        ratio = primal / dual
        self._give = ratio[:sides]
        self._give[bounds:] += ratio[sides:]
        diagonal = self._spread(1 / self._give)
        self._row_give = 1 / diagonal[n:]
        diagonal[:n] += shift
        diagonal[n:] = -self._row_give - LEAST_KAPPA
        if not self._system.factor(diagonal):
            return None
        y = self._multipliers()
        product = self._system.times(np.concatenate((self._d, y[n:])))
        self._stationarity = state.point.gradient + product[:n] + shift * self._d + y[:n]
        product[:n] = self._d
        self._residual = self._room + self._sign * product[self._index] - primal[:sides]
        self._residual[bounds:] += primal[sides:]
        if (affine := self._newton(-primal)) is None:
            return None
        length, gap = self._longest(affine, 1.0), dot(primal, dual)
        share = dot(primal + length * affine.primal, dual + length * affine.dual) / gap
        target = min(1.0, share) ** 3 * gap / primal.size - length * affine.primal * affine.dual
        return self._newton(target / dual - primal)

    def _newton(self, wanted: Vector) -> _Change | None:
        """Solve with Δprimal + (primal/dual)Δdual = wanted."""
        n, sides, bounds = self._model.n, self._sides, self._bounds
        miss = wanted[:sides] - self._residual
        miss[bounds:] -= wanted[sides:]
        rhs = self._spread(self._sign * miss / self._give)
        rhs[:n] -= self._stationarity
        rhs[n:] *= self._row_give
        if (solution := self._system.solve(rhs)) is None:
            return None
        solution[n:] = rhs[n:] + self._row_give * solution[n:]  # from Δλ to JΔd
        dz = (miss - self._sign * solution[self._index]) / self._give
        dual = np.concatenate((dz, -dz[bounds:]))
        return _Change(solution[:n], wanted - self._primal / self._dual * dual, dual)

    def _longest(self, change: _Change, most: float) -> float:
        fall = -min(smallest(change.primal / self._primal), smallest(change.dual / self._dual))
        return 1 / max(fall, 1 / most)

    def _gap_is_closed(self, state: PrimalDual) -> bool:
        point, model = state.point, self._model
        linearised = point.g + model.jacobian.times(point.jacobian, self._d)
        weight = norm_inf(self._multipliers()[model.n :])
        promise = abs(dot(point.gradient, self._d))
        promise += weight * abs(self._violation - float(violations(model, linearised).sum()))
        return dot(self._primal, self._dual) <= max(RELATIVE_GAP * promise, 1e-13)
