"""The user's own model at one point, as the diagnosis reads it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from meritlag.diagnosis.vocabulary import Vocabulary
from meritlag.linalg.arrays import Indices, Mask, Vector, clip, scatter
from meritlag.model.scaled import Model

# A value this close to a limit, relative to its size, counts as on it.
ON_LIMIT = 1e-5


class Snapshot:
    """Unscaled values, fixed variables included. Raises what the model raises."""

    def __init__(
        self, model: Model, x: Vector, values: tuple[float, Vector, Vector, Vector] | None = None
    ):
        self.model, self.x, self.n, self.m = model, x, model.problem.n, model.problem.m
        self.words = Vocabulary(model.problem)
        self.pattern = model.reduction.sparsity.jacobian
        lower, upper = model.inputs.lower, model.inputs.upper
        self.lbx, self.lbg = lower[: self.n], lower[self.n :]
        self.ubx, self.ubg = upper[: self.n], upper[self.n :]
        self.limited = (self.lbg > -np.inf) | (self.ubg < np.inf)
        self.f, g, gradient, jacobian = values or model.problem.evaluate(x)
        self.g, self.gradient = np.array(g, dtype=float), np.array(gradient, dtype=float)
        self.jacobian = np.where(self.limited[self.pattern.rows], jacobian, 0.0)

    @cached_property
    def hard(self) -> Mask:
        """Return which rows have limits that must be met."""
        hard = self.limited.copy()
        if (omega := self.model.omega) is not None:
            hard[self.model.reduction.rows] = omega == 0
        return hard

    @cached_property
    def excess(self) -> Vector:
        """Return how far each row is above (+) or below (−) its limits."""
        return np.where(self.limited, self.g - clip(self.g, self.lbg, self.ubg), 0.0)

    @cached_property
    def violation(self) -> Vector:
        """Return the excess of the hard rows."""
        return np.where(self.hard, self.excess, 0.0)

    @cached_property
    def row_scale(self) -> Vector:
        scale = np.ones(self.m)
        scale[self.model.reduction.rows] = self.model.row_scale
        return scale

    @cached_property
    def sizes(self) -> Vector:
        """Return what a change of each of x and g is measured against."""
        values = abs(np.concatenate((self.x, self.g)))
        units = np.where(values > 0, 0.0, 1.0)  # of fixed variables, and rows without limits
        units[self.model.reduction.kept] = self.model.units.entries
        return np.maximum(values, units)

    @cached_property
    def entries(self) -> tuple[Indices, Indices, Vector]:
        """Return the Jacobian's rows, columns and values, with repeated entries added up."""
        keys = self.pattern.rows.astype(np.intp) * self.n + self.pattern.columns
        keys, slots = np.unique(keys, return_inverse=True)
        rows, columns = np.divmod(keys, max(self.n, 1))
        return rows, columns, scatter(slots, self.jacobian, keys.size)

    def describe_violation(self, row: int) -> str:
        name, amount = self.words.row(row), self.excess[row] * self.words.row_units[row]
        if not amount:
            return f"{name} is at its limit"
        if self.lbg[row] == self.ubg[row]:
            return f"{name} is off by {abs(amount):.3g}"
        side = "above its upper" if amount > 0 else "below its lower"
        return f"{name} is {abs(amount):.3g} {side} limit"


def largest_first(sizes: Vector, among: Indices) -> Indices:
    return among[np.argsort(-sizes[among], kind="stable")]
