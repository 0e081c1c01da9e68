"""A group of nonlinear elements as CasADi functions: differentiated once, evaluated for all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.buffered import BufferedFunction
from casadi_bridge.jacobian import entries, sparse_jacobian
from meritlag.arrays import Indices, Vector
from pyomo_meritsolver.external import Expansion, External
from pyomo_meritsolver.folding import VARIABLE
from pyomo_meritsolver.operations import OPERATIONS
from pyomo_meritsolver.terms import Group, Tape


def _replay(tapes: Sequence[Tape], u: Any, c: Any) -> tuple[Any, list[list[Expansion]]]:
    """Return the tapes' outputs in u and c, and their external calls by depth of nesting."""
    variables, constants = iter(ca.vertsplit(u)), ca.vertsplit(c)
    outputs, used = [], 0
    stages: defaultdict[int, list[Expansion]] = defaultdict(list)
    for tape in tapes:
        values: list[Any] = []
        depths: list[int] = []
        first = used
        for op, *operands in tape.steps:
            args = [values[k] if k >= 0 else constants[first + ~k] for k in operands]
            below = [depths[k] for k in operands if k >= 0]
            used += len(operands) - len(below)
            depth = max(below, default=0)
            if isinstance(op, External):
                expansion = Expansion(op, args, [k >= 0 for k in operands])
                stages[depth].append(expansion)
                values.append(expansion.value)
                depths.append(depth + 1)
            else:
                values.append(
                    next(variables) if op == VARIABLE else OPERATIONS[op].on_symbols(*args)
                )
                depths.append(depth)
        outputs += [values[k] for k in tape.outputs]
    return ca.vertcat(*outputs), [stages[depth] for depth in sorted(stages)]


def spans(start: int, sizes: Iterable[int]) -> list[slice]:
    """Return where parts of these sizes lie when put end to end."""
    ends = np.cumsum([start, *sizes]).tolist()
    return list(map(slice, ends, ends[1:]))


class Elements:
    """Values and derivatives of a group. Results are views that the next call overwrites."""

    def __init__(self, group: Group):
        self.group = group
        self.failure: Exception | None = None
        """What an external function raised at the latest point. Its value there is NaN."""
        self._copies, width = group.columns.shape
        self._columns = group.columns.ravel()
        self._u = ca.SX.sym("u", width)
        c = ca.SX.sym("c", group.constants.shape[1])
        self._values, stages = _replay(group.tapes, self._u, c)
        taylor = ca.vertcat(ca.SX(0, 1), *(call.symbols for stage in stages for call in stage))
        self._symbols = [self._u, c, taylor]
        self._inputs = [np.zeros(self._copies * symbol.numel()) for symbol in self._symbols]
        self.weights = np.zeros(group.rows.size)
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
        self._inputs[1][:] = table[self.group.constants.ravel()]

    def evaluate(self, x: Vector) -> list[Vector]:
        """Return the elements' values and their slopes."""
        return self._run(self._first, x, order=1)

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
    def _second(self) -> tuple[BufferedFunction, Any]:
        w = ca.SX.sym("w", self._values.numel())
        hessian = ca.tril(ca.hessian(ca.dot(w, self._values), self._u)[0])
        return self._mapped([hessian], (w, self.weights)), hessian.sparsity()

    @cached_property
    def _product(self) -> tuple[BufferedFunction, Vector]:
        w, v = ca.SX.sym("w", self._values.numel()), ca.SX.sym("v", self._u.numel())
        product = ca.jtimes(ca.gradient(ca.dot(w, self._values), self._u), self._u, v)
        direction = np.zeros(self._columns.size)
        return self._mapped([ca.densify(product)], (w, self.weights), (v, direction)), direction

    def _mapped(self, outputs: list[Any], *more: tuple[Any, Vector]) -> BufferedFunction:
        symbols = [*self._symbols, *(symbol for symbol, _ in more)]
        function = ca.Function("elements", symbols, outputs)
        mapped = function.map(self._copies) if self._copies > 1 else function
        return BufferedFunction(mapped, [*self._inputs, *(array for _, array in more)])

    def _run(self, function: BufferedFunction, x: Vector, order: int) -> list[Vector]:
        self._inputs[0][:] = x[self._columns]
        if self._stages:
            self._call_externals(order)
        function.run()
        return function.outputs

    def _call_externals(self, order: int) -> None:
        self.failure = None
        taylor = self._inputs[2].reshape(self._copies, -1)
        for function, calls in self._stages:
            function.run()
            operands = function.outputs[0].reshape(self._copies, -1)
            for call, source, target in calls:
                for at, coefficients in zip(operands[:, source], taylor[:, target], strict=True):
                    try:
                        call.fit(at, order, coefficients)
                    except Exception as error:  # The call may sit in a branch that is not taken.
                        coefficients[:] = np.nan
                        self.failure = self.failure or error
