"""Values on their way between the user's problem and the reduced, scaled one."""

from typing import Any

import cython
from cython.cimports.libc.math import isfinite
from cython.cimports.libc.string import memcpy, memset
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

from meritlag.kernels.sparse import Pattern


@cython.cclass
class Selection:
    """Some of the `whole` entries of a vector."""

    _kept: object
    _indices: cython.p_int
    _count: cython.Py_ssize_t
    _whole: cython.Py_ssize_t

    def __cinit__(self, kept: Any, whole: cython.Py_ssize_t) -> None:
        self._kept, self._whole = checked_indices(kept, whole), whole
        self._count = length(self._kept)
        self._indices = integers(self._kept, self._count)

    def __init__(self, kept: Any, whole: int):
        """The work is in `__cinit__`, which runs exactly once."""

    def spread(self, values: Any, factors: Any, base: Any) -> Any:
        """Return `base`, or zeros for None, with values * factors in the kept places."""
        values, out = as_doubles(values), new_doubles(self._whole)
        source, by = readable(values, self._count), readable(factors, self._count)
        target, size = writable(out, self._whole), self._whole * cython.sizeof(cython.double)
        if base is None:
            memset(target, 0, size)
        else:
            memcpy(target, readable(base, self._whole), size)
        for k in range(self._count):
            target[self._indices[k]] = source[k] * by[k]
        return out

    def scaled(self, values: Any, factors: Any, common: cython.double) -> Any:
        """Return the kept values * factors * common, or None if one is too large to square."""
        values, out = self._checked(values), new_doubles(self._count)
        source, by = readable(values, self._whole), readable(factors, self._count)
        target, squares = writable(out, self._count), 0.0
        for k in range(self._count):
            target[k] = source[self._indices[k]] * by[k] * common
            squares += target[k] * target[k]
        return out if isfinite(squares) else None

    def scaled_entries(
        self, values: Any, pattern: Any, by_row: Any, by_column: Any
    ) -> tuple[Any, bool]:
        """Return the kept entries of a matrix, scaled on both sides, and whether all is finite."""
        if type(pattern) is not Pattern:
            raise TypeError("Expected a Pattern.")
        values, out = self._checked(values), new_doubles(self._count)
        rows, columns = integers(pattern.rows, self._count), integers(pattern.columns, self._count)
        left, right = readable(by_row, pattern.shape[0]), readable(by_column, pattern.shape[1])
        source, target, kept = readable(values, 0), writable(out, self._count), self._indices
        squares = 0.0
        state = release_gil(self._count)
        for k in range(self._count):
            target[k] = source[kept[k]] * left[rows[k]] * right[columns[k]]
            squares += target[k] * target[k]
        resume_gil(state)
        return out, isfinite(squares) != 0

    @cython.cfunc
    def _checked(self, values: Any) -> Any:
        values = as_doubles(values)
        if length(values) != self._whole:
            raise ValueError(f"Expected {self._whole} entries, but got {length(values)}.")
        return values
