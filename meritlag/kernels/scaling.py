"""Values on their way between the user's problem and the reduced, scaled one."""

from typing import Any

import cython
import numpy as np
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

NO_SLOPES = np.zeros(0)


@cython.final
@cython.cclass
class Point:
    """The model's values and first derivatives at x."""

    x = cython.declare(object, visibility="readonly")  # type: Any
    f = cython.declare(object, visibility="readonly")  # type: float
    g = cython.declare(object, visibility="readonly")  # type: Any
    gradient = cython.declare(object, visibility="readonly")  # type: Any
    jacobian = cython.declare(object, visibility="readonly")  # type: Any

    def __init__(self, x: Any, f: Any, g: Any, gradient: Any, jacobian: Any):
        self.x, self.f, self.g, self.gradient, self.jacobian = x, f, g, gradient, jacobian

    def replaced(self, **fields: Any) -> Any:
        kept = {name: getattr(self, name) for name in ("x", "f", "g", "gradient", "jacobian")}
        return Point(**kept | fields)


@cython.final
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

    @cython.ccall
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

    @cython.ccall
    def scaled(self, values: Any, factors: Any, common: cython.double) -> Any:
        """Return the kept values * factors * common, or None if one is too large to square."""
        values, out = self._checked(values), new_doubles(self._count)
        source, by = readable(values, self._whole), readable(factors, self._count)
        target, squares = writable(out, self._count), 0.0
        for k in range(self._count):
            target[k] = source[self._indices[k]] * by[k] * common
            squares += target[k] * target[k]
        return out if isfinite(squares) else None

    @cython.cfunc
    def _checked(self, values: Any) -> Any:
        values = as_doubles(values)
        if length(values) != self._whole:
            raise ValueError(f"Expected {self._whole} entries, but got {length(values)}.")
        return values


@cython.final
@cython.cclass
class Entries:
    """Some of the `whole` entries of a matrix, which have this pattern."""

    _selection: Selection
    _held: tuple
    _rows: cython.p_int
    _columns: cython.p_int
    _height: cython.Py_ssize_t
    _width: cython.Py_ssize_t

    def __cinit__(self, kept: Any, whole: cython.Py_ssize_t, pattern: Any) -> None:
        if type(pattern) is not Pattern:
            raise TypeError("Expected a Pattern.")
        self._selection, self._held = Selection(kept, whole), (pattern.rows, pattern.columns)
        self._rows = integers(self._held[0], self._selection._count)
        self._columns = integers(self._held[1], self._selection._count)
        self._height, self._width = pattern.shape

    def __init__(self, kept: Any, whole: int, pattern: Any):
        """The work is in `__cinit__`, which runs exactly once."""

    @cython.ccall
    def scaled(self, values: Any, by_row: Any, by_column: Any) -> tuple:
        """Return the kept entries, scaled on both sides, and whether all is finite."""
        count, kept = self._selection._count, self._selection._indices
        rows, columns = self._rows, self._columns
        values, out = self._selection._checked(values), new_doubles(count)
        left, right = readable(by_row, self._height), readable(by_column, self._width)
        source, target, squares = readable(values, 0), writable(out, count), 0.0
        state = release_gil(count)
        for k in range(count):
            target[k] = source[kept[k]] * left[rows[k]] * right[columns[k]]
            squares += target[k] * target[k]
        resume_gil(state)
        return out, isfinite(squares) != 0


@cython.cclass
class ScaledProblem:
    """Calls the `problem` at points of the reduced, scaled one, and brings its answers there.

    A subclass sets the fields, and hears in `_failed` of each point where the model is undefined.
    """

    problem = cython.declare(object, visibility="public")  # type: Any
    reduction = cython.declare(object, visibility="public")  # type: Any
    objective_scale = cython.declare(cython.double, visibility="public")  # type: float
    row_scale = cython.declare(object, visibility="public")  # type: Any
    _unscale = cython.declare(object, visibility="public")  # type: Any
    _user_x = cython.declare(object, visibility="public")  # type: Any
    """Has the values of the fixed variables."""
    _variables: Selection
    _rows: Selection
    _jacobian: Entries
    _hessian: Entries
    _lacks_values: cython.bint

    def _failed(self, user_x: Any, error: Any) -> None:
        raise NotImplementedError

    @cython.cfunc
    def _spread(self, x: Any) -> Any:
        """Return x in the user's terms. The first call binds the reduction's selections."""
        if self._variables is None or self._rows is None or self._jacobian is None:
            self._variables = self.reduction.variable_selection
            self._rows = self.reduction.row_selection
            self._jacobian = self.reduction.jacobian_selection
            if self._variables is None or self._rows is None or self._jacobian is None:
                raise TypeError("The reduction lacks a selection.")
        return self._variables.spread(x, self._unscale, self._user_x)

    def user_x(self, x: Any) -> Any:
        return self._spread(x)

    def evaluate(self, x: Any) -> Point | None:
        """Return None where the model or its first derivatives are undefined."""
        user_x = self._spread(x)
        variables, rows, entries = self._variables, self._rows, self._jacobian
        try:
            values = self.problem.evaluate(user_x)
        except Exception as error:
            self._failed(user_x, error)
            return None
        f, g, gradient, jacobian = values
        if not (
            rows._whole == len(g)
            and variables._whole == len(gradient)
            and entries._selection._whole == len(jacobian)
        ):
            self.reduction.sparsity.check_first_order(values)
        scaled_f: cython.double = float(f) * self.objective_scale
        g = rows.scaled(g, self.row_scale, 1.0)
        gradient = variables.scaled(gradient, self._unscale, self.objective_scale)
        jacobian, finite = entries.scaled(jacobian, self.row_scale, self._unscale)
        if finite and g is not None and gradient is not None and isfinite(scaled_f):
            return Point(x, scaled_f, g, gradient, jacobian)
        self._failed(user_x, None)
        return None

    def trial(self, x: Any) -> Point | None:
        """Like `evaluate`, but without derivatives if the problem says that they are dear."""
        if self._lacks_values:
            return self.evaluate(x)
        user_x = self._spread(x)
        try:
            values = self.problem.values(user_x)
        except Exception as error:
            self._failed(user_x, error)
            return None
        if values is None:
            self._lacks_values = True
            return self.evaluate(x)
        self.reduction.sparsity.check_values(values)
        f: cython.double = float(values[0]) * self.objective_scale
        g = self._rows.scaled(values[1], self.row_scale, 1.0)
        if g is not None and isfinite(f):
            return Point(x, f, g, NO_SLOPES, NO_SLOPES)
        self._failed(user_x, None)
        return None

    def hessian(self, x: Any, weight: cython.double, lam: Any) -> tuple:
        """Return the entries of the Hessian of weight * f + lam'g, and whether all are defined.

        An undefined entry, as of x^1.5 at 0, counts as 0: the line search guards the step.
        """
        kept: Entries = self._hessian or self.reduction.hessian_selection
        if kept is None:
            raise TypeError("The reduction lacks a selection.")
        self._hessian = kept
        user_x = self._spread(x)
        weights = self._rows.spread(lam, self.row_scale, None)
        try:
            entries = self.problem.hessian(user_x, weight * self.objective_scale, weights)
        except Exception as error:
            self._failed(user_x, error)
            return np.zeros(kept._selection._count), False
        if len(entries) != kept._selection._whole:
            self.reduction.sparsity.check_hessian(entries)
        entries, finite = kept.scaled(entries, self._unscale, self._unscale)
        return entries if finite else np.where(np.isfinite(entries), entries, 0.0), finite
