"""The KKT matrix [H J'; J 0] + diagonal, whose pattern is fixed for the life of a solver."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from meritlag.arrays import Vector, scatter
from meritlag.linalg.factorizations import (
    Factorization,
    fastest_factorization,
    stable_factorization,
)
from meritlag.linalg.sparse import Pattern, SymmetricPattern
from meritlag.tune import T

REFINEMENTS = 4


class KktMatrix:
    """Load H and J, factor with any diagonal added, then solve any number of times."""

    def __init__(self, hessian: Pattern, jacobian: Pattern):
        self.m, self.n = jacobian.shape
        self._pattern = SymmetricPattern(
            np.concatenate((hessian.rows, jacobian.columns)),
            np.concatenate((hessian.columns, jacobian.rows + self.n)),
            self.n + self.m,
        )
        self.hessian_entries = hessian.count
        self._fastest = self._factors = fastest_factorization(self._pattern)
        self._floor = np.repeat([T.floor, -T.dfloor], [self.n, self.m])

    @cached_property
    def _stable(self) -> Factorization:
        return stable_factorization(self._pattern)

    def reset(self) -> None:
        """Forget what an earlier solve learnt."""
        self._factors = self._fastest
        self._rescues = 0

    def load(self, hessian: Vector, jacobian: Vector) -> None:
        pattern = self._pattern
        self._values = scatter(pattern.slots, np.concatenate((hessian, jacobian)), pattern.count)
        self._own_diagonal = self._values[pattern.diagonal]
        self._values[pattern.diagonal] = 0.0

    def times(self, v: Vector) -> Vector:
        """Multiply by [H J'; J 0]."""
        return self._pattern.symmetric_times(self._values, self._own_diagonal, v)

    def factor(self, diagonal: Vector) -> bool:
        """Factor with this diagonal added, and say whether the inertia is (n, m, 0)."""
        self._diagonal = self._own_diagonal + diagonal
        if self._rescues < T.rescues:
            self._factors = self._fastest
        return self._factor()

    def _factor(self) -> bool:
        T.count["factor"] += 1
        factors = self._factors
        diagonal = self._diagonal if factors.pivots else self._diagonal + self._floor
        return factors.factor(self._values, diagonal) == self.m

    def solve(self, rhs: Vector, accuracy: float = 0.0) -> Vector | None:
        """Return the refined solution, or None if it stays too inaccurate to use."""
        accuracy = accuracy or T.acc
        solution, error = self._refine(rhs, accuracy)
        if not error <= T.rescue and not self._factors.pivots:
            self._factors = self._stable
            self._rescues += 1
            T.count["rescue"] += 1
            if not self._factor():
                return None
            solution, error = self._refine(rhs, accuracy)
        return solution if error <= (T.pusable if self._factors.pivots else T.usable) else None

    def _refine(self, rhs: Vector, accuracy: float) -> tuple[Vector, float]:
        size = math.sqrt(rhs.dot(rhs)) or 1.0
        best, best_error = rhs, math.inf
        solution = self._factors.solve(rhs)
        for remaining in range(REFINEMENTS, -1, -1):
            T.count["solve"] += 1
            residual = rhs - self._pattern.symmetric_times(self._values, self._diagonal, solution)
            error = math.sqrt(residual.dot(residual)) / size
            if not error < best_error:
                break
            slow = error > 0.5 * best_error
            best, best_error = solution, error
            if error <= accuracy or slow or not remaining:
                break
            solution = solution + self._factors.solve(residual)
        return best, best_error
