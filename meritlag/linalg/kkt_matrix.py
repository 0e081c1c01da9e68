"""The KKT matrix [H J'; J 0] + diagonal, whose pattern is fixed for the life of a solver."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from meritlag.kernels.saddle import SaddleMatrix
from meritlag.linalg.arrays import Vector, norm_inf, patternless
from meritlag.linalg.ordering import fill_reducing_order
from meritlag.linalg.sparse import Pattern

# κ: −κI in the lower block lets dependent rows, and more rows than variables, be factored.
DUAL_REGULARIZATION = 1e-8
# Row-wise backward errors: what refinement aims at, what calls for stricter pivots, and what is
# too poor to use.
ACCURATE, DOUBTFUL, POOR = 1e-10, 1e-8, 1e-4
# The share of the largest row's terms that a row with no terms of its own is measured against.
NOISE = 1e-8
# A scaled pivot below this, times the growth, may be rounding error.
SUSPECT = 1e-13
# A matrix is numerically singular if refinement changes a solution by this share.
ADRIFT = 1e-3


class Pivoting(NamedTuple):
    most_growth: float
    """The largest multiplier in L."""
    spare: int
    """Room for delayed columns in a front."""
    row_weight: float = 1.0
    """How much an entry of J counts against one of H."""


# Loose pivoting delays few columns. But a pivot on H forms part of JH⁻¹J', which squares the
# condition of J, so the next resort pivots on J wherever it can (Björck, "Pivoting and stability
# in the augmented system method").
LOOSE, ON_ROWS, STRICT = Pivoting(1e4, 16), Pivoting(100.0, 64, 2.0**40), Pivoting(10.0, 256)


class KktMatrix:
    """Load H and J, factor with any diagonal added, then solve any number of times."""

    singular = False
    """After `factor` said no: the matrix has at most m negative eigenvalues, so it is singular or
    has too few, as dependent rows make it. Otherwise it has too many, or is not finite."""

    def __init__(self, hessian: Pattern, jacobian: Pattern):
        self._patterns = hessian, jacobian
        self.m, self.n = jacobian.shape
        self.hessian_entries = hessian.count
        self._matrix = matrix = SaddleMatrix(hessian, jacobian, fill_reducing_order, NOISE)
        self.load, self.times = matrix.load, matrix.times
        self.reset()

    def __reduce__(self) -> tuple:
        return KktMatrix, self._patterns

    def reset(self) -> None:
        """Forget what an earlier solve learnt."""
        self._preferred, self._has_factors = LOOSE, False

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        """Factor with this diagonal added, and say whether the inertia is (n, m, 0).

        Without `check` any inertia will do, and `solve` is the judge.
        """
        self.singular, self._has_factors = False, self._matrix.shift(diagonal)
        if not self._has_factors:
            return False
        negatives = self._factor(self._preferred, check)
        if not check or (negatives == self.m and self._is_regular()):
            return True
        self._has_factors = negatives <= self.m
        return self._has_factors and self._factor_otherwise()

    def solve(self, rhs: Vector, accuracy: float = ACCURATE) -> Vector | None:
        """Return the refined solution, or None if some row stays too inaccurate to use."""
        if not self._has_factors:
            return None
        solution = self._matrix.solve(rhs, accuracy)
        if (error := self._matrix.error) <= accuracy or error <= DOUBTFUL:
            return solution
        return self._rescued(rhs, accuracy, solution, error) if norm_inf(rhs) < math.inf else None

    def solve_both(
        self, first: Vector, second: Vector, accuracy: float
    ) -> tuple[Vector, Vector] | None:
        """Return None unless the first needs no refinement, which then vouches for the second."""
        if not self._has_factors:
            return None
        solutions = self._matrix.solve_both(first, second)
        return solutions if self._matrix.error <= accuracy else None

    def _factor(self, pivoting: Pivoting, may_stop: bool = False) -> int:
        self._pivoting = pivoting
        return self._matrix.factor(pivoting, may_stop)

    def _factor_otherwise(self) -> bool:
        """Too few negative pivots, or one that is noise, may come from the way to pivot."""
        other = LOOSE if self._pivoting is ON_ROWS else ON_ROWS
        if (negatives := self._factor(other)) == self.m and self._is_regular():
            self._preferred = other
            return True
        self.singular = negatives <= self.m or self._matrix.ldl.factors.zeros > 0
        return False

    def _rescued(self, rhs: Vector, accuracy: float, best: Vector, least: float) -> Vector | None:
        """Try the other ways to pivot, and keep the best one that finds the same inertia."""
        matrix, first = self._matrix, self._pivoting
        negatives, kept = matrix.ldl.factors.negatives, first
        for pivoting in (STRICT, ON_ROWS):
            if pivoting is not first and least > max(accuracy, DOUBTFUL):
                same_inertia = self._factor(pivoting) == negatives
                solution = matrix.solve(rhs, accuracy)
                if matrix.error < least and same_inertia:
                    best, least, kept = solution, matrix.error, pivoting
        if self._pivoting is not kept:
            self._factor(kept)
        self._preferred = kept
        return best if least <= POOR else None

    def _is_regular(self) -> bool:
        """Tell a pivot that is small from one that is noise, which refinement cannot confirm."""
        matrix, ldl = self._matrix, self._matrix.ldl
        if matrix.clearance > SUSPECT:
            return True
        if ldl.factors.zeros:
            return False
        rhs = self._probe / matrix.scale
        solution = ldl.solve(rhs)
        if not matrix.backward_error(solution, rhs) < math.inf:
            return False
        change = ldl.solve(matrix.residual())
        return norm_inf(change / matrix.scale) < ADRIFT * norm_inf(solution / matrix.scale)

    @cached_property
    def _probe(self) -> Vector:
        return patternless(self.n + self.m)
