"""The problem of least violation near a point, in the form that the barrier phase solves:

    minimise ν Σ(p + q) + ζ‖D(x − anchor)‖²/2   with g(x) − p + q within its limits, p, q ≥ 0

Wächter and Biegler, "On the implementation of an interior-point filter line-search algorithm for
large-scale nonlinear programming", §3.3.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Indices, Vector, dot
from meritlag.linalg.sparse import Pattern
from meritlag.model.scaled import NO_SLOPES, Model, Point

# ν.
PRICE = 1e3


class ElasticPoint(NamedTuple):
    """A `Point` in (x, p, q), with the model's own."""

    x: Vector
    f: float
    g: Vector
    gradient: Vector
    jacobian: Vector
    inner: Point


class ElasticModel:
    """Only the `soft` rows get a p and a q."""

    def __init__(self, model: Model, anchor: Vector, soft: Indices):
        self.model, self._anchor, self.soft = model, anchor, soft
        n, added, pattern = model.n, 2 * soft.size, model.jacobian
        self.n, self.m = n + added, model.m
        rows = np.concatenate((pattern.rows, soft, soft))
        columns = np.concatenate((pattern.columns, np.arange(n, self.n)))
        self.jacobian = Pattern(rows, columns, (self.m, self.n))
        self.lower = np.concatenate((model.lower[:n], np.zeros(added), model.lower[n:]))
        self.upper = np.concatenate((model.upper[:n], np.full(added, np.inf), model.upper[n:]))
        self._signs, self._prices = np.repeat([-1.0, 1.0], soft.size), np.full(added, PRICE)
        self._metric = 1 / np.maximum(1.0, abs(anchor)) ** 2
        self.hold(0.0)

    def hold(self, zeta: float) -> None:
        self.spring = zeta * self._metric

    def evaluate(self, x: Vector) -> ElasticPoint | None:
        inner = self.model.evaluate(x[: self.model.n])
        return self.around(inner, x) if inner else None

    def trial(self, x: Vector) -> ElasticPoint | None:
        inner = self.model.trial(x[: self.model.n])
        return self.around(inner, x) if inner else None

    def completed(self, point: ElasticPoint) -> ElasticPoint | None:
        return self.evaluate(point.x)

    def around(self, inner: Point, x: Vector) -> ElasticPoint:
        n, k = self.model.n, self.soft.size
        away, g = inner.x - self._anchor, inner.g.copy()
        pull = self.spring * away
        g[self.soft] += x[n + k :] - x[n : n + k]
        f = dot(self._prices, x[n:]) + 0.5 * dot(pull, away)
        if inner.gradient is NO_SLOPES:
            return ElasticPoint(x, f, g, NO_SLOPES, NO_SLOPES, inner)
        gradient = np.concatenate((pull, self._prices))
        return ElasticPoint(x, f, g, gradient, np.concatenate((inner.jacobian, self._signs)), inner)


class ElasticSystem:
    """Eliminates p and q, so that the model's own KKT matrix serves."""

    exact = False

    def __init__(self, elastic: ElasticModel, system: NewtonSystem):
        self._elastic, self._system = elastic, system
        self.knows_inertia = system.knows_inertia

    @property
    def singular(self) -> bool:
        return self._system.singular

    def linearize(self, point: ElasticPoint, lam: Vector, weight: float = 1.0) -> None:
        self._system.linearize(point.inner, lam, 0.0)

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        elastic = self._elastic
        n, k = elastic.model.n, elastic.soft.size
        self._give, rows = 1 / diagonal[n : elastic.n], diagonal[elastic.n :].copy()
        rows[elastic.soft] -= self._give[:k] + self._give[k:]
        return self._system.factor(np.concatenate((diagonal[:n] + elastic.spring, rows)), check)

    def solve(self, rhs: Vector) -> Vector | None:
        elastic = self._elastic
        n, k = elastic.model.n, elastic.soft.size
        moves, rows = rhs[n : elastic.n] * self._give, rhs[elastic.n :].copy()
        rows[elastic.soft] += moves[:k] - moves[k:]
        if (solution := self._system.solve(np.concatenate((rhs[:n], rows)))) is None:
            return None
        lam = solution[n:][elastic.soft]
        moves += self._give * np.concatenate((lam, -lam))
        return np.concatenate((solution[:n], moves, solution[n:]))
