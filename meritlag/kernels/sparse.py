"""Products with a sparse matrix whose pattern is fixed and whose values come with each call."""

from typing import Any

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.libc.string import memset
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    checked_indices,
    integers,
    length,
    new_doubles,
    readable,
    release_gil,
    resume_gil,
    writable,
)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _add_product(
    count: cython.Py_ssize_t,
    rows: cython.p_int,
    columns: cython.p_int,
    values: cython.p_double,
    v: cython.p_double,
    out: cython.p_double,
) -> cython.void:
    for k in range(count):
        out[rows[k]] += values[k] * v[columns[k]]


@cython.cclass
class Pattern:
    """The positions of a matrix's entries. Repeated positions add up.

    A vector may be longer than the matrix needs: its tail is left alone.
    """

    rows = cython.declare(object, visibility="readonly")  # type: Any
    columns = cython.declare(object, visibility="readonly")  # type: Any
    shape = cython.declare(tuple, visibility="readonly")  # type: tuple[int, int]
    count = cython.declare(cython.Py_ssize_t, visibility="readonly")  # type: int
    _indices: cython.p_int[2]
    _sizes: cython.Py_ssize_t[2]

    def __init__(self, rows: Any, columns: Any, shape: Any):
        height, width = shape
        if len(rows) != len(columns) or height < 0 or width < 0:
            raise ValueError("A pattern needs a column for each row, and a shape of at least 0.")
        rows, columns = checked_indices(rows, height), checked_indices(columns, width)
        self.rows, self.columns, self.shape = rows, columns, (height, width)
        self.count = length(rows)
        self._indices[0], self._sizes[0] = integers(rows, self.count), height
        self._indices[1], self._sizes[1] = integers(columns, self.count), width

    def __reduce__(self) -> Any:
        return Pattern, (self.rows, self.columns, self.shape)

    def __setstate__(self, state: Any) -> None:
        """Let a released pickle of a `Solver` open, which then discards its patterns."""

    @cython.cfunc
    def _add(self, side: cython.int, values: Any, v: Any, out: Any) -> Any:
        """Add the product to `out`, or to zeros. Side 1 takes the transpose."""
        size = self._sizes[side]
        if out is None:
            out = new_doubles(size)
            memset(writable(out, size), 0, size * cython.sizeof(cython.double))
        values, v = as_doubles(values), as_doubles(v)
        entries, factors = readable(values, self.count), readable(v, self._sizes[1 - side])
        sums = writable(out, size)
        state = release_gil(self.count)
        _add_product(
            self.count, self._indices[side], self._indices[1 - side], entries, factors, sums
        )
        resume_gil(state)
        return out

    def times(self, values: Any, v: Any) -> Any:
        return self._add(0, values, v, None)

    def transpose_times(self, values: Any, v: Any) -> Any:
        return self._add(1, values, v, None)

    def add_times(self, values: Any, v: Any, out: Any) -> None:
        self._add(0, values, v, out)

    def add_transpose_times(self, values: Any, v: Any, out: Any) -> None:
        self._add(1, values, v, out)

    @cython.cfunc
    def _norms(self, side: cython.int, values: Any) -> Any:
        values, out = as_doubles(values), new_doubles(self._sizes[side])
        entries, norms = readable(values, self.count), writable(out, 0)
        memset(norms, 0, self._sizes[side] * cython.sizeof(cython.double))
        lines = self._indices[side]
        for k in range(self.count):
            size = fabs(entries[k])
            norms[lines[k]] = max(norms[lines[k]], size) if size == size else size
        return out

    def row_norms(self, values: Any) -> Any:
        """Return the largest magnitude in each row, or NaN if the row holds one."""
        return self._norms(0, values)

    def column_norms(self, values: Any) -> Any:
        return self._norms(1, values)
