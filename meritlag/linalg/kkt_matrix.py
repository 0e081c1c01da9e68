"""The KKT matrix [H J'; J 0] + diagonal, whose pattern is fixed for the life of a solver."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from meritlag.kernels.ldl import Ldl
from meritlag.kernels.saddle import SaddleMatrix
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.linalg.ordering import fill_reducing_order
from meritlag.linalg.sparse import Pattern

# κ: −κI in the lower block lets dependent rows, and more rows than variables, be factored.
DUAL_REGULARIZATION = 1e-8
# The largest multiplier in L, and the spare room for delayed columns in a front. A run starts with
# the first pair, which delays few columns, and goes on to the next after a poor solve.
PIVOTING = ((1e6, 16), (1e3, 64), (10.0, 256))
REFINEMENTS = 6
# Row-wise backward errors: what refinement aims at, what calls for stricter pivots, and what is
# too poor to use.
ACCURATE, DOUBTFUL, POOR = 1e-10, 1e-8, 1e-4
# The share of the largest row's terms that a row with no terms of its own is measured against.
NOISE = 1e-8
# A scaled pivot below this, times the growth, may be rounding error.
SUSPECT = 1e-13
# A matrix is numerically singular if refinement changes a solution by this share.
ADRIFT = 1e-2


class KktMatrix:
    """Load H and J, factor with any diagonal added, then solve any number of times."""

    singular = False
    """After `factor` said no: the matrix has at most m negative eigenvalues, so it is singular or
    has too few, as dependent rows make it. Otherwise it has too many, or is not finite."""

    def __init__(self, hessian: Pattern, jacobian: Pattern):
        self._patterns = hessian, jacobian
        self.m, self.n = jacobian.shape
        self.hessian_entries = hessian.count
        self._matrix = matrix = SaddleMatrix(hessian, jacobian)
        order = fill_reducing_order(matrix.rows, matrix.columns, self.n + self.m)
        self._factors = Ldl(matrix.rows, matrix.columns, order)
        self.load, self.times = matrix.load, matrix.times
        self.reset()

    def __reduce__(self) -> tuple:
        return KktMatrix, self._patterns

    def reset(self) -> None:
        """Forget what an earlier solve learnt."""
        self._first_level, self._finite = 0, False

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        """Factor with this diagonal added, and say whether the inertia is (n, m, 0).

        Without `check` any inertia will do, and `solve` is the judge.
        """
        self.singular, self._finite = False, self._matrix.shift(diagonal)
        if not self._finite:
            return False
        factors = self._factors
        self._factor(self._first_level)
        if not check:
            return True
        while factors.negatives <= self.m:
            if factors.negatives == self.m and self._is_regular():
                return True
            if not self._tighten():  # with mild growth the pivots themselves are not to blame
                self.singular = True
                break
        return False

    def solve(self, rhs: Vector, accuracy: float = ACCURATE) -> Vector | None:
        """Return the refined solution, or None if some row stays too inaccurate to use."""
        if not self._finite:
            return None
        factors = self._factors
        solution = factors.solve(rhs)
        error = self._matrix.backward_error(solution, rhs, NOISE)
        if error <= accuracy:
            return solution
        solution, error = self._refine(solution, error, rhs, accuracy)
        negatives = factors.negatives
        if error > max(accuracy, DOUBTFUL) and norm_inf(rhs) < math.inf and self._tighten():
            self._first_level = self._level
            if factors.negatives != negatives:
                return None
            return self.solve(rhs, accuracy)
        return solution if error <= POOR else None

    def _factor(self, level: int) -> None:
        matrix, self._level = self._matrix, level
        self._factors.factor(matrix.values, matrix.diagonal, matrix.scale, *PIVOTING[level])

    def _tighten(self) -> bool:
        """Factor again with a limit on the growth that the present factors break, if any."""
        for level in range(self._level + 1, len(PIVOTING)):
            if self._factors.growth > PIVOTING[level][0]:
                self._factor(level)
                return True
        return False

    def _is_regular(self) -> bool:
        """Tell a pivot that is small from one that is noise, which refinement cannot confirm."""
        matrix, factors = self._matrix, self._factors
        if factors.least_pivot > SUSPECT * max(factors.growth, 1.0):
            return True
        if factors.zeros:
            return False
        rhs = self._probe / matrix.scale
        solution = factors.solve(rhs)
        if not matrix.backward_error(solution, rhs, NOISE) < math.inf:
            return False
        change = factors.solve(matrix.residual)
        return norm_inf(change / matrix.scale) < ADRIFT * norm_inf(solution / matrix.scale)

    @cached_property
    def _probe(self) -> Vector:
        """A vector with no symmetry."""
        return np.sin(np.arange(1.0, self.n + self.m + 1) ** 2)

    def _refine(
        self, solution: Vector, error: float, rhs: Vector, accuracy: float
    ) -> tuple[Vector, float]:
        best, least = solution, error
        for _ in range(REFINEMENTS if error < math.inf else 0):
            solution = solution + self._factors.solve(self._matrix.residual)
            before, error = error, self._matrix.backward_error(solution, rhs, NOISE)
            if error < least:
                best, least = solution, error
            if not accuracy < error < 0.5 * before:
                break
        return best, least
