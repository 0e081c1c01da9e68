"""[H J'; J 0] + diagonal: its products, its equilibration, and refined solves with it."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    integers,
    new_doubles,
    readable,
    release_gil,
    resume_gil,
    writable,
)
from cython.cimports.meritlag.kernels.factors import Factors

from meritlag.kernels.ldl import Ldl
from meritlag.kernels.sparse import Pattern

MOST_REFINEMENTS = cython.declare(cython.int, 6)

# H or J. Its rows are those of the whole matrix from `first` on.
_Block = cython.struct(
    row=cython.p_int,
    column=cython.p_int,
    value=cython.p_double,
    count=cython.Py_ssize_t,
    first=cython.Py_ssize_t,
)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _unit(size: cython.double) -> cython.double:
    """Return the power of two that brings the size into [1, 2), or 1 for a size of 0."""
    bits: cython.ulonglong = 0
    size = min(max(size, 1e-150), 1e150) if size > 0 else 1.0
    memcpy(cython.address(bits), cython.address(size), 8)
    bits = (2046 - (bits >> 52)) << 52
    memcpy(cython.address(size), cython.address(bits), 8)
    return size


@cython.final
@cython.cclass
class SaddleMatrix:
    """Entries are those of one triangle of H, then those of J. Repeated ones add up."""

    values = cython.declare(object, visibility="readonly")  # type: Any
    """With zeros in place of the entries on the diagonal."""
    diagonal = cython.declare(object, visibility="readonly")  # type: Any
    scale = cython.declare(object, visibility="readonly")  # type: Any
    residual = cython.declare(object, visibility="readonly")  # type: Any
    ldl = cython.declare(object, visibility="readonly")  # type: Any
    clearance = cython.declare(cython.double, visibility="readonly")  # type: float
    """The least scaled pivot, over the growth and the squared weight of the rows."""
    error = cython.declare(cython.double, visibility="readonly")  # type: float
    """The backward error of the latest solve."""

    _factors: Factors
    _floor: cython.double
    _held: Any
    _n: cython.Py_ssize_t
    _size: cython.Py_ssize_t
    _count: cython.Py_ssize_t
    _indices: tuple
    _blocks = cython.declare(_Block[2])
    _value: cython.p_double
    _own: cython.p_double
    _diagonal: cython.p_double
    _scale: cython.p_double
    _residual: cython.p_double
    _terms: cython.p_double

    def __cinit__(self, hessian: Any, jacobian: Any, order_of: Any, floor: cython.double) -> None:
        """Take the two patterns, whose indices are checked already and are not copied.

        `order_of(rows, columns, size)` orders the pivots. For `floor` see `backward_error`.
        """
        if not (isinstance(hessian, Pattern) and isinstance(jacobian, Pattern)):
            raise TypeError("Expected two patterns.")
        (m, n), square = jacobian.shape, hessian.shape
        if square != (n, n):
            raise IndexError(f"The Hessian must be {n} by {n}, not {square}.")
        self._indices = hessian.rows, hessian.columns, jacobian.rows, jacobian.columns
        size = n + m
        self._n, self._size, self._count = n, size, hessian.count + jacobian.count
        self._held, self.values = np.zeros(2 * size + 2), np.zeros(self._count)
        self.diagonal, self.scale, self.residual = np.zeros(size), np.ones(size), np.zeros(size)
        self._value, self._own = writable(self.values, 0), writable(self._held, 0)
        self._diagonal, self._scale = writable(self.diagonal, 0), writable(self.scale, 0)
        self._residual, self._terms = writable(self.residual, 0), self._own + self._size
        h, j = self._blocks, self._blocks + 1
        h.count, h.first, h.value = hessian.count, 0, self._value
        j.count, j.first, j.value = jacobian.count, n, self._value + h.count
        h.row, h.column = integers(self._indices[0], h.count), integers(self._indices[1], h.count)
        j.row, j.column = integers(self._indices[2], j.count), integers(self._indices[3], j.count)
        rows = np.concatenate((hessian.rows, jacobian.rows.astype(np.intp) + n))
        columns = np.concatenate((hessian.columns, jacobian.columns))
        self.ldl, self._floor = Ldl(rows, columns, order_of(rows, columns, size)), floor
        self._factors = self.ldl.factors

    def __init__(self, hessian: Any, jacobian: Any, order_of: Any, floor: float):
        """The work is in `__cinit__`, which runs exactly once."""

    def load(self, hessian: Any, jacobian: Any) -> None:
        hessian, jacobian = as_doubles(hessian), as_doubles(jacobian)
        h, wide = self._blocks[0], cython.sizeof(cython.double)
        split, rest = h.count, self._blocks[1].count
        upper, lower = readable(hessian, split), readable(jacobian, rest)
        memset(self._own, 0, self._n * wide)
        for e in range(split):
            if h.row[e] == h.column[e]:
                self._own[h.row[e]] += upper[e]
            else:
                self._value[e] = upper[e]
        for e in range(rest):
            self._value[split + e] = lower[e]

    def times(self, v: Any) -> Any:
        """Multiply by [H J'; J 0]."""
        v, product = as_doubles(v), new_doubles(self._size)
        x, out = readable(v, self._size), writable(product, self._size)
        state = release_gil(self._count)
        for i in range(self._size):
            out[i] = self._own[i] * x[i]
        for part in range(2):
            block = self._blocks[part]
            for e in range(block.count):
                i, j = block.first + block.row[e], block.column[e]
                out[i] += block.value[e] * x[j]
                out[j] += block.value[e] * x[i]
        resume_gil(state)
        return product

    def shift(self, added: Any) -> bool:
        """Set `diagonal` to H's plus this, and `scale` to suit. Say whether all is finite."""
        added = as_doubles(added)
        extra = readable(added, self._size)
        state = release_gil(self._count)
        poison = 0.0
        for i in range(self._size):
            self._diagonal[i] = self._own[i] + extra[i]
            poison += 0 * self._diagonal[i]
        finite: cython.bint = poison == 0
        for e in range(self._count):
            finite &= fabs(self._value[e]) < INFINITY
        for j in range(self._n):
            self._scale[j] = 1.0
        self._scale_rows(self._scale, 1.0)
        self._scale_variables()
        self._scale_rows(self._scale, 1.0)
        resume_gil(state)
        return finite != 0

    def factor(self, pivoting: Any) -> int:
        """Return the number of negative pivots, given the most growth, spare and row weight."""
        most_growth, spare, row_weight = pivoting
        weight: cython.double = row_weight
        scale = self.scale if weight == 1 else self.weighted_scale(weight)
        self.ldl.factor(self.values, self.diagonal, scale, most_growth, spare)
        noise = max(self._factors.growth, 1.0) * weight * weight
        self.clearance = self._factors.least_pivot / noise
        return self._factors.negatives

    def solve(self, rhs: Any, accuracy: cython.double) -> Any:
        """Refine until `error` is this small or no longer halves, and return the best solution."""
        rhs, solution = as_doubles(rhs), new_doubles(self._size)
        b, x = readable(rhs, self._size), writable(solution, self._size)
        self._factors.claim(True)
        state = release_gil(self._count + 2.0 * self._factors.entries)
        self._factors.substitute(b, x)
        self.error = self._backward_error(x, b)
        resume_gil(state)
        self._factors.busy = False
        return self._refined(solution, b, accuracy) if self.error > accuracy else solution

    def solve_both(self, first: Any, second: Any) -> tuple:
        """Return two solutions without refinement, and set `error` for the first."""
        first, second, size = as_doubles(first), as_doubles(second), self._size
        b, c, solutions = (
            readable(first, size),
            readable(second, size),
            (new_doubles(size), new_doubles(size)),
        )
        x, other = writable(solutions[0], size), writable(solutions[1], size)
        self._factors.claim(True)
        state = release_gil(self._count + 2.0 * self._factors.entries)
        memcpy(x, b, size * cython.sizeof(cython.double))
        memcpy(other, c, size * cython.sizeof(cython.double))
        self._factors.substitute_both(x, other, self._terms)
        self.error = self._backward_error(x, b)
        resume_gil(state)
        self._factors.busy = False
        return solutions

    @cython.cfunc
    def _refined(self, best: Any, b: cython.p_double, accuracy: cython.double) -> Any:
        solution, error, before = best, self.error, INFINITY
        for _ in range(MOST_REFINEMENTS):
            if not accuracy < error < 0.5 * before:
                break
            solution = solution + self.ldl.solve(self.residual)
            x = readable(solution, self._size)
            state = release_gil(self._count)
            before, error = error, self._backward_error(x, b)
            resume_gil(state)
            if error < self.error:
                best, self.error = solution, error
        return best

    def weighted_scale(self, weight: cython.double) -> Any:
        """Return `scale`, with each row of J up to `weight` times larger if its diagonal allows."""
        weighted = new_doubles(self._size)
        scale = writable(weighted, self._size)
        for j in range(self._n):
            scale[j] = self._scale[j]
        self._scale_rows(scale, 1 / weight)
        return weighted

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _scale_rows(self, scale: cython.p_double, share: cython.double) -> cython.void:
        """Bring the largest scaled entry in each row of [share·J diagonal] near 1."""
        j, of_row = self._blocks[1], scale + self._n
        for i in range(self._n, self._size):
            scale[i] = sqrt(fabs(self._diagonal[i]))
        for e in range(j.count):
            of_row[j.row[e]] = max(of_row[j.row[e]], fabs(j.value[e]) * scale[j.column[e]] * share)
        for i in range(self._n, self._size):
            scale[i] = _unit(scale[i])

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _scale_variables(self) -> cython.void:
        """The same for [H J'], where an entry of H is shared out between its two variables."""
        block, scale = self._blocks[0], self._scale
        row, column, value = block.row, block.column, block.value
        for j in range(self._n):
            scale[j] = fabs(self._diagonal[j])
        for e in range(block.count):
            scale[row[e]] = max(scale[row[e]], fabs(value[e]))
            scale[column[e]] = max(scale[column[e]], fabs(value[e]))
        for j in range(self._n):
            scale[j] = sqrt(scale[j])
        block, of_row = self._blocks[1], scale + self._n
        row, column, value = block.row, block.column, block.value
        for e in range(block.count):
            scale[column[e]] = max(scale[column[e]], fabs(value[e]) * of_row[row[e]])
        for j in range(self._n):
            scale[j] = _unit(scale[j])

    def backward_error(self, solution: Any, rhs: Any) -> float:
        """Set `residual`, and return its largest ratio to the terms that cancel in the same row.

        A row whose terms should all vanish holds only noise from the others. So each row is also
        granted `floor` times the largest scaled sum of terms off the diagonal.
        """
        solution, rhs = as_doubles(solution), as_doubles(rhs)
        return self._backward_error(readable(solution, self._size), readable(rhs, self._size))

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _backward_error(self, x: cython.p_double, b: cython.p_double) -> cython.double:
        scale, residual, terms, floor = self._scale, self._residual, self._terms, self._floor
        for i in range(self._size):
            residual[i], terms[i] = b[i] - self._diagonal[i] * x[i], 0.0
        for part in range(2):
            block = self._blocks[part]
            for e in range(block.count):
                i, j = block.first + block.row[e], block.column[e]
                across, down = block.value[e] * x[j], block.value[e] * x[i]
                residual[i] -= across
                terms[i] += fabs(across)
                residual[j] -= down
                terms[j] += fabs(down)
        top = error = 0.0
        for i in range(self._size):
            top = max(top, terms[i] * scale[i])
        for i in range(self._size):
            size = (terms[i] + fabs(b[i]) + fabs(self._diagonal[i] * x[i])) * scale[i] + floor * top
            if not fabs(residual[i]) * scale[i] <= error * size:
                error = fabs(residual[i]) * scale[i] / size
                if not error < INFINITY:
                    error = INFINITY
                    break
        return error if top < INFINITY else INFINITY
