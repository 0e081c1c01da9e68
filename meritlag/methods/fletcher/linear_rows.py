"""The linear rows, kept explicit: once they hold, every step lies in their null space."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Mask, Vector, norm_inf, scatter
from meritlag.linalg.least_squares import LeastSquares
from meritlag.model.interior import State
from meritlag.model.scaled import Model, Point
from meritlag.steps.start import nudged

PROBES = (1e-2, 1.0)
# δ² of the projection, for dependent rows.
REGULARISATION = 1e-11
# Explicit rows that have drifted further than this, relative to w, go back into the penalty.
MOST_DRIFT = 1e-7


def _unchanged_rows(model: Model, first: Point, second: Point) -> Mask:
    changed = (first.jacobian != second.jacobian).astype(float)
    return scatter(model.jacobian.rows, changed, model.m) == 0


class LinearRows:
    """A row counts as linear while its gradient is the same wherever it has been evaluated."""

    def __init__(self, model: Model, point: Point):
        self._model, self._first = model, point
        self.mask = np.ones(model.m, dtype=bool)
        failure, rng = model.failure, np.random.default_rng(0)
        for size in PROBES:
            if (other := model.evaluate(nudged(model, point.x, size, rng))) is not None:
                self.mask &= _unchanged_rows(model, point, other)
        model.failure = failure
        self._squares = LeastSquares(model.jacobian)

    def still_hold(self, state: State) -> bool:
        drift = norm_inf(state.r * self.mask) / max(1.0, norm_inf(state.w))
        unchanged = _unchanged_rows(self._model, self._first, state.point)
        return drift <= MOST_DRIFT and bool(unchanged[self.mask].all())

    def factor(self, q: Vector) -> None:
        """Take the metric 1/q for the projections."""
        model, self._q = self._model, q
        self._squares.factor(
            self._first.jacobian * self.mask[model.jacobian.rows],
            np.concatenate((q[: model.n], q[model.n :] * self.mask)),
            np.where(self.mask, REGULARISATION, 1.0),
        )

    def onto(self, residual: Vector) -> Vector:
        """Return the shortest step that removes this residual from the linear rows."""
        return -self._q * self._squares.force(self._squares.inverse(residual * self.mask))

    def project_step(self, d: Vector) -> Vector:
        return d + self.onto(self._squares.row_change(d))

    def project_force(self, force: Vector) -> Vector:
        """Apply the transpose of `project_step`."""
        return force + self._squares.force(self._squares.solve(force, np.zeros(self.mask.size)))
