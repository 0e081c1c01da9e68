"""The KKT system solved by projected CG, for a Hessian that is too dense to form."""

from __future__ import annotations

import math

import numpy as np

from meritlag.kkt.base import InTurn
from meritlag.linalg.arrays import Vector, dot
from meritlag.linalg.lanczos import Bend, probe
from meritlag.linalg.projected_cg import Outcome, projected_cg
from meritlag.model.scaled import Model, Point

# The forcing term is min(this, ‖rhs‖), which keeps Newton's quadratic rate.
LOOSEST_ACCURACY = 1e-3
TIGHTEST_ACCURACY = 1e-8
MOST_STEPS = 1000
PROBE_STEPS = 100


class _Unfit(Exception):
    """A product or a projection failed."""


class TruncatedSystem(InTurn):
    exact = True
    knows_inertia = False

    def __init__(self, model: Model):
        self._model, self._projector = model, model.reduction.kkt_without_hessian
        self._projector.reset()
        self._probe = probe(model.n)

    @property
    def singular(self) -> bool:
        return self._projector.singular

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        self._point, self._lam, self._weight = point, lam, weight
        self._projector.load(np.zeros(0), point.jacobian)
        # The projector's first block is Σ plus this stand-in for H.
        product = self._product(weight, lam, self._probe)
        typical = math.sqrt(dot(product, product) / dot(self._probe, self._probe))
        self._stand_in = np.repeat([max(typical, 1e-4), 0.0], [self._model.n, self._model.m])

    def _product(self, weight: float, lam: Vector, v: Vector) -> Vector:
        product = self._model.hessian_product(self._point.x, weight, lam, v)
        self.exact = product is not None
        return np.zeros(v.size) if product is None else product

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        self._diagonal = diagonal
        return self._projector.factor(diagonal + self._stand_in, check)

    def times(self, v: Vector) -> Vector:
        product, n = self._projector.times(v), self._model.n
        product[:n] += self._product(self._weight, self._lam, v[:n])
        return product

    def rows_curvature(self, point: Point, weights: Vector, v: Vector) -> Vector:
        return self._product(0.0, weights, v)

    def _project(self, rhs: Vector) -> Vector:
        if (solution := self._projector.solve(rhs)) is None:
            raise _Unfit
        return solution

    def _iterate(self, rhs: Vector, accuracy: float, most_steps: int) -> Outcome | None:
        try:
            return projected_cg(
                lambda v: self.times(v) + self._diagonal * v,
                self._project,
                rhs,
                self._model.n,
                accuracy,
                most_steps,
            )
        except _Unfit:
            return None

    def solve(self, rhs: Vector) -> Vector | None:
        accuracy = min(LOOSEST_ACCURACY, max(TIGHTEST_ACCURACY, math.sqrt(dot(rhs, rhs))))
        outcome = self._iterate(rhs, accuracy, MOST_STEPS)
        return None if outcome is None or outcome.negative is not None else outcome.solution

    def bend(self) -> Bend | None:
        n = self._model.n
        rhs = np.concatenate((self._probe, np.zeros(self._model.m)))
        outcome = self._iterate(rhs, TIGHTEST_ACCURACY, PROBE_STEPS)
        if outcome is None or outcome.negative is None or not outcome.curvature < 0:
            return None
        squared = dot(outcome.negative[:n], outcome.negative[:n])
        unit = outcome.negative / math.sqrt(squared)
        return Bend(unit[:n], unit[n:], outcome.curvature / squared)
