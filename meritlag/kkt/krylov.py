"""The KKT system by products alone, for a problem that is too large to factor.

MINRES has the block preconditioner diag(D, JD⁻¹J' + S) of Murphy, Golub and Wathen, "A note on
preconditioning for indefinite linear systems". D is a diagonal that stands in for the first block,
and −S is the last block. The second inverse is the problem's own, or else that of a diagonal.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from meritlag.kkt.base import InTurn
from meritlag.linalg.arrays import Vector, dot, is_finite
from meritlag.linalg.krylov import Minres
from meritlag.linalg.lanczos import probe
from meritlag.linalg.magnitudes import Operator, row_lengths
from meritlag.linalg.projected_cg import projected_cg
from meritlag.model.preconditioner import users_preconditioner
from meritlag.model.scaled import Model, Point

# The relative residual, unless the method asks for another.
ACCURACY = 1e-6
# A solve takes at most this many steps for each unknown, within this range.
STEPS_EACH, LEAST_STEPS, MOST_STEPS = 10, 100, 3000
# A larger relative residual hints at rows that contradict each other.
UNSOLVED = 0.5
# Shares of the Hessian's mean size, over the variables' sizes: the least in D, and that for a
# variable which enters linearly.
LEAST_SHARE, LINEAR_SHARE = 1e-8, 1e-2
# The inertia is right if H + J'WJ is positive definite for a large W: this multiple of the inverse
# of JD⁻¹J'. So many steps of CG look for a direction that shows otherwise.
WEIGHT, PROBE_STEPS, PROBE_ACCURACY = 1e6, 40, 1e-10
# Curvature below this share of the Hessian's size counts as none, which needs a shift too.
FLAT = 1e-12


class KrylovSystem(InTurn):
    """`factor` factors nothing, and the negative curvature that it finds stands for the inertia."""

    knows_inertia = True
    exact, singular = True, False

    def __init__(self, model: Model):
        self._model, self._probe = model, probe(model.n)
        self.watch: Callable[[], None] = lambda: None
        """Called during a solve, which it may end by raising."""

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        model, self._point, self._lam, self._weight = self._model, point, lam, weight
        self.accuracy, self.exact = ACCURACY, True
        size = model.size_at(point.x)
        worth = row_lengths(self._hessian_times, size) * size
        mean = float(worth.mean()) or model.objective_size
        least = mean * np.where(worth > 0, LEAST_SHARE, LINEAR_SHARE)
        self._stand_in = np.maximum(worth, least) / size**2

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        model, n, self._diagonal, self.singular = self._model, self._model.n, diagonal, False
        if not is_finite(diagonal):
            return False
        self._give = 1 / (self._stand_in + abs(diagonal[:n]))
        self._firmness = diagonal[:n] - FLAT * self._stand_in
        self._shifts = -diagonal[n:]
        coupling = model.jacobian.times(abs(self._point.jacobian), np.sqrt(self._give)) ** 2
        coupling[coupling + self._shifts == 0] = 1.0
        self._schur = coupling + self._shifts
        self._row_weights = 1 / (coupling / WEIGHT + self._shifts)
        self._minres: Minres | None = None
        self._guesses: tuple[Vector, ...] = ()
        return not (check and self._bends_down())

    def solve(self, rhs: Vector) -> Vector | None:
        """Later right sides for one matrix are near the first, and start from its solution."""
        n = self._model.n
        self._minres = self._minres or Minres(self._shifted_times, self._inverse(), self.watch)
        most_steps = min(MOST_STEPS, max(LEAST_STEPS, STEPS_EACH * rhs.size))
        solution, left = self._minres.solve(rhs, self.accuracy, most_steps, self._guesses)
        self.singular = left > UNSOLVED and not self._shifts.all()
        if self.singular or not left < np.inf:
            return None
        if not self._guesses:
            if dot(solution[:n], self._penalised_times(solution[:n])) < 0:
                return None
            primal = np.concatenate((solution[:n], np.zeros(self._model.m)))
            self._guesses = primal, solution - primal
        return solution

    def times(self, v: Vector) -> Vector:
        n, pattern, slopes = self._model.n, self._model.jacobian, self._point.jacobian
        forces = self._hessian_times(v[:n]) + pattern.transpose_times(slopes, v[n:])
        return np.concatenate((forces, pattern.times(slopes, v)))

    def rows_curvature(self, point: Point, weights: Vector, v: Vector) -> Vector:
        product = self._model.hessian_product(point.x, 0.0, weights, v)
        return np.zeros(v.size) if product is None else product

    def bend(self) -> None:
        return None

    def _hessian_times(self, v: Vector) -> Vector:
        """An undefined Hessian counts as 0: the line search guards the step."""
        if self.exact and is_finite(v):
            product = self._model.hessian_product(self._point.x, self._weight, self._lam, v)
            if product is not None:
                return product
            self.exact = False
        return np.zeros(v.size)

    def _shifted_times(self, v: Vector) -> Vector:
        return self.times(v) + self._diagonal * v

    def _penalised_times(self, v: Vector) -> Vector:
        pattern, slopes = self._model.jacobian, self._point.jacobian
        pull = pattern.transpose_times(slopes, self._row_weights * pattern.times(slopes, v))
        return self._hessian_times(v) + self._firmness * v + pull

    def _bends_down(self) -> bool:
        give, start = self._give, self._probe / np.sqrt(self._give)
        outcome = projected_cg(
            self._penalised_times, lambda v: give * v, start, give.size, PROBE_ACCURACY, PROBE_STEPS
        )
        return outcome.negative is not None

    def _inverse(self) -> Operator:
        n, give, schur = self._model.n, self._give, self._schur
        rows = users_preconditioner(self._model, self._point.x, give, self._shifts)
        if rows is None:
            diagonal = np.concatenate((give, 1 / schur))
            return lambda v: diagonal * v
        return lambda v: np.concatenate((give * v[:n], rows(v[n:])))
