"""An iterate of the barrier subproblem, with all its residuals from one pass."""

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, fabs, log, sqrt
from cython.cimports.meritlag.kernels.buffers import (
    as_doubles,
    checked_indices,
    integers,
    length,
    new_doubles,
    new_integers,
    readable,
    writable,
)

EPSILON = cython.declare(cython.double, 2.0**-52)
SMALLEST_GAP = cython.declare(cython.double, 1e-100)


def find_sides(lower: Any, upper: Any) -> tuple[Any, Any, Any, Any, Any]:
    """Return the index, sign and limit of each finite side of a range, the lower ones first.

    Then come 1 for each side that has no opposite, and 1 for each entry that is a range.
    """
    size = length(lower)
    low, high = readable(lower, size), readable(upper, size)
    ranges, count = new_doubles(size), cython.cast(cython.Py_ssize_t, 0)
    ranged = writable(ranges, size)
    for i in range(size):
        ranged[i] = low[i] < high[i]
        if ranged[i]:
            count += (low[i] > -INFINITY) + (high[i] < INFINITY)
    indices = new_integers(count)
    signs, limits, lonely = new_doubles(count), new_doubles(count), new_doubles(count)
    index, sign = integers(indices, count), writable(signs, count)
    limit, alone = writable(limits, count), writable(lonely, count)
    k: cython.Py_ssize_t = 0
    way: cython.int
    for way in range(2):
        own, other = high if way else low, low if way else high
        for i in range(size):
            if ranged[i] and fabs(own[i]) < INFINITY:
                index[k], sign[k], limit[k] = cython.cast(cython.int, i), 1 - 2 * way, own[i]
                alone[k] = fabs(other[i]) == INFINITY
                k += 1
    return checked_indices(indices, size), signs, limits, lonely, ranges


def inside(v: Any, lower: Any, upper: Any, push: cython.double, fraction: cython.double) -> Any:
    """Return v, at least min(push·max(1, |limit|), fraction·width) away from each finite limit."""
    v = as_doubles(v)
    size = length(v)
    out, given = new_doubles(size), readable(v, size)
    low, high, moved = readable(lower, size), readable(upper, size), writable(out, size)
    for k in range(size):
        value, share = given[k], fraction * (high[k] - low[k])
        if low[k] > -INFINITY:
            value = max(value, low[k] + min(push * max(1.0, fabs(low[k])), share))
        if high[k] < INFINITY:
            value = min(value, high[k] - min(push * max(1.0, fabs(high[k])), share))
        moved[k] = value
    return out


def moved_out(limits: Any, signs: Any, room: cython.double) -> Any:
    """Return each side's limit, room·max(1, |limit|) further out."""
    count = length(limits)
    out, limit, sign = new_doubles(count), readable(limits, count), readable(signs, count)
    moved = writable(out, count)
    for k in range(count):
        moved[k] = limit[k] - room * sign[k] * max(1.0, fabs(limit[k]))
    return out


def least_contrast(state: Any) -> float:
    """Return the least factor between the gap and the z of a side."""
    gaps, forces, least = state.gap, state.z, INFINITY
    gap, z = readable(gaps, 0), readable(forces, length(gaps))
    for k in range(length(gaps)):
        least = min(least, max(z[k], gap[k]) / min(z[k], gap[k]))
    return least


def leaning_sides(interior: Any, ratios: Any) -> Any:
    """Hold each entry of w at that limit whose ratio is the larger, if it is above 1."""
    sides: Sides = interior.sides
    if sides is None:
        raise TypeError("The interior has no sides.")
    out, signs, moving = new_doubles(sides._size), interior.sign, interior.moves
    ratio, sign = readable(ratios, sides._count), readable(signs, sides._count)
    side, moves = writable(out, sides._size), readable(moving, sides._size)
    for j in range(sides._size):
        side[j] = 0.0
    for k in range(sides._count):
        side[sides._index[k]] -= sign[k] * ratio[k] if ratio[k] > 1 else 0.0
    for j in range(sides._size):
        side[j] = 1 - moves[j] + (1.0 if side[j] > 0 else -1.0 if side[j] < 0 else 0.0)
    return out


