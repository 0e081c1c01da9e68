"""The sparsity of a problem without its fixed variables and its rows without limits."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from meritlag.kernels.scaling import Entries, Selection
from meritlag.linalg.arrays import Indices, Mask, Vector
from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.linalg.sparse import Pattern
from meritlag.problem import Problem


def _checked_pattern(name: str, given: tuple[ArrayLike, ArrayLike], m: int, n: int) -> Pattern:
    rows, columns = np.asarray(given[0], np.intp).ravel(), np.asarray(given[1], np.intp).ravel()
    if rows.size != columns.size:
        raise ValueError(f"The {name} pattern has {rows.size} rows but {columns.size} columns.")
    try:
        return Pattern(rows, columns, (m, n))
    except IndexError:
        outside = f"The {name} pattern has an entry outside its {m}-by-{n} matrix."
        raise ValueError(outside) from None


class Sparsity:
    """The patterns of the whole problem. The Hessian's is asked for only when it is needed."""

    def __init__(self, problem: Problem):
        self.problem = problem
        given = problem.jacobian_pattern()
        self.has_entries = given is not None
        """Whether the Jacobian comes by its entries, and not by products alone."""
        given = ((), ()) if given is None else given
        self.jacobian = _checked_pattern("Jacobian", given, problem.m, problem.n)
        self._first_order_sizes = problem.m, problem.n, self.jacobian.count

    @cached_property
    def hessian(self) -> Pattern | None:
        given, n = self.problem.hessian_pattern(), self.problem.n
        return None if given is None else _checked_pattern("Hessian", given, n, n)

    def check_first_order(self, values: tuple[float, Vector, Vector, Vector]) -> None:
        _, g, gradient, jacobian = values
        if (sizes := (len(g), len(gradient), len(jacobian))) != self._first_order_sizes:
            raise ValueError(
                f"Problem.evaluate returned g, the gradient and the Jacobian with {sizes} entries, "
                f"not {self._first_order_sizes}."
            )

    def check_values(self, values: tuple[float, Vector]) -> None:
        if len(values[1]) != self.problem.m:
            raise ValueError(
                f"Problem.values returned g with {len(values[1])} entries, not {self.problem.m}."
            )

    def check_hessian(self, entries: Vector) -> None:
        if self.hessian is not None and len(entries) != self.hessian.count:
            raise ValueError(
                f"Problem.hessian returned {len(entries)} entries, but its pattern has "
                f"{self.hessian.count}."
            )


class Reduction:
    """Index maps and matrices for one choice of the variables and rows that are kept."""

    def __init__(self, sparsity: Sparsity, kept: Mask):
        self.sparsity, self.problem = sparsity, sparsity.problem
        self._kept_variables, kept_rows = kept[: self.problem.n], kept[self.problem.n :]
        self.kept = kept.nonzero()[0]
        """Positions among the variables followed by the rows."""
        self.variables, self.rows = self._kept_variables.nonzero()[0], kept_rows.nonzero()[0]
        self.n, self.m = self.variables.size, self.rows.size
        self.keeps_all = self.kept.size == kept.size
        self.jacobian, self.jacobian_entries = self._restricted(sparsity.jacobian, kept_rows)

        self.variable_selection = Selection(self.variables, self.problem.n)
        self.row_selection = Selection(self.rows, self.problem.m)
        self.jacobian_selection = Entries(
            self.jacobian_entries, sparsity.jacobian.count, self.jacobian
        )
        self.ones = np.ones(self.kept.size)

    @cached_property
    def lone_entries(self) -> Indices:
        """Return the entries of J that are alone in their row, as that of a bound would be."""
        rows = self.jacobian.rows
        return (np.bincount(rows, minlength=self.m)[rows] == 1).nonzero()[0]

    @cached_property
    def lone_rows(self) -> Indices:
        return self.jacobian.rows[self.lone_entries]

    @cached_property
    def hessian_selection(self) -> Entries:
        assert self.sparsity.hessian is not None
        return Entries(self.hessian[1], self.sparsity.hessian.count, self.hessian[0])

    @cached_property
    def hessian(self) -> tuple[Pattern, Indices]:
        assert self.sparsity.hessian is not None
        return self._restricted(self.sparsity.hessian, self._kept_variables)

    @cached_property
    def kkt(self) -> KktMatrix:
        return KktMatrix(self.hessian[0], self.jacobian)

    @cached_property
    def kkt_without_hessian(self) -> KktMatrix:
        none = np.zeros(0, dtype=np.intp)
        return KktMatrix(Pattern(none, none, (self.n, self.n)), self.jacobian)

    def jacobian_only(self, jacobian: Vector) -> KktMatrix:
        """Load [0 J'; J 0] into whichever matrix is analysed already, and return that."""
        matrix = self.kkt if "kkt" in vars(self) else self.kkt_without_hessian
        matrix.reset()
        matrix.load(np.zeros(matrix.hessian_entries), jacobian)
        return matrix

    def _restricted(self, pattern: Pattern, rows: Mask) -> tuple[Pattern, Indices]:
        """Return the pattern on these rows and the kept variables, and which entries it keeps."""
        if self.keeps_all:
            return pattern, np.arange(pattern.count, dtype=np.intc)
        columns = self._kept_variables
        entries = (rows[pattern.rows] & columns[pattern.columns]).nonzero()[0]
        return Pattern(
            (rows.cumsum() - 1)[pattern.rows[entries]],
            (columns.cumsum() - 1)[pattern.columns[entries]],
            (int(np.count_nonzero(rows)), self.n),
        ), entries.astype(np.intc)
