"""The augmented Lagrangian with an exponential penalty for each limit of an inequality.

For a limit that is exceeded by t, with the multiplier estimate ν > 0,

    ψ(t) = κν²(exp(t/κν) − 1)  for t ≤ 0,      ψ(t) = νt + t²/(2κ)  for t ≥ 0.

ψ is twice continuously differentiable, and its quadratic branch cannot overflow.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import Indices, Vector, dot, scatter
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.model.interior import State, Step

# Keeps 1/ψ'' finite. Further inside its limit a row has no effect anyway.
LOWEST_EXPONENT = -60.0


class RowLimits(NamedTuple):
    """The finite limits of the inequalities, with t = sign * (g[row] − limit)."""

    row: Indices
    sign: Vector
    limit: Vector
    equality: Vector
    """For each row, 1 if it is an equality and else 0."""

    @classmethod
    def of(cls, lower: Vector, upper: Vector) -> RowLimits:
        ranged = lower < upper
        above = (ranged & (upper < np.inf)).nonzero()[0]
        below = (ranged & (lower > -np.inf)).nonzero()[0]
        return cls(
            np.concatenate((above, below)),
            np.repeat([1.0, -1.0], [above.size, below.size]),
            np.concatenate((upper[above], lower[below])),
            np.where(ranged, 0.0, 1.0),
        )

    def excess(self, state: State) -> Vector:
        return self.sign * (state.point.g[self.row] - self.limit)

    def spread(self, per_limit: Vector) -> Vector:
        return scatter(self.row, per_limit, self.equality.size)


class ExponentialLagrangian(AugmentedLagrangian):
    """For states without slacks. Its `kappa` is 1/ψ'' at `state`, the start of a Newton step."""

    def __init__(self, mu: float, kappa: float, estimate: Vector, limits: RowLimits, state: State):
        self._limits, self._kappa = limits, kappa
        # An estimate of 0 would never grow again, and would leave ψ with a kink.
        self._nu = np.maximum(limits.sign * estimate[limits.row], math.sqrt(mu))
        curvature = limits.equality + limits.spread(self._growth(limits.excess(state)))
        super().__init__(mu, kappa / curvature, estimate)

    def _growth(self, t: Vector) -> Vector:
        """Return κψ''."""
        return np.exp(np.clip(t / (self._kappa * self._nu), LOWEST_EXPONENT, 0.0))

    def _equalities(self, state: State) -> tuple[Vector, Vector]:
        r = self._limits.equality * state.r
        return r, r + self._limits.equality * self._kappa * (self.estimate - state.lam)

    def forces(self, state: State) -> Vector:
        """Return ψ' for each inequality, which is its first-order multiplier update."""
        limits, t = self._limits, self._limits.excess(state)
        pull = self._nu * self._growth(t) + np.maximum(t, 0.0) / self._kappa
        return limits.spread(limits.sign * pull)

    def residual(self, state: State) -> Vector:
        """Return what vanishes where the rows are met and inactive ones have no estimate."""
        limits, t = self._limits, self._limits.excess(state)
        slack = np.maximum(-self._kappa * self._nu * np.sqrt(self._growth(t)), t)
        return limits.equality * state.r + limits.spread(limits.sign * slack)

    def _excess_force(self, state: State) -> Vector:
        return (1 - self._limits.equality) * (self.forces(state) - state.lam)

    def rows(self, state: State) -> Vector:
        return self._equalities(state)[1] + self.kappa * self._excess_force(state)

    def value(self, state: State) -> float:
        (r, rows), t, nu = self._equalities(state), self._limits.excess(state), self._nu
        over = np.maximum(t, 0.0)
        inside = self._kappa * dot(nu * nu, self._growth(t) - 1)
        linear = dot(self.estimate, r) + dot(nu, over)
        squares = (dot(r, r) + dot(rows, rows) + dot(over, over)) / (2 * self._kappa)
        return state.point.f + self.mu * state.barrier + inside + linear + squares

    def slope(self, state: State, step: Step) -> float:
        change = 2 * step.row_change - self._kappa * step.dlam
        equalities = dot(self._equalities(state)[1], change) / self._kappa
        inequalities = dot(self._excess_force(state), step.row_change)
        return dot(step.gradient, step.dw) + equalities + inequalities
