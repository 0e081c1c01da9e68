"""SciPy's MINRES, stopped by the true residual in the norm of the preconditioner."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from meritlag.linalg.arrays import Vector, dot
from meritlag.linalg.magnitudes import Operator

# The residual is looked at after so many steps, or after this share of the steps so far.
LEAST_INTERVAL, INTERVAL_SHARE = 4, 0.2
# A run that rounding has ended is followed by another, if it cut the residual to this share.
WORTH_RESTARTING = 0.5


class _Enough(Exception):
    """Ends SciPy's loop, whose own test depends on the scale of the solution."""


class Minres:
    """`inverse` is positive definite. `watch` is called now and then, and may raise."""

    def __init__(self, times: Operator, inverse: Operator, watch: Callable[[], None]):
        self._times, self._inverse, self._watch = times, inverse, watch

    def solve(
        self, rhs: Vector, accuracy: float, most_steps: int, guesses: Sequence[Vector] = ()
    ) -> tuple[Vector, float]:
        """Start from the best sum of the guesses; return a solution and its relative residual."""
        self._rhs, self._best, self._steps = rhs, np.zeros(rhs.size), 0
        self._least = size = self._norm(rhs)
        if not 0 < size < math.inf:
            return self._best, size
        self._target, before = accuracy * size, math.inf
        if guesses:
            self._consider(self._combination(guesses))
        while self._target < self._least < WORTH_RESTARTING * before and self._steps < most_steps:
            before = self._least
            self._run(most_steps - self._steps)
        return self._best, self._least / size

    def _norm(self, residual: Vector) -> float:
        return math.sqrt(abs(dot(residual, self._inverse(residual))))

    def _consider(self, solution: Vector) -> None:
        if (size := self._norm(self._rhs - self._times(solution))) < self._least:
            self._best, self._least = solution, size

    def _combination(self, guesses: Sequence[Vector]) -> Vector:
        """Take each guess in turn, with its product made orthogonal to the earlier ones'."""
        solution = np.zeros(self._rhs.size)
        done: list[tuple[Vector, Vector, Vector, float]] = []
        for guess in guesses:
            product = self._times(guess)
            weighted = self._inverse(product)
            for other, its_product, its_weighted, squared in done:
                share = dot(product, its_weighted) / squared
                guess, product = guess - share * other, product - share * its_product
                weighted = weighted - share * its_weighted
            if (squared := dot(product, weighted)) > 0:
                solution += dot(self._rhs, weighted) / squared * guess
                done.append((guess, product, weighted, squared))
        return solution

    def _run(self, most_steps: int) -> None:
        from scipy.sparse.linalg import LinearOperator, minres  # slow to import, and seldom needed

        start, size, shape = self._best, self._least, (self._rhs.size,) * 2
        due = self._steps + LEAST_INTERVAL

        def look(change: Vector) -> None:
            nonlocal due
            self._steps += 1
            if self._steps >= due:
                due += max(LEAST_INTERVAL, int(INTERVAL_SHARE * due))
                self._watch()
                self._consider(start + size * change)
                if self._least <= self._target or not math.isfinite(dot(change, change)):
                    raise _Enough

        matrix, inverse = (
            LinearOperator(shape, each, dtype=float) for each in (self._times, self._inverse)
        )
        rest = (self._rhs - self._times(start)) / size
        with suppress(_Enough):
            change = minres(matrix, rest, rtol=0.0, maxiter=most_steps, M=inverse, callback=look)[0]
            self._consider(start + size * change)
