"""A model that is a graph of scalar operations, differentiated and evaluated by the kernels.

Both front doors bring their models into this form. docs/evaluation.md describes the method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from meritlag.kernels.graph import Graph
from meritlag.kernels.program import Memory, Program
from meritlag.linalg.arrays import Indices, Vector
from meritlag.linalg.differentiation import entries_of, gradient, sweeps_for
from meritlag.problem import Problem

PARAMETERS, X, EXTRA, WEIGHT, MULTIPLIERS, DIRECTION = range(6)
"""The blocks of inputs. The extra ones may change with x, but count as constants in a slope."""

# Derivatives are dear from this many times the operations of the values, and from this many
# operations: below it they cost less than the interpreter's second call.
DEAR_RATIO = 2
DEAR_OPERATIONS = 10_000
# Rows in which the cause of such a Hessian is sought, the longest first.
SUSPECTS = 4

Output = tuple[Vector, Indices, Indices]
"""Numbers, with the row and the column of each."""
FaultReport = Callable[[str, Exception | Iterable[Output]], None]
"""Hears the name of a function, and what it raised or else its outputs, not all finite."""


def new_graph(n: int, m: int, parameters: int, extra: int = 0) -> Graph:
    """Return a graph with every block of inputs."""
    return Graph(parameters, n, extra, 1, m, n)


def inputs(graph: Graph, block: int) -> Indices:
    """Return the nodes of a block."""
    nodes = graph.inputs[block]
    return np.arange(nodes.start, nodes.stop)


def as_column(values: Vector) -> Output:
    return values, np.arange(values.size), np.zeros(values.size, np.intp)


class TapeProblem(Problem):
    """`outputs` are the nodes of f and g. Second derivatives are built when they are first used.

    If `limited`, a Hessian that would take gigabytes is not built, and has no pattern.
    """

    def __init__(
        self,
        graph: Graph,
        outputs: Indices,
        on_fault: FaultReport | None = None,
        limited: bool = False,
    ):
        self.n, self.m = len(graph.inputs[X]), outputs.size - 1
        self.graph, self.outputs, self.memory = graph, outputs, Memory(graph)
        self.evaluators: list[tuple[str, Any]] = []
        """The programs built so far, each with the name under which CasADi would count it."""
        self._on_fault, self._limited = on_fault, limited
        rows, columns, entries = entries_of(sweeps_for(graph, outputs[1:], X) or [])
        self._jacobian_pattern = rows, columns
        first_order = np.concatenate([outputs, gradient(graph, outputs[0], X), entries])
        self._values = self._program("nlp_g", outputs, None, is_base=True)
        self._first_order = self._program("nlp_jac_g", first_order, self._values, is_base=True)
        results, m, n = self._first_order.results, self.m, self.n
        self._parts = results[1 : m + 1], results[m + 1 : m + n + 1], results[m + n + 1 :]
        self._are_dear = self._first_order.operations + entries.size >= max(
            DEAR_OPERATIONS, DEAR_RATIO * self._values.operations
        )

    def set_parameters(self, p: Vector) -> None:
        self.memory.load(PARAMETERS, p)

    def jacobian_pattern(self) -> tuple[Indices, Indices]:
        return self._jacobian_pattern

    def evaluate(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        program, (g, slopes, entries) = self._first_order, self._parts
        if not program.run(X, x) and self._on_fault:
            vectors = map(as_column, (program.results[:1], g, slopes))
            self._on_fault("nlp_first_order", [*vectors, (entries, *self._jacobian_pattern)])
        return program.first, g, slopes, entries

    def values(self, x: Vector) -> tuple[float, Vector] | None:
        if not self._are_dear:
            return None
        results = self._values.results
        if not self._values.run(X, x) and self._on_fault:
            self._on_fault("nlp_values", map(as_column, (results[:1], results[1:])))
        return results.item(0), results[1:]

    def hessian_pattern(self) -> tuple[Indices, Indices] | None:
        return self._hessian and self._hessian[1]

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        if self._hessian is None:
            raise MemoryError("The Hessian is dense and too large.")
        program, pattern = self._hessian
        if not program.run(X, x, WEIGHT, weight, MULTIPLIERS, lam) and self._on_fault:
            self._on_fault("nlp_hessian", [(program.results, *pattern)])
        return program.results

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector:
        self.memory.load(DIRECTION, v)
        return self._vector("nlp_hess_product", self._hessian_product, x, weight, lam)

    def parameter_gradient(self, x: Vector, lam: Vector) -> Vector:
        """Return the gradient of f + lam'g in p."""
        return self._vector("nlp_grad_p", self._parameter_gradient, x, 1.0, lam)

    def has_second_derivatives(self, as_product: bool = False) -> bool:
        return True

    def has_parameter_gradient(self) -> bool:
        return True

    def dense_output(self) -> int | None:
        """Return an output, f being 0, whose own Hessian is too large, if one is easily found."""
        lengths = np.bincount(self._jacobian_pattern[0], minlength=self.m)
        for output in [0, *(1 + np.argsort(-lengths, kind="stable")[:SUSPECTS]).tolist()]:
            slopes = gradient(self.graph, self.outputs[output], X)
            if sweeps_for(self.graph, slopes, X, upper=True, limited=True) is None:
                return output
        return None

    @cached_property
    def _lagrangian(self) -> int:
        weights = np.concatenate([inputs(self.graph, WEIGHT), inputs(self.graph, MULTIPLIERS)])
        return self.graph.dot(weights, self.outputs)

    @cached_property
    def _lagrangian_gradient(self) -> Indices:
        return gradient(self.graph, self._lagrangian, X)

    @cached_property
    def _hessian(self) -> tuple[Program, tuple[Indices, Indices]] | None:
        sweeps = sweeps_for(self.graph, self._lagrangian_gradient, X, True, self._limited)
        if sweeps is None:
            return None
        rows, columns, entries = entries_of(sweeps)
        del sweeps
        program = self._program("nlp_hess_l", entries, self._first_order)
        return program, (rows, columns)

    @cached_property
    def _hessian_product(self) -> Program:
        along = self.graph.dot(inputs(self.graph, DIRECTION), self._lagrangian_gradient)
        return self._program("nlp_hess_l", gradient(self.graph, along, X), self._first_order)

    @cached_property
    def _parameter_gradient(self) -> Program:
        slopes = gradient(self.graph, self._lagrangian, PARAMETERS)
        return self._program("nlp_grad", slopes, self._first_order)

    def _program(
        self, counted_as: str, nodes: Indices, base: Program | None, is_base: bool = False
    ) -> Program:
        program = Program(self.memory, nodes, base, is_base)
        self.evaluators.append((counted_as, program))
        return program

    def _vector(self, name: str, program: Program, x: Vector, weight: float, lam: Vector) -> Vector:
        if not program.run(X, x, WEIGHT, weight, MULTIPLIERS, lam) and self._on_fault:
            self._on_fault(name, [as_column(program.results)])
        return program.results
