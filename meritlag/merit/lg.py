"""The exact augmented Lagrangian L_G of Di Pillo, Liuzzi, Lucidi and Palagi, §3, two-sided.

With c = (x, g), its multipliers y, C = [I; J] and κ = εp,

    L_G = f + y'γ + ‖γ‖²/(2κ) + ρη,   γ = c − clip(c + κy, lower, upper),   η = ‖C∇L + G²y‖²

where the diagonal G vanishes on the limits.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from meritlag.kernels.active_step import PairResiduals
from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Vector, clip, dot
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.model.scaled import Model


class PrimalDual(PairResiduals):
    """An iterate (x, y) without slacks. Its error is 0 exactly at a KKT pair (Proposition 2.1)."""

    __slots__ = ()

    def multipliers(self) -> Vector:
        return self.y


class Gradient(NamedTuple):
    x: Vector
    y: Vector

    def slope(self, dx: Vector, dy: Vector) -> float:
        return dot(self.x, dx) + dot(self.y, dy)


class LG:
    def __init__(self, model: Model, p: ShiftedBarrier, epsilon: float, eta_weight: float):
        self.model, self.p = model, p
        self.epsilon, self.eta_weight = epsilon, eta_weight

    def kappa(self, state: PrimalDual) -> float:
        """Return εp, which is 0 outside the domain of L_G."""
        violation, y = state.violation, state.y
        return self.epsilon / self.p.inverse(dot(violation, violation), dot(y, y))

    def gamma(self, state: PrimalDual, kappa: float) -> Vector:
        return state.c - clip(state.c + kappa * state.y, self.model.lower, self.model.upper)

    def value(self, state: PrimalDual) -> float:
        if not (kappa := self.kappa(state)) > 0:
            return math.inf
        gamma = self.gamma(state, kappa)
        penalty = dot(state.y, gamma) + dot(gamma, gamma) / (2 * kappa)
        return state.point.f + penalty + self.eta_weight * self.eta(state)

    def eta(self, state: PrimalDual) -> float:
        root = self._eta_root(state, self._distance(state.c)[0])
        return dot(root, root)

    def gradient(self, state: PrimalDual, system: NewtonSystem) -> Gradient:
        """The system must be linearised at the state."""
        first, eta = self.penalty_gradient(state), self.eta_gradient(state, system)
        return Gradient(first.x + self.eta_weight * eta.x, first.y + self.eta_weight * eta.y)

    def penalty_gradient(self, state: PrimalDual) -> Gradient:
        """Return the gradient of all but ρη."""
        violation, y, kappa = state.violation, state.y, self.kappa(state)
        gamma = self.gamma(state, kappa)
        by_violation, by_y = self.p.log_inverse_derivatives(dot(violation, violation), dot(y, y))
        through_p = dot(gamma, gamma) / kappa
        by_c = y + gamma / kappa + through_p * by_violation * violation
        return Gradient(
            state.point.gradient + self._transpose_times(state, by_c), gamma + through_p * by_y * y
        )

    def eta_gradient(self, state: PrimalDual, system: NewtonSystem) -> Gradient:
        n = self.model.n
        distance, distance_slope = self._distance(state.c)
        root = self._eta_root(state, distance)
        back = self._transpose_times(state, root)
        by_x = system.times(np.concatenate((back, np.zeros(self.model.m))))[:n]
        by_x += self._transpose_times(state, 2 * distance * distance_slope * state.y * root)
        if self.model.m:
            by_x += system.rows_curvature(state.point, root[n:], state.dual)
        return Gradient(2 * by_x, 2 * (self._times(state, back) + distance**2 * root))

    def _eta_root(self, state: PrimalDual, distance: Vector) -> Vector:
        return self._times(state, state.dual) + distance**2 * state.y

    def _times(self, state: PrimalDual, v: Vector) -> Vector:
        """Return Cv. A variable without bounds is no row of C."""
        product = np.concatenate((v, self.model.jacobian.times(state.point.jacobian, v)))
        return product * self._shape[0]

    def _transpose_times(self, state: PrimalDual, v: Vector) -> Vector:
        n = self.model.n
        return v[:n] + self.model.jacobian.transpose_times(state.point.jacobian, v[n:])

    @cached_property
    def _shape(self) -> tuple[Vector, Vector, Vector]:
        """Return which entries have a limit, one such limit, and 1/width of a finite range."""
        lower, upper = self.model.lower, self.model.upper
        nearest = np.where(lower > -np.inf, lower, upper)
        limited = nearest < np.inf
        bend = 1 / np.where(lower < upper, upper - lower, np.inf)
        return limited.astype(float), np.where(limited, nearest, 0.0), bend

    def _distance(self, c: Vector) -> tuple[Vector, Vector]:
        """Return G and its derivative: c − limit, or (c − l)(u − c)/(u − l) for a range."""
        limited, limit, bend = self._shape
        offset = (c - limit) * limited
        return offset * (1 - offset * bend), limited - 2 * offset * bend
