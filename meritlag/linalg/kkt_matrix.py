"""The KKT matrix [H J'; J 0] + diagonal, whose pattern is fixed for the life of a solver."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from meritlag.linalg.arrays import Vector, dot, is_finite, scatter
from meritlag.linalg.factorizations import (
    DenseLdl,
    Factorization,
    StaticLdl,
    fastest_factorization,
    stable_factorization,
)
from meritlag.linalg.sparse import Pattern, SymmetricPattern

# κ: −κI in the lower block lets dependent rows, and more rows than variables, be factored.
DUAL_REGULARIZATION = 1e-8
# Added to H in factors that do not pivot, where a variable may come up with a diagonal of 0.
PIVOT_FLOOR = 1e-8
REFINEMENTS = 4
# Relative residuals: what refinement aims at, and what is too poor without and with pivoting.
ACCURATE, POOR, USELESS = 1e-6, 1e-4, 0.5
# The first poor solves are met by a shift, which costs far less than pivoting. The next ones are
# done again with pivoting, and after those it takes over for the rest of the run.
SHIFTED_SOLVES, RESCUED_SOLVES = 2, 3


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
        self._poor_solves = 0

    @cached_property
    def _stable(self) -> Factorization:
        return stable_factorization(self._pattern)

    def reset(self) -> None:
        """Forget what an earlier solve learnt."""
        self._factors, self._poor_solves = self._fastest, 0

    def load(self, hessian: Vector, jacobian: Vector) -> None:
        pattern = self._pattern
        self._values = scatter(pattern.slots, np.concatenate((hessian, jacobian)), pattern.count)
        self._own_diagonal = self._values[pattern.diagonal]
        self._values[pattern.diagonal] = 0.0

    def times(self, v: Vector) -> Vector:
        """Multiply by [H J'; J 0]."""
        return self._pattern.symmetric_times(self._values, self._own_diagonal, v)

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        """Factor with this diagonal added, and say whether the inertia is (n, m, 0).

        Without `check` the answer may be a yes on trust.
        """
        self._diagonal = self._own_diagonal + diagonal
        if self._poor_solves < SHIFTED_SOLVES + RESCUED_SOLVES:
            self._factors = self._fastest
        return self._factor(check)

    def _factor(self, check: bool = True) -> bool:
        diagonal = self._diagonal
        if not self._factors.pivots:
            diagonal = diagonal.copy()
            diagonal[: self.n] += PIVOT_FLOOR
        if not check and isinstance(self._factors, StaticLdl):
            self._factors.update(self._values, diagonal)
            return True
        return self._factors.factor(self._values, diagonal) == self.m

    def solve(self, rhs: Vector, accuracy: float = ACCURATE) -> Vector | None:
        """Return the refined solution, or None if it stays too inaccurate to use."""
        if isinstance(self._factors, DenseLdl):  # backward stable, so nothing to refine
            solution = self._factors.solve(rhs)
            return solution if is_finite(solution) else None
        solution, error = self._refine(rhs, accuracy)
        if not error <= POOR and not self._factors.pivots:
            self._poor_solves += 1
            if self._poor_solves <= SHIFTED_SOLVES:
                return None
            self._factors = self._stable
            return self.solve(rhs, accuracy) if self._factor() else None
        return solution if error <= USELESS else None

    def _refine(self, rhs: Vector, accuracy: float) -> tuple[Vector, float]:
        size = math.sqrt(dot(rhs, rhs)) or 1.0
        best, best_error = rhs, math.inf
        solution = self._factors.solve(rhs)
        for remaining in range(REFINEMENTS, -1, -1):
            residual = rhs - self._pattern.symmetric_times(self._values, self._diagonal, solution)
            error = math.sqrt(dot(residual, residual)) / size
            if not error < best_error:
                break
            slow = error > 0.5 * best_error
            best, best_error = solution, error
            if error <= accuracy or slow or not remaining:
                break
            solution = solution + self._factors.solve(residual)
        return best, best_error
