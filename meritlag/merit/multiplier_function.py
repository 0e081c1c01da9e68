"""Exact penalty functions of x alone, whose multipliers y(x) solve (CC' + G² + δ²I)y = −C∇f.

C and G are those of L_G. P_E is from §2 of Di Pillo, Liuzzi, Lucidi and Palagi, and Fletcher's
class P̂_τ from Bertsekas' survey. Each value costs a factorisation, and may raise `Singular`.
"""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Vector, dot
from meritlag.linalg.least_squares import LeastSquares
from meritlag.merit.curvature import hessian_operator
from meritlag.merit.di_pillo_grippo import DiPilloGrippo
from meritlag.merit.lg import Gradient, PrimalDual
from meritlag.model.scaled import Model, Point

# δ², for dependent rows.
REGULARISATION = 1e-10


class MultiplierPenalty(DiPilloGrippo):
    """P_E(x) = L_HPR(x, y(x)), with ε = 1/c."""

    def __init__(self, model: Model, c: float):
        super().__init__(model, c, 0.0, 0.0)
        self._squares = LeastSquares(model.jacobian, model.reduction.kkt_without_hessian)

    def at(self, point: Point) -> PrimalDual:
        """Factor at the point, and return it with y(x): the argument of `value`."""
        model, n = self.model, self.model.n
        state = PrimalDual(model, point, np.zeros(n + model.m))
        q = self._distance(state.c)[0] ** 2
        # The bounds' multipliers are eliminated, which leaves weights on the variables.
        self._share = self._shape[0][:n] / (1 + q[:n] + REGULARISATION)
        q[:n] = 1 - self._share
        self._squares.factor(point.jacobian, q, REGULARISATION)
        return PrimalDual(model, point, self._solve(point, -self._times(state, point.gradient)))

    def _solve(self, point: Point, b: Vector) -> Vector:
        n, jacobian = self.model.n, self.model.jacobian
        rows = self._squares.inverse(b[n:] - jacobian.times(point.jacobian, self._share * b[:n]))
        bounds = self._share * (b[:n] - jacobian.transpose_times(point.jacobian, rows))
        return np.concatenate((bounds, rows))

    def total_gradient(self, state: PrimalDual) -> Vector:
        """Return the gradient by x. The state must come from the latest call of `at`."""
        model, n, x = self.model, self.model.n, state.point.x
        partial = self.penalty_gradient(state)
        u = self._solve(state.point, partial.y)
        distance, slope = self._distance(state.c)
        through_y = hessian_operator(model, x, 1.0, state.y[n:])(self._transpose_times(state, u))
        through_y += hessian_operator(model, x, 0.0, u[n:])(state.dual)
        through_y += self._transpose_times(state, 2 * distance * slope * state.y * u)
        return partial.x - through_y


class FletcherClass(MultiplierPenalty):
    """P̂_τ = min P_τ over λ, for M = (∇h'∇h)⁻¹∇h' and with c + 1 for c. That is

        P_E + ½ t/(1 + t) ‖λ(x) − h‖²,   t = τ‖h‖²

    where h and λ are those of the equalities.
    """

    def __init__(self, model: Model, c: float, tau: float):
        super().__init__(model, c)
        self.tau = tau

    def _terms(self, state: PrimalDual) -> tuple[Vector, Vector, float]:
        equality = ~self._inequality
        h = state.violation * equality
        return h, state.y * equality - h, self.tau * dot(h, h)

    def value(self, state: PrimalDual) -> float:
        _, shifted, t = self._terms(state)
        return super().value(state) + 0.5 * t / (1 + t) * dot(shifted, shifted)

    def penalty_gradient(self, state: PrimalDual) -> Gradient:
        h, shifted, t = self._terms(state)
        by_y = t / (1 + t) * shifted
        by_h = self.tau * dot(shifted, shifted) / ((1 + t) * (1 + t)) * h - by_y
        plain = super().penalty_gradient(state)
        return Gradient(plain.x + self._transpose_times(state, by_h), plain.y + by_y)