@cython.cclass
class Sides:
    """Binds the indices of the sides of w = (x, s), for `Residuals`."""

    index = cython.declare(object, visibility="readonly")  # type: Any
    _index: cython.p_int
    _n: cython.Py_ssize_t
    _size: cython.Py_ssize_t
    _count: cython.Py_ssize_t

    def __cinit__(self, index: Any, n: cython.Py_ssize_t, m: cython.Py_ssize_t) -> None:
        if n < 0 or m < 0:
            raise ValueError("Sizes must be at least 0.")
        self.index, self._n, self._size = checked_indices(index, n + m), n, n + m
        self._count = length(self.index)
        self._index = integers(self.index, self._count)

    def __init__(self, index: Any, n: int, m: int):
        """The work is in `__cinit__`, which runs exactly once."""


@cython.cclass
class Residuals:
    """(w, λ, z) with gap = sign·(w[index] − limit), r = g − s and ∇L.

    Where w is beyond the point's x, f and g are extended linearly. A point without derivatives
    gives the primal quantities alone.
    """

    interior = cython.declare(object, visibility="readonly")  # type: Any
    point = cython.declare(object, visibility="readonly")  # type: Any
    w = cython.declare(object, visibility="readonly")  # type: Any
    lam = cython.declare(object, visibility="readonly")  # type: Any
    z = cython.declare(object, visibility="readonly")  # type: Any
    gap = cython.declare(object, visibility="readonly")  # type: Any
    r = cython.declare(object, visibility="readonly")  # type: Any
    pull = cython.declare(object, visibility="readonly")  # type: Any
    """∇f + A'λ, with A = [J, −I]."""
    dual = cython.declare(object, visibility="readonly")  # type: Any
    """∇L."""
    f = cython.declare(cython.double, visibility="readonly")  # type: float
    barrier = cython.declare(cython.double, visibility="readonly")  # type: float
    """The term that μ weighs in φ: Σ damping·gap − log gap."""
    theta = cython.declare(cython.double, visibility="readonly")  # type: float
    """‖r‖₁."""
    inf_pr = cython.declare(cython.double, visibility="readonly")  # type: float
    inf_du = cython.declare(cython.double, visibility="readonly")  # type: float
    dual_scale = cython.declare(cython.double, visibility="readonly")  # type: float
    """The root mean square of λ and z over the interior's `force_unit`, or 1 if that is more."""
    least_product = cython.declare(cython.double, visibility="readonly")  # type: float
    mean_product = cython.declare(cython.double, visibility="readonly")  # type: float
    most_product = cython.declare(cython.double, visibility="readonly")  # type: float
    """Of gap·z."""
    row_squares = cython.declare(cython.double, visibility="readonly")  # type: float
    dual_squares = cython.declare(cython.double, visibility="readonly")  # type: float
    """The mean squares of r and of ∇L."""
    squares = cython.declare(cython.double, visibility="readonly")  # type: float
    """The sum of those two and of the mean square of gap·z."""

    def __init__(self, interior: Any, point: Any, w: Any, lam: Any, z: Any):
        sides: Sides = interior.sides
        if sides is None:
            raise TypeError("The interior has no sides.")
        self.interior, self.point, self.w, self.lam, self.z = interior, point, w, lam, z
        self._measure_gaps(sides)
        gradient = point.gradient
        row_squares = self._measure_rows(sides, gradient)
        if length(gradient) == sides._n:
            self._measure_forces(sides, gradient, row_squares)

    @cython.cfunc
    def _measure_gaps(self, sides: Sides) -> None:
        count, interior = sides._count, self.interior
        self.gap = new_doubles(count)
        w, z, gap = readable(self.w, sides._size), readable(self.z, count), writable(self.gap, 0)
        sign, limit = readable(interior.sign, count), readable(interior.limit, count)
        damping = readable(interior.damping, count)
        barrier, factors, least, most, total, squares = 0.0, 1.0, INFINITY, -INFINITY, 0.0, 0.0
        for k in range(count):
            least_gap = EPSILON * fabs(limit[k]) + SMALLEST_GAP
            gap[k] = max((w[sides._index[k]] - limit[k]) * sign[k], least_gap)
            barrier += damping[k] * gap[k]
            factors *= gap[k]
            if not 1e-150 < factors < 1e150:  # one logarithm serves many gaps
                barrier, factors = barrier - log(factors), 1.0
            product = gap[k] * z[k]
            least, most = min(least, product), max(most, product)
            total, squares = total + product, squares + product * product
        self.barrier, self.least_product, self.most_product = barrier - log(factors), least, most
        self.mean_product, self.squares = total / max(count, 1), squares / max(count, 1)

    @cython.cfunc
    @cython.exceptval(check=True)
    def _measure_rows(self, sides: Sides, slopes: Any) -> cython.double:
        n, m, point = sides._n, sides._size - sides._n, self.point
        self.r, self.f = new_doubles(m), point.f
        w, x, g = readable(self.w, n + m), readable(point.x, n), readable(point.g, m)
        r = writable(self.r, m)
        for i in range(m):
            r[i] = g[i] - w[n + i]
        outside: cython.bint = False
        for j in range(n):
            outside |= w[j] != x[j]
        if outside and length(slopes) == n:
            extension = new_doubles(n)
            beyond, gradient = writable(extension, n), readable(slopes, n)
            for j in range(n):
                beyond[j] = w[j] - x[j]
                self.f += gradient[j] * beyond[j]
            self.interior.jacobian.add_times(point.jacobian, extension, self.r)
        total, worst, squares = 0.0, 0.0, 0.0
        for i in range(m):
            total, worst, squares = (
                total + fabs(r[i]),
                max(worst, fabs(r[i])),
                squares + r[i] * r[i],
            )
        self.theta, self.inf_pr = total, worst if total == total else total
        return squares / max(m, 1)

    @cython.cfunc
    def _measure_forces(self, sides: Sides, slopes: Any, row_squares: cython.double) -> None:
        n, size, count, interior = sides._n, sides._size, sides._count, self.interior
        self.pull, self.dual = new_doubles(size), new_doubles(size)
        pull, dual = writable(self.pull, size), writable(self.dual, size)
        gradient, lam = readable(slopes, n), readable(self.lam, size - n)
        z, sign = readable(self.z, count), readable(interior.sign, count)
        moves = readable(interior.moves, size)
        weight: cython.double = interior.weight
        unit: cython.double = interior.force_unit
        forces, worst, squares = 0.0, 0.0, 0.0
        for j in range(n):
            pull[j] = weight * gradient[j]
        for i in range(size - n):
            pull[n + i] = -lam[i] * moves[n + i]
            forces += lam[i] * lam[i]
        if size > n:
            interior.jacobian.add_transpose_times(self.point.jacobian, self.lam, self.pull)
        for j in range(size):
            dual[j] = pull[j]
        for k in range(count):
            dual[sides._index[k]] -= sign[k] * z[k]
            forces += z[k] * z[k]
        for j in range(size):
            worst, squares = max(worst, fabs(dual[j])), squares + dual[j] * dual[j]
        self.inf_du = worst if squares == squares else INFINITY
        self.dual_scale = max(1.0, sqrt(forces / max(1, size - n + count)) / unit)
        self.row_squares, self.dual_squares = row_squares, squares / max(size, 1)
        self.squares += row_squares + squares / max(size, 1)

    def multipliers(self) -> Any:
        """Return those of the variables' bounds, then those of the rows."""
        size, m = length(self.dual), length(self.r)
        out, dual, pull = new_doubles(size), readable(self.dual, size), readable(self.pull, size)
        y, lam = writable(out, m), readable(self.lam, m)
        for j in range(size - m):
            y[j] = dual[j] - pull[j]
        for i in range(m):
            y[size - m + i] = lam[i]
        return out

    @cython.ccall
    def dual_error(self, mu: cython.double) -> cython.double:
        """Return the worse of the dual residual and the distance of gap·z from μ."""
        return max(self.inf_du, self.most_product - mu, mu - self.least_product) / self.dual_scale

    def error(self, mu: cython.double) -> float:
        """Return the error of the barrier subproblem or, for μ = 0, of the problem itself."""
        return max(self.inf_pr, self.dual_error(mu))
