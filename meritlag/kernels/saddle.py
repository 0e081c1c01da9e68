"""[H J'; J 0] + diagonal: its products, its equilibration, and refined solves with it."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    integers,
    new_doubles,
    new_integers,
    readable,
    release_gil,
    resume_gil,
    writable,
)
from cython.cimports.meritlag.kernels.factors import Factors
from cython.cimports.meritlag.kernels.wide import Wide

from meritlag.kernels.ldl import Ldl
from meritlag.kernels.sparse import Pattern

MOST_REFINEMENTS = cython.declare(cython.int, 6)

# Sizes count as lying between 2 to minus this and 2 to this. A zero has the second exponent.
WIDEST = cython.declare(cython.int, 498)
NOTHING = cython.declare(cython.int, -10_000)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _exponent(value: cython.double) -> cython.int:
    """Return ⌊log₂|value|⌋."""
    bits: cython.ulonglong = 0
    memcpy(cython.address(bits), cython.address(value), 8)
    biased: cython.int = cython.cast(cython.int, bits >> 52) & 2047
    return biased - 1023 if biased else NOTHING


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _undoing(exponent: cython.int) -> cython.int:
    """Return the exponent of the scale that brings such a size into [1, 2), or 0 for a zero."""
    return -min(max(exponent, -WIDEST), WIDEST) if exponent > NOTHING // 4 else 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _power(exponent: cython.int) -> cython.double:
    bits: cython.ulonglong = cython.cast(cython.ulonglong, 1023 + exponent) << 52
    power: cython.double = 0.0
    memcpy(cython.address(power), cython.address(bits), 8)
    return power


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _find_exponents(
    count: cython.Py_ssize_t, values: cython.p_double, out: cython.p_int, finite: cython.p_int
) -> Wide:
    top: cython.int = 0
    for k in range(count):
        out[k] = _exponent(values[k])
        top = max(top, out[k])
    finite[0] = top < 1024


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _undo(count: cython.Py_ssize_t, exponents: cython.p_int, scale: cython.p_double) -> Wide:
    """Replace the exponents of sizes by those of the scales that undo them, and set the scales."""
    for k in range(count):
        exponents[k] = _undoing(exponents[k])
        scale[k] = _power(exponents[k])


@cython.final
@cython.cclass
class SaddleMatrix:
    """Entries are those of one triangle of H, then those of J. Repeated ones add up."""

    values = cython.declare(object, visibility="readonly")  # type: Any
    """Those off the diagonal."""
    diagonal = cython.declare(object, visibility="readonly")  # type: Any
    scale = cython.declare(object, visibility="readonly")  # type: Any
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
    _split: cython.Py_ssize_t
    _hessian_entries: cython.Py_ssize_t
    _finite: cython.int
    _row: cython.p_int
    _column: cython.p_int
    _source: cython.p_int  # of H's entries off the diagonal, and then of those on it
    _on_diagonal: cython.p_int
    _exponents: cython.p_int  # of the entries
    _tops: cython.p_int  # of each row's largest entry, without J' in those of the variables
    _units: cython.p_int  # of `scale`
    _halves: cython.p_int  # of the roots of the rows' diagonal entries
    _value: cython.p_double
    _own: cython.p_double
    _diagonal: cython.p_double
    _scale: cython.p_double
    _sums: cython.p_double  # for each row its residual, and the terms that cancel in it

    def __cinit__(self, hessian: Any, jacobian: Any, order_of: Any, floor: cython.double) -> None:
        """Take the two patterns, whose indices are checked already.

        `order_of(rows, columns, size)` orders the pivots. For `floor` see `backward_error`.
        """
        if not (isinstance(hessian, Pattern) and isinstance(jacobian, Pattern)):
            raise TypeError("Expected two patterns.")
        (m, n), square = jacobian.shape, hessian.shape
        if square != (n, n):
            raise IndexError(f"The Hessian must be {n} by {n}, not {square}.")
        size: cython.Py_ssize_t = n + m
        self._n, self._size, self._hessian_entries = n, size, hessian.count
        rows, columns = self._positions(hessian, jacobian)
        self._held += (rows, columns, new_integers(self._count + 3 * size), np.zeros(3 * size + 2))
        self._exponents, self._own = integers(self._held[3], 0), writable(self._held[4], 0)
        self._tops, self._sums = self._exponents + self._count, self._own + size
        self._units, self._halves = self._tops + size, self._tops + 2 * size
        self.values = np.zeros(self._count)
        self.diagonal, self.scale = np.zeros(size), np.zeros(size)
        self._value, self._diagonal = writable(self.values, 0), writable(self.diagonal, 0)
        self._scale = writable(self.scale, 0)
        self.ldl, self._floor = Ldl(rows, columns, order_of(rows, columns, size), n), floor
        self._factors = self.ldl.factors

    def __init__(self, hessian: Any, jacobian: Any, order_of: Any, floor: float):
        """The work is in `__cinit__`, which runs exactly once."""

    @cython.cfunc
    def _positions(self, hessian: Any, jacobian: Any) -> tuple:
        """Return the rows and columns of the entries off the diagonal, and note H's sources."""
        count: cython.Py_ssize_t = self._hessian_entries
        below: cython.Py_ssize_t = jacobian.count
        given = hessian.rows, hessian.columns, jacobian.rows, jacobian.columns
        row, column = integers(given[0], count), integers(given[1], count)
        lower_row, lower_column = integers(given[2], below), integers(given[3], below)
        for e in range(count):
            self._split += row[e] != column[e]
        self._count = self._split + below
        rows, columns = new_integers(self._count), new_integers(self._count)
        self._held = (new_integers(2 * count - self._split),)
        self._row, self._column = integers(rows, 0), integers(columns, 0)
        self._source = integers(self._held[0], 0)
        self._on_diagonal = self._source + count
        across: cython.Py_ssize_t = 0
        for e in range(count):
            if row[e] != column[e]:
                self._row[across], self._column[across], self._source[across] = row[e], column[e], e
                across += 1
            else:
                self._on_diagonal[e - across], self._source[self._split + e - across] = row[e], e
        for e in range(below):
            self._row[across + e] = self._n + lower_row[e]
            self._column[across + e] = lower_column[e]
        return rows, columns

    def load(self, hessian: Any, jacobian: Any) -> None:
        hessian, jacobian = as_doubles(hessian), as_doubles(jacobian)
        upper, split = readable(hessian, self._hessian_entries), self._split
        lower, value = readable(jacobian, self._count - split), self._value
        row, column, exponents, tops = self._row, self._column, self._exponents, self._tops
        state = release_gil(self._count)
        memset(self._own, 0, self._n * cython.sizeof(cython.double))
        for e in range(split):
            value[e] = upper[self._source[e]]
        for e in range(split, self._hessian_entries):
            self._own[self._on_diagonal[e - split]] += upper[self._source[e]]
        memcpy(value + split, lower, (self._count - split) * cython.sizeof(cython.double))
        _find_exponents(self._count, value, exponents, cython.address(self._finite))
        for i in range(self._size):
            tops[i] = NOTHING
        for e in range(self._count):
            tops[row[e]] = max(tops[row[e]], exponents[e])
        for e in range(split):
            tops[column[e]] = max(tops[column[e]], exponents[e])
        resume_gil(state)

    def times(self, v: Any) -> Any:
        """Multiply by [H J'; J 0]."""
        v, product = as_doubles(v), new_doubles(self._size)
        x, out = readable(v, self._size), writable(product, self._size)
        state = release_gil(self._count)
        for i in range(self._size):
            out[i] = self._own[i] * x[i]
        for e in range(self._count):
            i, j = self._row[e], self._column[e]
            out[i] += self._value[e] * x[j]
            out[j] += self._value[e] * x[i]
        resume_gil(state)
        return product

    def shift(self, added: Any) -> bool:
        """Set `diagonal` to H's plus this, and `scale` to suit. Say whether all is finite."""
        added = as_doubles(added)
        extra = readable(added, self._size)
        state = release_gil(self._count)
        n, size, tops, units = self._n, self._size, self._tops, self._units
        row, column, exponents = self._row, self._column, self._exponents
        finite: cython.int = 0
        for i in range(size):
            self._diagonal[i] = self._own[i] + extra[i]
        _find_exponents(size, self._diagonal, units, cython.address(finite))
        # Rows first, then variables, then rows again. An entry of H is shared by its two variables.
        for j in range(n):
            units[j] = max(units[j], tops[j]) >> 1
        for i in range(n, size):
            self._halves[i] = units[i] >> 1
            units[i] = max(units[i] >> 1, tops[i])
        _undo(size - n, units + n, self._scale + n)
        for e in range(self._split, self._count):
            units[column[e]] = max(units[column[e]], exponents[e] + units[row[e]])
        _undo(n, units, self._scale)
        self._scale_rows(self._scale, 0)
        resume_gil(state)
        return self._finite != 0 and finite != 0

    def factor(self, pivoting: Any, may_stop: bool = False) -> int:
        """Return the number of negative pivots, given the most growth, spare and row weight.

        If it `may_stop`, a count above m can leave no factors to solve with.
        """
        most_growth, spare, row_weight = pivoting
        weight: cython.double = row_weight
        scale = self.scale if weight == 1 else self.weighted_scale(weight)
        self.ldl.factor(self.values, self.diagonal, scale, most_growth, spare, may_stop)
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
        b, c = readable(first, size), readable(second, size)
        solutions = new_doubles(size), new_doubles(size)
        x, other = writable(solutions[0], size), writable(solutions[1], size)
        self._factors.claim(True)
        state = release_gil(self._count + 2.0 * self._factors.entries)
        memcpy(x, b, size * cython.sizeof(cython.double))
        memcpy(other, c, size * cython.sizeof(cython.double))
        self._factors.substitute_both(x, other, self._sums)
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
            solution = solution + self.ldl.solve(self.residual())
            x = readable(solution, self._size)
            state = release_gil(self._count)
            before, error = error, self._backward_error(x, b)
            resume_gil(state)
            if error < self.error:
                best, self.error = solution, error
        return best

    def weighted_scale(self, weight: cython.double) -> Any:
        """Return `scale`, with each row of J up to `weight` times larger if its diagonal allows."""
        weighted = self.scale.copy()
        self._scale_rows(writable(weighted, self._size), _exponent(weight))
        return weighted

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _scale_rows(self, scale: cython.p_double, gain: cython.int) -> cython.void:
        """Bring the largest scaled entry in each row of [J/2**gain diagonal] near 1."""
        row, column, exponents, units = self._row, self._column, self._exponents, self._units
        n, m = self._n, self._size - self._n
        memcpy(units + n, self._halves + n, m * cython.sizeof(cython.int))
        for e in range(self._split, self._count):
            units[row[e]] = max(units[row[e]], exponents[e] + units[column[e]] - gain)
        _undo(m, units + n, scale + n)

    def residual(self) -> Any:
        """Return that of the latest solve or `backward_error`."""
        out = new_doubles(self._size)
        residual = writable(out, self._size)
        for i in range(self._size):
            residual[i] = self._sums[2 * i]
        return out

    def backward_error(self, solution: Any, rhs: Any) -> float:
        """Return the residual's largest ratio to the terms that cancel in the same row.

        A row whose terms should all vanish holds only noise from the others. So each row is also
        granted `floor` times the largest scaled sum of terms off the diagonal.
        """
        solution, rhs = as_doubles(solution), as_doubles(rhs)
        return self._backward_error(readable(solution, self._size), readable(rhs, self._size))

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _backward_error(self, x: cython.p_double, b: cython.p_double) -> cython.double:
        scale, sums, diagonal = self._scale, self._sums, self._diagonal
        row, column, value = self._row, self._column, self._value
        for i in range(self._size):
            sums[2 * i], sums[2 * i + 1] = b[i] - diagonal[i] * x[i], 0.0
        for e in range(self._count):
            across, down = value[e] * x[column[e]], value[e] * x[row[e]]
            pair = sums + 2 * cython.cast(cython.Py_ssize_t, row[e])
            pair[0], pair[1] = pair[0] + -across, pair[1] + fabs(across)
            pair = sums + 2 * cython.cast(cython.Py_ssize_t, column[e])
            pair[0], pair[1] = pair[0] + -down, pair[1] + fabs(down)
        top = error = 0.0
        for i in range(self._size):
            top = max(top, sums[2 * i + 1] * scale[i])
        floor = self._floor * top
        for i in range(self._size):
            size = (sums[2 * i + 1] + fabs(b[i]) + fabs(diagonal[i] * x[i])) * scale[i] + floor
            if not fabs(sums[2 * i]) * scale[i] <= error * size:
                error = fabs(sums[2 * i]) * scale[i] / size
                if not error < INFINITY:
                    return INFINITY
        return error if top < INFINITY else INFINITY
