"""The KKT residuals of a point, in the user's units and against their own terms."""

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, fabs, isfinite
from cython.cimports.libc.string import memset
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    integers,
    new_doubles,
    readable,
    release_gil,
    resume_gil,
    writable,
)

from meritlag.kernels.sparse import Pattern

TINY = cython.declare(cython.double, 1e-300)


@cython.cclass
class Terms:
    """The terms that cancel in each of c = (x, g) and in each entry of ∇L.

    `size` has the typical sizes of c. `change` is None, or holds the absolute changes of g, ∇f and
    J over a short move. All is in the scaled problem, and `rounding` is a relative error, with
    the multiple of its typical size up to which it applies to the terms of an entry of c.
    """

    _held: tuple
    _n: cython.Py_ssize_t
    _m: cython.Py_ssize_t
    _count: cython.Py_ssize_t
    _rounding: cython.double
    _largest: cython.double
    _rows: cython.p_int
    _columns: cython.p_int
    _jacobian: cython.p_double
    _gradient: cython.p_double
    _y: cython.p_double
    _size: cython.p_double
    _lower: cython.p_double
    _upper: cython.p_double
    _scale: cython.p_double
    _value: cython.p_double
    _terms: cython.p_double
    _reach: cython.p_double
    _share: cython.p_double
    _dual: cython.p_double
    _forces: cython.p_double
    _drift: cython.p_double
    least_worth = cython.declare(cython.double, visibility="readonly")  # type: float
    most_worth = cython.declare(cython.double, visibility="readonly")  # type: float
    """Of (|∇f| + its change)·size, over the variables for which that is not 0."""
    force = cython.declare(cython.double, visibility="readonly")  # type: float
    """The larger of ‖∇f‖∞ and the mean of |y|, with x and g in the user's units."""

    def __cinit__(
        self, model: Any, point: Any, g: Any, y: Any, size: Any, change: Any, rounding: tuple
    ) -> None:
        pattern = model.jacobian
        if type(pattern) is not Pattern:
            raise TypeError("Expected a Pattern.")
        m: cython.Py_ssize_t = pattern.shape[0]
        n: cython.Py_ssize_t = pattern.shape[1]
        count: cython.Py_ssize_t = pattern.count
        self._n, self._m, self._count = n, m, count
        self._rounding, self._largest = rounding
        y, work = as_doubles(y), new_doubles(7 * n + 4 * m)
        limits = model.lower, model.upper, model.scale
        self._held = pattern.rows, pattern.columns, point.jacobian, point.gradient
        self._held += (y, size, limits, work)
        self._rows, self._columns = integers(self._held[0], count), integers(self._held[1], count)
        self._jacobian, self._gradient = readable(self._held[2], count), readable(self._held[3], n)
        self._y, self._size = readable(y, n + m), readable(size, n + m)
        self._lower, self._upper = readable(limits[0], n + m), readable(limits[1], n + m)
        self._scale, self._value = readable(limits[2], n + m), writable(work, 7 * n + 4 * m)
        memset(self._value, 0, (7 * n + 4 * m) * cython.sizeof(cython.double))
        self._terms, self._reach = self._value + (n + m), self._value + 2 * (n + m)
        self._share, self._dual = self._value + 3 * (n + m), self._value + 4 * (n + m)
        self._forces, self._drift = self._dual + n, self._dual + 2 * n
        x, rows = readable(point.x, n), readable(g, m)
        state = release_gil(count)
        self._sum_terms(x, rows)
        resume_gil(state)
        if change is not None:
            by_g, by_f = readable(change[0], m), readable(change[1], n)
            self._add_changes(by_g, by_f, readable(change[2], count))
        else:
            self._weigh(self._drift)

    def __init__(
        self, model: Any, point: Any, g: Any, y: Any, size: Any, change: Any, rounding: tuple
    ):
        """The work is in `__cinit__`, which runs exactly once."""

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _sum_terms(self, x: cython.p_double, g: cython.p_double) -> cython.void:
        n, y, steepest, mean = self._n, self._y, 0.0, 0.0
        for k in range(n + self._m):
            self._value[k] = x[k] if k < n else g[k - n]
            self._terms[k] = fabs(self._value[k])
            mean += fabs(y[k]) * self._scale[k]
        for j in range(n):
            self._dual[j] = self._gradient[j] + y[j]
            self._forces[j] = fabs(self._gradient[j]) + fabs(y[j])
            self._reach[j] = max(self._size[j], fabs(x[j]))
            steepest = max(steepest, fabs(self._gradient[j]) * self._scale[j])
        for k in range(self._count):
            i, j, slope = n + self._rows[k], self._columns[k], self._jacobian[k]
            self._terms[i] += fabs(slope * x[j])
            self._reach[i] += fabs(slope) * self._reach[j]
            self._dual[j] += slope * y[i]
            self._forces[j] += fabs(slope * y[i])
        for i in range(n, n + self._m):
            self._reach[i] += self._terms[i] + TINY
        self.force = max(mean / max(1, n + self._m), steepest)

    @cython.cfunc
    @cython.exceptval(check=False)
    def _add_changes(
        self, by_g: cython.p_double, by_f: cython.p_double, by_j: cython.p_double
    ) -> cython.void:
        n = self._n
        self._weigh(by_f)
        for i in range(self._m):
            self._reach[n + i] += by_g[i]
        for j in range(n):
            self._drift[j] = by_f[j]
        for k in range(self._count):
            self._drift[self._columns[k]] += by_j[k] * fabs(self._y[n + self._rows[k]])

    @cython.cfunc
    @cython.exceptval(check=False)
    def _weigh(self, by_f: cython.p_double) -> cython.void:
        self.least_worth, self.most_worth = INFINITY, 0.0
        for j in range(self._n):
            worth = (fabs(self._gradient[j]) + by_f[j]) * self._reach[j]
            if worth:
                self.least_worth = min(self.least_worth, worth)
                self.most_worth = max(self.most_worth, worth)

    @cython.cfunc
    @cython.inline
    @cython.final
    @cython.exceptval(check=False)
    def _noise(self, k: cython.Py_ssize_t) -> cython.double:
        return self._rounding * min(self._terms[k], self._largest * self._size[k])

    def violations(self, floor: cython.double) -> tuple[float, float, float]:
        """Return the worst excess beyond rounding: in the user's units, over max(1, |c|) in them,
        and over the terms plus floor·reach, where the reach is what the variables' sizes move."""
        absolute, relative, own = 0.0, 0.0, 0.0
        for k in range(self._n + self._m):
            value = self._value[k]
            excess = max(self._lower[k] - value, value - self._upper[k])
            excess -= self._noise(k)
            if excess > 0:
                absolute = max(absolute, excess / self._scale[k])
                relative = max(relative, excess / max(fabs(value), self._scale[k]))
                own = max(own, excess / (self._terms[k] + floor * self._reach[k]))
        return absolute, relative, own

    def stationarity(
        self, least: cython.double, most: cython.double, limit: cython.double, noise: cython.double
    ) -> tuple[float, float, float]:
        """Return ‖∇L‖∞ for x in the user's units; the same beyond rounding, to which noise·drift
        adds; and that over each entry's forces.

        The forces gain a floor: their drift, with floor·size kept between `least` and `most`.
        They count only up to a forces·size of `limit`. The rounding of the rest may hide a slope,
        and so counts as one.
        """
        absolute, excess, own, total = 0.0, 0.0, 0.0, 0.0
        for j in range(self._n):
            slope, size = fabs(self._dual[j]), self._reach[j]
            absolute, total = max(absolute, slope * self._scale[j]), total + slope
            forces = min(self._forces[j], limit / size)
            slope -= self._rounding * (2 * forces - self._forces[j] + noise * self._drift[j])
            floor = min(most, max(least, self._drift[j] * size)) / size
            self._share[j] = 1 / (forces + floor + TINY)
            excess, own = max(excess, slope * self._scale[j]), max(own, slope * self._share[j])
        if not isfinite(total):
            absolute = excess = own = INFINITY
        return absolute, excess, own

    def complementarity(
        self, loose: Any, force: cython.double, unit: cython.double
    ) -> tuple[float, float, float]:
        """After `stationarity`, return three measures of |loose|·gap, with the gap on y's side.

        With a gap of at most max(1, |c|) in the user's units: the product; the same with a relative
        gap, over max(force, |loose|/unit); and the gap over the reach, at most 1, times the largest
        share that `loose` has in the forces of a variable.
        """
        n, loose = self._n, as_doubles(loose)
        pull, share = readable(loose, n + self._m), self._share
        for k in range(self._count):
            i = n + self._rows[k]
            share[i] = max(share[i], fabs(self._jacobian[k]) * share[self._columns[k]])
        absolute, relative, own = 0.0, 0.0, 0.0
        for k in range(n + self._m):
            if pull[k] and self._lower[k] < self._upper[k]:
                value, strength = self._value[k], fabs(pull[k])
                nearest = min(max(value, self._lower[k]), self._upper[k])
                gap = self._upper[k] - nearest if self._y[k] > 0 else nearest - self._lower[k]
                gap, size = gap - self._noise(k), max(fabs(value), self._scale[k])
                own = max(own, strength * share[k] * min(1.0, gap / self._reach[k]))
                absolute = max(absolute, strength * min(gap, size))
                strength *= self._scale[k]
                relative = max(
                    relative, strength * min(1.0, gap / size) / max(force, strength / unit)
                )
        return absolute, relative, own
