"""Fletcher's smooth exact penalty, after Estrin, Friedlander, Orban and Saunders.

For w = (x, s), c = g(x) − s, A = ∇c and the objective F = f − μ Σ log(gap),

    φ_σ = F + λ'Nc + ½ρ‖Nc‖²,   (A'QA + δ²I)λ = σc − A'Q∇F + δ²λ_E

where Q vanishes on the limits of w and the diagonal N drops the rows that are kept explicit.
"""

from __future__ import annotations

import math

import numpy as np

from meritlag.linalg.arrays import Vector, dot
from meritlag.linalg.least_squares import LeastSquares, Singular
from meritlag.merit.curvature import Operator, hessian_operator
from meritlag.model.interior import Interior, State

# Lanczos' method has found an invariant subspace when its next vector is this short.
BREAKDOWN = 1e-7


class Distance:
    """q and its derivative: the distance to the nearer limit, rounded off between two limits."""

    def __init__(self, interior: Interior):
        self._interior = interior
        width = interior.upper - interior.lower
        self._boxed = ((width > 0) & (width < np.inf)).nonzero()[0]
        self._half = 0.5 * width[self._boxed]
        self._omega = np.minimum(1.0, self._half)
        self._limited = interior.spread(np.ones(interior.count)) > 0
        self._first_upper = int(np.count_nonzero(interior.sign > 0))

    def at(self, state: State) -> tuple[Vector, Vector]:
        interior, split, boxed = self._interior, self._first_upper, self._boxed
        if not interior.count:
            return interior.moves, np.zeros(interior.size)
        below, above = np.full((2, interior.size), np.inf)
        below[interior.index[:split]] = state.gap[:split]
        above[interior.index[split:]] = state.gap[split:]
        q = np.where(self._limited, np.minimum(below, above), interior.moves)
        slope = np.where(below < above, 1.0, -1.0) * self._limited
        if boxed.size:
            t = (below[boxed] - above[boxed]) / self._omega
            middle = abs(t) < 1
            q[boxed[middle]] = (self._half - 0.25 * self._omega * (1 + t * t))[middle]
            slope[boxed[middle]] = -t[middle]
        return q, slope


class FletcherPenalty:
    """φ_σ at one point at a time, from one factorisation. Any method may raise `Singular`."""

    def __init__(self, interior: Interior, mu: float, delta_squared: float):
        self.interior, self.model = interior, interior.model
        self.sigma, self.rho, self.mu, self.delta_squared = 1.0, 0.0, mu, delta_squared
        self.penalised = np.ones(self.model.m)
        """N."""
        self.centre = np.zeros(self.model.m)
        """λ_E, towards which δ pulls λ."""
        self.squares = LeastSquares(self.model.jacobian, self.model.reduction.kkt_without_hessian)
        self._distance = Distance(interior)

    def move_to(self, state: State) -> None:
        """Factor at a new point, or for a new δ."""
        self.state = state
        self.q, self.q_slope = self._distance.at(state)
        self.squares.factor(state.point.jacobian, self.q, self.delta_squared)
        self.v = self.squares.inverse(state.r)
        """The derivative of λ by σ."""
        self.estimate()

    def estimate(self) -> None:
        """Solve for a new μ or λ_E. A new σ or ρ needs nothing."""
        interior, state, mu = self.interior, self.state, self.mu
        self.objective_gradient = interior.spread(
            mu * interior.sign * (interior.damping - 1 / state.gap)
        )
        self.objective_gradient[: interior.n] += state.point.gradient
        self.plain = self.squares.solve(self.objective_gradient, self.delta_squared * self.centre)
        """λ for σ = 0."""

    @property
    def lam(self) -> Vector:
        return self.plain + self.sigma * self.v

    def value(self) -> float:
        state, c = self.state, self.penalised * self.state.r
        return state.point.f + self.mu * state.barrier + dot(self.lam + 0.5 * self.rho * c, c)

    def hessian(self, weight: float, lam: Vector) -> Operator:
        return hessian_operator(self.model, self.state.point.x, weight, lam)

    def gradient(self, hessian: Operator) -> Vector:
        """Return ∇φ_σ, given the Lagrangian's Hessian at `lam`."""
        interior, state, squares, q = self.interior, self.state, self.squares, self.q
        lam, c = self.lam, self.penalised * state.r
        if not c.size:
            return self.objective_gradient
        pull = self.objective_gradient + squares.force(lam)
        v = self.v if self.penalised.all() else squares.inverse(c)
        normal = squares.force(v)
        diagonal = self.q_slope * pull + q * interior.spread(self.mu / state.gap**2)
        gradient = self.objective_gradient + squares.force(self.penalised * lam + self.rho * c)
        gradient += (self.sigma - diagonal) * normal - hessian(q * normal)
        return (gradient - self.hessian(0.0, v)(q * pull)) * interior.moves

    def curvature(self, hessian: Operator) -> Operator:
        """Return the product with B2, which is ∇²φ_σ at a solution for δ = 0."""
        squares, q, sigma, penalised = self.squares, self.q, self.sigma, self.penalised
        if not penalised.size:
            return hessian
        rho = self.rho * penalised
        bend = self.hessian(0.0, rho * self.state.r) if self.rho else np.zeros_like

        def product(d: Vector) -> Vector:
            curved, change = hessian(d), squares.row_change(d)
            lam_change = squares.solve(curved, sigma * change)
            normal = squares.force(squares.inverse(penalised * change))
            result = curved + bend(d) + squares.force(penalised * lam_change + rho * change)
            return (result + sigma * normal - hessian(q * normal)) * self.interior.moves

        return product

    def threshold(self, hessian: Operator, start: Vector, steps: int) -> float:
        """Return σ* = ½ max(0, λ_max(P Q^½HQ^½ P)), from below, by steps of Lanczos' method."""
        squares, q, steps = self.squares, self.q, min(steps, start.size)
        tridiagonal = np.zeros((steps + 1, steps + 1))
        # The vectors lie in the range of A, and their inner product is u'Qu.
        before, u = 0 * q, squares.force(start)
        length = math.sqrt(dot(u, q * u))
        for k in range(steps):
            if not length > BREAKDOWN * abs(tridiagonal[0, 0]):
                break
            u = u / length
            curved = hessian(q * u)
            tridiagonal[k, k] = along = dot(q * u, curved)
            if k + 1 < steps:
                projected = -squares.force(squares.solve(curved, 0 * start))
                before, u = u, projected - along * u - length * before
                tridiagonal[k + 1, k] = length = math.sqrt(dot(u, q * u))
        if not np.isfinite(tridiagonal).all():
            raise Singular
        return 0.5 * float(np.linalg.eigvalsh(tridiagonal)[-1])  # its empty last row adds the 0
