"""The KKT matrix [H J'; J 0] + diagonal, whose pattern is fixed for the life of a solver."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

from meritlag.kernels.ldl import Ldl
from meritlag.kernels.saddle import SaddleMatrix
from meritlag.linalg.arrays import Vector, norm_inf, patternless
from meritlag.linalg.ordering import fill_reducing_order
from meritlag.linalg.sparse import Pattern

# κ: −κI in the lower block lets dependent rows, and more rows than variables, be factored.
DUAL_REGULARIZATION = 1e-8
REFINEMENTS = 6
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
        self._matrix = matrix = SaddleMatrix(hessian, jacobian)
        rows, columns = matrix.positions()
        self._factors = Ldl(rows, columns, fill_reducing_order(rows, columns, self.n + self.m))
        self.load, self.times = matrix.load, matrix.times
        self.reset()

    def __reduce__(self) -> tuple:
        return KktMatrix, self._patterns

    def reset(self) -> None:
        """Forget what an earlier solve learnt."""
        self._preferred, self._finite = LOOSE, False

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        """Factor with this diagonal added, and say whether the inertia is (n, m, 0).

        Without `check` any inertia will do, and `solve` is the judge.
        """
        self.singular, self._finite = False, self._matrix.shift(diagonal)
        if not self._finite:
            return False
        factors, first = self._factors, self._preferred
        for pivoting in (first, LOOSE if first is ON_ROWS else ON_ROWS):
            self._factor(pivoting)
            if not check or (factors.negatives == self.m and self._is_regular()):
                self._preferred = pivoting
                return True
            if factors.negatives > self.m and pivoting is first:
                return False
        self.singular = factors.negatives <= self.m or factors.zeros > 0
        return False

    def solve(self, rhs: Vector, accuracy: float = ACCURATE) -> Vector | None:
        """Return the refined solution, or None if some row stays too inaccurate to use."""
        if not self._finite:
            return None
        solution, error = self._refined(rhs, accuracy)
        if error > accuracy and error > DOUBTFUL and norm_inf(rhs) < math.inf:
            return self._rescued(rhs, accuracy, solution, error)
        return solution if error <= POOR else None

    def _factor(self, pivoting: Pivoting) -> None:
        matrix, self._pivoting = self._matrix, pivoting
        most_growth, spare, weight = pivoting
        scale = matrix.scale if weight == 1 else matrix.weighted_scale(weight)
        self._factors.factor(matrix.values, matrix.diagonal, scale, most_growth, spare)

    def _rescued(self, rhs: Vector, accuracy: float, best: Vector, least: float) -> Vector | None:
        """Try the other ways to pivot, and keep the best one that finds the same inertia."""
        factors, first = self._factors, self._pivoting
        negatives, kept = factors.negatives, first
        for pivoting in (STRICT, ON_ROWS):
            if pivoting is not first and least > max(accuracy, DOUBTFUL):
                self._factor(pivoting)
                solution, error = self._refined(rhs, accuracy)
                if error < least and factors.negatives == negatives:
                    best, least, kept = solution, error, pivoting
        if self._pivoting is not kept:
            self._factor(kept)
        self._preferred = kept
        return best if least <= POOR else None

    def _is_regular(self) -> bool:
        """Tell a pivot that is small from one that is noise, which refinement cannot confirm."""
        matrix, factors = self._matrix, self._factors
        noise = SUSPECT * max(factors.growth, 1.0) * self._pivoting.row_weight**2
        if factors.least_pivot > noise:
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
        return patternless(self.n + self.m)

    def _refined(self, rhs: Vector, accuracy: float) -> tuple[Vector, float]:
        matrix, factors = self._matrix, self._factors
        best = solution = factors.solve(rhs)
        least = error = matrix.backward_error(solution, rhs, NOISE)
        before, remaining = math.inf, REFINEMENTS
        while accuracy < error < 0.5 * before and remaining:
            solution = solution + factors.solve(matrix.residual)
            before, error = error, matrix.backward_error(solution, rhs, NOISE)
            remaining -= 1
            if error < least:
                best, least = solution, error
        return best, least
