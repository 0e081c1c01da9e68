"""A group of nonlinear elements as CasADi functions: differentiated once, evaluated for all."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.graph.buffered import BufferedFunction
from casadi_bridge.graph.jacobian import FEW_SWEEPS, entries, sparse_jacobian
from meritlag.linalg.arrays import Indices, Vector
from pyomo_meritsolver.translation.casadi_expressions import Replay
from pyomo_meritsolver.translation.terms import Group

# A call within a CasADi map costs as much as some fifty operations, so small shapes go in batches.
BATCH = 32
BATCH_OPERATIONS = 1000
# Hessian entries of one copy, and of all, that take some gigabytes of memory.
SYMBOLIC_ENTRIES = 1e7
NUMERIC_ENTRIES = 1e8


def spans(start: int, sizes: Iterable[int]) -> list[slice]:
    """Return where parts of these sizes lie when put end to end."""
    ends = np.cumsum([start, *sizes]).tolist()
    return list(map(slice, ends, ends[1:]))


class _Mapped:
    """A function of one copy, applied to all. Each input has room for a batch beyond the last."""

    def __init__(self, function: ca.Function, copies: int, inputs: Sequence[Vector]):
        batch = max(1, min(BATCH, copies, BATCH_OPERATIONS // (function.n_instructions() + 1)))
        calls = -(-copies // batch)
        mapped = function.map(batch).expand() if batch > 1 else function
        mapped = mapped.map(calls) if calls > 1 else mapped
        buffered = BufferedFunction(mapped, [a[: mapped.nnz_in(i)] for i, a in enumerate(inputs)])
        self.run = buffered.run
        self.outputs = [a[: copies * function.nnz_out(i)] for i, a in enumerate(buffered.outputs)]


class Elements:
    """Values and derivatives of a group. Results are views that the next call overwrites."""

    def __init__(self, group: Group):
        self.group = group
        self.failure: Exception | None = None
        """What an external function raised at the latest point. Its value there is NaN."""
        self._copies, width = group.columns.shape
        self._columns = group.columns.ravel()
        self._u = ca.SX.sym("u", width)
        self._c = ca.SX.sym("c", group.constants.shape[1])
        replay = Replay(group.tapes, self._u, self._c)
        self._values, stages = replay.outputs, replay.stages
        self._taylor = ca.vertcat(ca.SX(0, 1), *(call.symbols for each in stages for call in each))
        self._w = ca.SX.sym("w", self._values.numel())
        self._arrays: dict[int, Vector] = {}
        self._point = self._input(self._u)
        self._constants = self._input(self._c)
        self._expansions = self._input(self._taylor).reshape(self._copies, -1)
        self.weights = self._input(self._w)
        """What each element is multiplied by in the Hessian."""

        self._stages, filled = [], 0
        for stage in stages:
            operands = [call.operands for call in stage]
            targets = spans(filled, (call.symbols.numel() for call in stage))
            filled = targets[-1].stop
            calls = list(zip(stage, spans(0, map(ca.SX.numel, operands)), targets, strict=True))
            self._stages.append((self._mapped([ca.vertcat(*operands)]), calls))

        jacobian = sparse_jacobian(self._values, self._u)
        self._first = self._mapped([self._values, jacobian])
        output, variable = entries(jacobian.sparsity())
        first_output = np.arange(self._copies)[:, None] * group.rows.shape[1]
        self.slope_elements: Indices = (first_output + output).ravel()
        self.slope_columns: Indices = group.columns[:, variable].ravel()

    def set_constants(self, table: Vector) -> None:
        self._constants[:] = table[self.group.constants.ravel()]

    def evaluate(self, x: Vector) -> list[Vector]:
        """Return the elements' values and their slopes."""
        return self._run(self._first, x, order=1)

    def hessian_is_too_large(self) -> bool:
        entries = self._column_length * self._u.numel() / 2
        return entries > SYMBOLIC_ENTRIES or entries * self._copies > NUMERIC_ENTRIES

    def hessian_pattern(self) -> tuple[Indices, Indices]:
        rows, columns = entries(self._second[1])
        return self.group.columns[:, rows].ravel(), self.group.columns[:, columns].ravel()

    def hessian(self, x: Vector) -> Vector:
        return self._run(self._second[0], x, order=2)[0]

    def hessian_product(self, x: Vector, v: Vector) -> Vector:
        """Return one addend of the product for each entry of `group.columns`."""
        function, direction = self._product
        direction[:] = v[self._columns]
        return self._run(function, x, order=2)[0]

    @cached_property
    def _gradient(self) -> Any:
        return ca.gradient(ca.dot(self._w, self._values), self._u)

    @cached_property
    def _column_length(self) -> float:
        """The entries in a typical column of one copy's Hessian, from a sample of its columns."""
        width = self._u.numel()
        if width <= FEW_SWEEPS:
            return 0.0
        sample = np.linspace(0, width - 1, FEW_SWEEPS // 2, dtype=int).tolist()
        pattern = ca.jacobian_sparsity(self._gradient, self._u[sample])
        return float(np.median(np.diff(pattern.colind())))

    @cached_property
    def _second(self) -> tuple[_Mapped, Any]:
        # ca.hessian takes quartic time to colour a dense pattern, and ca.jacobian cubic time.
        width = self._u.numel()
        if self._column_length > width / 2:
            hessian = ca.tril(ca.jtimes(self._gradient, self._u, ca.SX.eye(width)))
        else:
            hessian = ca.tril(sparse_jacobian(self._gradient, self._u))
        return self._mapped([hessian], self._w), hessian.sparsity()

    @cached_property
    def _product(self) -> tuple[_Mapped, Vector]:
        v = ca.SX.sym("v", self._u.numel())
        direction = self._input(v)
        product = ca.jtimes(self._gradient, self._u, v)
        return self._mapped([ca.densify(product)], self._w, v), direction

    def _input(self, symbol: Any) -> Vector:
        """Return the array, one line for each copy, from which `symbol` takes its values."""
        width = symbol.numel()
        self._arrays[id(symbol)] = room = np.zeros((self._copies + BATCH) * width)
        return room[: self._copies * width]

    def _mapped(self, outputs: list[Any], *more: Any) -> _Mapped:
        symbols = [self._u, self._c, self._taylor, *more]
        arrays = [self._arrays[id(symbol)] for symbol in symbols]
        return _Mapped(ca.Function("elements", symbols, outputs), self._copies, arrays)

    def _run(self, function: _Mapped, x: Vector, order: int) -> list[Vector]:
        self._point[:] = x[self._columns]
        if self._stages:
            self._call_externals(order)
        function.run()
        return function.outputs

    def _call_externals(self, order: int) -> None:
        self.failure = None
        for function, calls in self._stages:
            function.run()
            operands = function.outputs[0].reshape(self._copies, -1)
            for call, source, target in calls:
                for at, coefficients in zip(
                    operands[:, source], self._expansions[:, target], strict=True
                ):
                    try:
                        call.fit(at, order, coefficients)
                    except Exception as error:  # The call may sit in a branch that is not taken.
                        coefficients[:] = np.nan
                        self.failure = self.failure or error
