"""The values and derivatives of a group's terms: built for one copy, evaluated for all."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.ampl.symbolic import symbolic_outputs
from casadi_bridge.ampl.terms import CONSTANT, Group
from casadi_bridge.graph.buffered import BufferedFunction
from casadi_bridge.graph.jacobian import SAMPLED_ROWS, entries, sparse_jacobian, upper_hessian
from meritlag.linalg.arrays import Indices, Vector

# Copies are expanded into one call up to this many tokens, as each call in a map has its cost.
TOKENS_PER_CALL = 300
# A Hessian with more entries in one copy, or in all, takes gigabytes.
MOST_IN_A_COPY, MOST_IN_ALL = 1e7, 1e8


class Elements:
    """The results are views that the next call overwrites."""

    def __init__(self, group: Group):
        self._copies = copies = group.copies
        self.functions = np.array(group.functions, dtype=np.intp)
        self.coefficients = np.array(group.coefficients)
        self.columns = np.array(group.columns, dtype=np.intp)
        self._per_call = min(copies, 1 + TOKENS_PER_CALL // len(group.outputs[0]))
        self._calls = -(-copies // self._per_call)

        self._u = ca.SX.sym("u", self.columns.size // copies)
        self._c = ca.SX.sym("c", sum(tokens.count(CONSTANT) for tokens in group.outputs))
        self._w = ca.SX.sym("w", len(group.outputs))
        self._v = ca.SX.sym("v", self._u.numel())
        self._symbols = [self._u, self._c, self._w, self._v]
        padded = self._per_call * self._calls
        self._inputs = [np.zeros(padded * symbol.numel()) for symbol in self._symbols]
        self._x, constants, self._weights, self._direction = (
            room[: copies * symbol.numel()]
            for room, symbol in zip(self._inputs, self._symbols, strict=True)
        )
        constants[:] = group.constants

        self._values = ca.cse(symbolic_outputs(group, self._u, self._c))
        jacobian = sparse_jacobian(self._values, self._u)
        self._first_order = self._for_all([self._values, jacobian])
        outputs, variables = entries(jacobian.sparsity())
        self.slope_terms = np.add.outer(np.arange(copies) * self._w.numel(), outputs).ravel()
        self.slope_columns = self._in_model(variables)

    def evaluate(self, x: Vector) -> tuple[Vector, Vector]:
        """Return the terms' values and slopes, without their coefficients."""
        self._x[:] = x[self.columns]
        self._first_order.run()
        values, slopes = self._first_order.outputs
        return values[: self.functions.size], slopes[: self.slope_terms.size]

    def has_room_for_hessian(self) -> bool:
        width = self._u.numel()
        if width**2 < min(MOST_IN_A_COPY, MOST_IN_ALL / self._copies):
            return True
        sample = self._gradient[np.linspace(0, width - 1, SAMPLED_ROWS, dtype=int).tolist()]
        rows, _ = entries(ca.jacobian_sparsity(sample, self._u))
        triangle = float(np.median(np.bincount(rows, minlength=SAMPLED_ROWS))) * width / 2
        return triangle < min(MOST_IN_A_COPY, MOST_IN_ALL / self._copies)

    def hessian_pattern(self) -> tuple[Indices, Indices]:
        rows, columns = entries(self._triangle.sparsity())
        return self._in_model(rows), self._in_model(columns)

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        """Return the entries for these weights of the model's functions."""
        return self._weighted(self._hessian, x, weights)[: self._copies * self._triangle.nnz()]

    def hessian_product(self, x: Vector, weights: Vector, v: Vector) -> Vector:
        """Return an addend for each of `columns`."""
        self._direction[:] = v[self.columns]
        return self._weighted(self._product, x, weights)[: self.columns.size]

    @cached_property
    def _gradient(self) -> Any:
        return ca.densify(ca.gradient(ca.dot(self._w, self._values), self._u))

    @cached_property
    def _triangle(self) -> Any:
        return upper_hessian(self._gradient, self._u)

    @cached_property
    def _hessian(self) -> BufferedFunction:
        return self._for_all([self._triangle])

    @cached_property
    def _product(self) -> BufferedFunction:
        return self._for_all([ca.densify(ca.jtimes(self._gradient, self._u, self._v))])

    def _in_model(self, variables: Indices) -> Indices:
        return self.columns.reshape(self._copies, self._u.numel())[:, variables].ravel()

    def _for_all(self, outputs: list[Any]) -> BufferedFunction:
        function = ca.Function("terms", self._symbols, outputs)
        if self._per_call > 1:
            function = function.map(self._per_call).expand()
        if self._calls > 1:
            function = function.map(self._calls)
        return BufferedFunction(function, self._inputs)

    def _weighted(self, function: BufferedFunction, x: Vector, weights: Vector) -> Vector:
        self._x[:] = x[self.columns]
        self._weights[:] = weights[self.functions] * self.coefficients
        function.run()
        return function.outputs[0]
