"""The model of a problem that gives its Jacobian by products alone.

A point's `jacobian` is then a `Slopes`, and the model's a `ProductPattern`. The two answer what
is asked of entries and their pattern, but for reading single entries.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from meritlag.linalg.arrays import Vector, is_finite
from meritlag.linalg.magnitudes import Operator, absolute_times
from meritlag.model.inputs import Inputs
from meritlag.model.presolve import Reduction
from meritlag.model.scaled import Failure, Model, Point
from meritlag.options.fields import Options
from meritlag.result import Iterate, Record


@dataclass(frozen=True)
class Slopes:
    """The scaled Jacobian at one point."""

    times: Operator
    transpose_times: Operator

    def __abs__(self) -> Slopes:
        """Return |J| from below, for vectors without negative entries."""
        return Slopes(
            partial(absolute_times, self.times), partial(absolute_times, self.transpose_times)
        )

    def __sub__(self, other: Slopes) -> Slopes:
        return Slopes(
            lambda v: self.times(v) - other.times(v),
            lambda w: self.transpose_times(w) - other.transpose_times(w),
        )


class ProductPattern:
    """As with a `Pattern`, a vector may go on beyond the matrix."""

    count = 0

    def __init__(self, m: int, n: int):
        self._m, self._n = m, n

    def times(self, slopes: Slopes, v: Vector) -> Vector:
        return slopes.times(v[: self._n])

    def transpose_times(self, slopes: Slopes, w: Vector) -> Vector:
        return slopes.transpose_times(w[: self._m])

    def add_times(self, slopes: Slopes, v: Vector, out: Vector) -> None:
        out[: self._m] += self.times(slopes, v)

    def add_transpose_times(self, slopes: Slopes, w: Vector, out: Vector) -> None:
        out[: self._n] += self.transpose_times(slopes, w)

    def row_norms(self, slopes: Slopes) -> Vector:
        return abs(slopes).times(np.ones(self._n))


class ProductModel(Model):
    jacobian: Any

    def __init__(self, reduction: Reduction, inputs: Inputs, options: Options):
        if not options.is_matrix_free:
            raise ValueError(
                "Problem.jacobian_pattern gives no entries, which only method='fletcher' with "
                "step='truncated' can do without."
            )
        if options.derivative_test != "none":
            raise ValueError("derivative_test needs the Jacobian's entries, and there are none.")
        super().__init__(reduction, inputs, options)
        self.jacobian = ProductPattern(self.m, self.n)

    def evaluate(self, x: Vector) -> Point | None:
        if (point := super().evaluate(x)) is None:
            return None
        user_x = self.user_x(x)
        slopes: Any = Slopes(partial(self._times, user_x), partial(self._transpose_times, user_x))
        before = self.failure
        if is_finite(slopes.times(np.ones(self.n))):
            return point.replaced(jacobian=slopes)
        self.failure = Failure(user_x, None) if self.failure is before else self.failure
        return None

    def flattened(self, point: Point) -> Point:
        """The rows have their units already, and single slopes are not known."""
        return point

    def to_user(self, point: Point, multipliers: Vector, history: list[Record]) -> Iterate:
        iterate, problem = super().to_user(point, multipliers, history), self.problem
        if self.m and self.n < problem.n:
            pull = self._call(
                problem.jacobian_transpose_product, iterate.x, iterate.lam_g, problem.n
            )
            fixed = (self.inputs.lower == self.inputs.upper)[: problem.n]
            iterate.lam_x[fixed] -= pull[fixed]
        return iterate

    def _times(self, user_x: Vector, v: Vector) -> Vector:
        reduction, problem = self.reduction, self.problem
        if not self.m:
            return np.zeros(0)
        whole = reduction.variable_selection.spread(v, self._unscale, None)
        product = self._call(problem.jacobian_product, user_x, whole, problem.m)
        return product[reduction.rows] * self.row_scale

    def _transpose_times(self, user_x: Vector, w: Vector) -> Vector:
        reduction, problem = self.reduction, self.problem
        if not self.m:
            return np.zeros(self.n)
        whole = reduction.row_selection.spread(w, self.row_scale, None)
        product = self._call(problem.jacobian_transpose_product, user_x, whole, problem.n)
        return product[reduction.variables] / self.variable_scale

    def _call(
        self, product: Callable[[Vector, Vector], Vector], user_x: Vector, v: Vector, size: int
    ) -> Vector:
        """Return NaN if the model raises."""
        try:
            result = np.asarray(product(user_x, v), dtype=float)
        except NotImplementedError:
            raise ValueError(
                "A Problem without jacobian_pattern needs jacobian_product and "
                "jacobian_transpose_product."
            ) from None
        except Exception as error:
            self.failure = Failure(user_x, error)
            return np.full(size, np.nan)
        if result.shape != (size,):
            raise ValueError(
                f"A product with the Jacobian or its transpose has the shape {result.shape}, "
                f"not ({size},)."
            )
        return result


def make_model(reduction: Reduction, inputs: Inputs, options: Options) -> Model:
    return (Model if reduction.sparsity.has_entries else ProductModel)(reduction, inputs, options)
