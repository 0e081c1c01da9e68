"""The vector work of a Newton step on the barrier subproblem, with the slacks and z eliminated."""

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.libc.string import memcpy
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
from cython.cimports.meritlag.kernels.wide import Wide


@cython.final
@cython.cclass
class Step:
    """A Newton direction, with what a line search needs to know about it."""

    dw = cython.declare(object, visibility="readonly")  # type: Any
    dlam = cython.declare(object, visibility="readonly")  # type: Any
    dz = cython.declare(object, visibility="readonly")  # type: Any
    """Scaled so that z has made its own longest step when w has."""
    longest = cython.declare(cython.double, visibility="readonly")  # type: float
    """The step length that keeps a fraction of each gap."""
    dual_length = cython.declare(cython.double, visibility="readonly")  # type: float
    row_change = cython.declare(object, visibility="public")  # type: Any
    """A dw."""
    slope = cython.declare(cython.double, visibility="public")  # type: float
    """Of φ."""
    norm = cython.declare(cython.double, visibility="readonly")  # type: float
    relative_norm = cython.declare(cython.double, visibility="readonly")  # type: float
    """Of dw / (1 + |w|)."""
    shift = cython.declare(cython.double, visibility="readonly")  # type: float
    """δ."""
    gradient = cython.declare(object, visibility="readonly")  # type: Any
    """Of φ + λ'r, by w."""
    stiffness = cython.declare(object, visibility="readonly")  # type: Any
    """Σ + δ."""


@cython.final
@cython.cclass
class Condensed:
    """Binds an interior's sides, and with `diagonal` a state, κ and δ for the calls that follow.

    κ is a number or a vector.
    """

    stiffness = cython.declare(object, visibility="readonly")  # type: Any
    reach = cython.declare(cython.double, visibility="readonly")  # type: float
    """After `qualities`, the `relative_norm` of the step for μ = 0."""
    first_length = cython.declare(cython.double, visibility="readonly")  # type: float
    """And the shorter of the longest steps of w and z for the first share."""

    _state: Any
    _w: Any
    _z: Any
    _gap: Any
    _pull: Any
    _kappa: Any
    _sloped: Any  # the gradient for `_sloped_mu`, which a right side and its step share
    _sloped_mu: cython.double
    _shift: cython.double
    _arrays: tuple
    _index: cython.p_int
    _sign: cython.p_double
    _moves: cython.p_double
    _lower: cython.p_double
    _upper: cython.p_double
    _n: cython.Py_ssize_t
    _size: cython.Py_ssize_t
    _count: cython.Py_ssize_t

    def __cinit__(self, interior: Any) -> None:
        self._n, self._size = interior.n, interior.size
        if not 0 <= self._n <= self._size:
            raise ValueError("An interior needs between 0 and `size` variables.")
        index = checked_indices(interior.index, self._size)
        self._arrays = index, interior.sign, interior.moves, interior.lower, interior.upper
        self._count = length(index)
        self._index, self._sign = integers(index, 0), readable(self._arrays[1], self._count)
        self._moves = readable(self._arrays[2], self._size)
        self._lower = readable(self._arrays[3], self._size)
        self._upper = readable(self._arrays[4], self._size)

    def __init__(self, interior: Any):
        """The work is in `__cinit__`, which runs exactly once."""

    def diagonal(self, state: Any, kappa: Any, shift: cython.double, large: cython.double) -> Any:
        """Return the KKT matrix's diagonal, and set the stiffness Σ + δ/max(1, |w|/large)²."""
        n, size, count = self._n, self._size, self._count
        self._state, self._w, self._z, self._gap = state, state.w, state.z, state.gap
        out, self.stiffness = new_doubles(size), new_doubles(size)
        self._kappa, self._shift, self._pull, self._sloped = kappa, shift, state.pull, None
        diagonal, stiffness = writable(out, size), writable(self.stiffness, size)
        w, z, gap = readable(self._w, size), readable(self._z, count), readable(self._gap, count)
        each: cython.Py_ssize_t = not isinstance(kappa, float)
        common: cython.double = 0.0 if each else kappa
        yields = readable(kappa, size - n) if each else cython.address(common)
        for j in range(size):
            unit = max(1.0, fabs(w[j]) / large) if shift else 1.0
            stiffness[j] = 1 - self._moves[j] + (shift / (unit * unit) if shift else 0.0)
        for k in range(count):
            stiffness[self._index[k]] += z[k] / gap[k]
        for j in range(n):
            diagonal[j] = stiffness[j]
        for j in range(n, size):
            diagonal[j] = -yields[each * (j - n)] - self._moves[j] / stiffness[j]
        return out

    @cython.cfunc
    def _gradient(self, mu: cython.double) -> Any:
        """Return that of φ + λ'r, by w."""
        size, count, pulled = self._size, self._count, self._pull
        if not (mu and count):
            return pulled
        if self._sloped is not None and mu == self._sloped_mu:
            return self._sloped
        out, dampings = new_doubles(size), self._state.interior.damping
        gradient, damping = writable(out, size), readable(dampings, count)
        gap = readable(self._gap, count)
        memcpy(gradient, readable(pulled, size), size * cython.sizeof(cython.double))
        for k in range(count):
            gradient[self._index[k]] -= self._sign[k] * (mu / gap[k] - mu * damping[k])
        self._sloped, self._sloped_mu = out, mu
        return out

    @cython.cfunc
    def _corrected(self, slope: Any, second: Any) -> Any:
        """Return the gradient for which each gap·z aims lower by its `second`-order term."""
        if second is None:
            return slope
        out, size, count = new_doubles(self._size), self._size, self._count
        gradient, term = writable(out, size), readable(second, count)
        gap = readable(self._gap, count)
        memcpy(gradient, readable(slope, size), size * cython.sizeof(cython.double))
        for k in range(count):
            gradient[self._index[k]] += self._sign[k] * term[k] / gap[k]
        return out

    def second_order(self, affine: Any) -> Any:
        """Return d(gap)·dz for this (dx, dλ) for μ = 0."""
        count, primal = self._count, self.primal_step(affine, self._pull)
        out, dw = new_doubles(count), readable(primal, self._size)
        term, z, gap = writable(out, count), readable(self._z, count), readable(self._gap, count)
        for k in range(count):
            change = dw[self._index[k]] * self._sign[k]
            term[k] = -change * z[k] * (1 + change / gap[k])
        return out

    def right_side(self, mu: cython.double, rows: Any, second: Any = None) -> Any:
        n, size = self._n, self._size
        out, rows = new_doubles(size), as_doubles(rows)
        slope = self._corrected(self._gradient(mu), second)
        rhs, gradient = writable(out, size), readable(slope, size)
        r, stiffness = readable(rows, size - n), readable(self.stiffness, size)
        for j in range(n):
            rhs[j] = -gradient[j]
        for j in range(n, size):
            rhs[j] = -r[j - n] - self._moves[j] * gradient[j] / stiffness[j]
        return out

    @cython.ccall
    def primal_step(self, solution: Any, slope: Any) -> Any:
        """Return dw, given (dx, dλ) and the gradient."""
        n, size = self._n, self._size
        out, found = new_doubles(size), readable(solution, size)
        dw, gradient = writable(out, size), readable(slope, size)
        stiffness = readable(self.stiffness, size)
        for j in range(n):
            dw[j] = found[j]
        for j in range(n, size):
            dw[j] = self._moves[j] * (found[j] - gradient[j]) / stiffness[j]
        return out

    def step(
        self,
        solution: Any,
        mu: cython.double,
        rows: Any,
        least_fraction: cython.double,
        second: Any = None,
    ) -> Step:
        """Return the step that takes at most max(least_fraction, 1 − μ) off each gap and z."""
        n, size, count, m = self._n, self._size, self._count, self._size - self._n
        step: Step = Step.__new__(Step)
        step.gradient, step.stiffness, step.shift = self._gradient(mu), self.stiffness, self._shift
        step.dw = self.primal_step(solution, self._corrected(step.gradient, second))
        step.dz = new_doubles(count)
        step.dlam, step.row_change = new_doubles(m), new_doubles(m)
        rows, multipliers, kappa = as_doubles(rows), self._state.lam, self._kappa
        dw, dlam, dz = readable(step.dw, size), writable(step.dlam, m), writable(step.dz, count)
        row_change, gradient = writable(step.row_change, m), readable(step.gradient, size)
        found, r, lam = readable(solution, size), readable(rows, m), readable(multipliers, m)
        w, z, gap = readable(self._w, size), readable(self._z, count), readable(self._gap, count)
        each: cython.Py_ssize_t = not isinstance(kappa, float)
        common: cython.double = 0.0 if each else kappa
        yields = readable(kappa, m) if each else cython.address(common)
        term: cython.p_double = cython.NULL if second is None else readable(second, count)
        fraction: cython.double = max(least_fraction, 1 - mu)
        narrowing, fall, phi_slope, norm = fraction, fraction, 0.0, 0.0
        for k in range(count):
            per_gap = 1 / gap[k]
            widening = dw[self._index[k]] * self._sign[k] * per_gap
            dz[k] = (mu - term[k] if term else mu) * per_gap - z[k] - z[k] * widening
            narrowing, fall = max(narrowing, -widening), max(fall, -dz[k] / z[k])
        for k in range(count if fall != narrowing else 0):
            dz[k] *= narrowing / fall
        for j in range(size):
            phi_slope += gradient[j] * dw[j]
            norm = max(norm, fabs(dw[j]))
        for i in range(m):
            dlam[i] = found[n + i]
            row_change[i] = yields[each * i] * dlam[i] - r[i]
            phi_slope -= lam[i] * row_change[i]
        step.longest, step.dual_length = fraction / narrowing, fraction / fall
        step.slope, step.norm, step.relative_norm = phi_slope, norm, _relative_norm(size, dw, w)
        return step

    def moved(self, state: Any, step: Step, along: cython.double, z_along: cython.double) -> tuple:
        """Return w, λ and z along the step, and the nearest x within its bounds."""
        if step is None:
            raise TypeError("Expected a step.")
        n, size, count, m = self._n, self._size, self._count, self._size - self._n
        out = new_doubles(size), new_doubles(m), new_doubles(count), new_doubles(n)
        w = writable(out[0], size)
        _add(size, readable(state.w, size), along, readable(step.dw, size), w)
        _add(m, readable(state.lam, m), along, readable(step.dlam, m), writable(out[1], m))
        z, dz = readable(state.z, count), readable(step.dz, count)
        _add(count, z, z_along, dz, writable(out[2], count))
        x = writable(out[3], n)
        for j in range(n):
            x[j] = min(max(w[j], self._lower[j]), self._upper[j])
        return out

    def qualities(
        self,
        affine: Any,
        centred: Any,
        shares: Any,
        least_fraction: cython.double,
        second: Any = None,
    ) -> Any:
        """Return the linearised `squares` after the longest step for μ = share·mean(gap·z).

        `affine` and `centred` are (dx, dλ) for the shares 0 and 1, both with any `second` terms.
        """
        size, count, tries = self._size, self._count, length(shares)
        padded = (count + 7) // 8 * 8
        out, work = new_doubles(tries), new_doubles(3 * padded)
        quality, share = writable(out, tries), readable(shares, tries)
        # Single precision halves the time, and tells apart shares that differ by factors.
        first = cython.cast(cython.p_float, writable(work, 3 * padded))
        more, products, central = first + padded, first + 2 * padded, first + 3 * padded
        state, spent = self._state, first + 4 * padded
        term: cython.p_double = cython.NULL if second is None else readable(second, count)
        mean: cython.double = state.mean_product
        affine = self.primal_step(affine, self._corrected(self._pull, second))
        centred = self.primal_step(centred, self._corrected(self._gradient(mean), second))
        dw0, dw1, w = readable(affine, size), readable(centred, size), readable(self._w, size)
        z, gap = readable(self._z, count), readable(self._gap, count)
        primal: cython.double = state.row_squares
        dual: cython.double = state.dual_squares
        held, per_mean = release_gil(count * tries), 1 / mean
        self.reach = _relative_norm(size, dw0, w)
        for k in range(count):
            j, per_product = self._index[k], 1 / (gap[k] * z[k])
            per_gap = self._sign[k] * z[k] * per_product
            first[k], more[k] = dw0[j] * per_gap, (dw1[j] - dw0[j]) * per_gap
            products[k], central[k] = gap[k] * z[k] * per_mean, mean * per_product
            spent[k] = 1 + term[k] * per_product if term else 1.0
        for k in range(count, padded):
            first[k] = more[k] = products[k] = central[k] = spent[k] = 0.0
        found = cython.declare(cython.double[3])
        for t in range(tries):
            fraction: cython.float = max(least_fraction, 1 - share[t] * mean)
            _try_share(padded, count, first, share[t], fraction, found)
            a, b, squares = found[0], found[1], found[2]
            self.first_length = self.first_length if t else min(a, b)
            linear = (1.0 - a) * (1.0 - a) * primal + (1.0 - b) * (1.0 - b) * dual
            quality[t] = linear + mean * mean * squares / count if squares < INFINITY else INFINITY
        resume_gil(held)
        return out


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add(
    size: cython.Py_ssize_t,
    v: cython.p_double,
    times: cython.double,
    d: cython.p_double,
    out: cython.p_double,
) -> cython.void:
    for k in range(size):
        out[k] = v[k] + times * d[k]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _relative_norm(
    size: cython.Py_ssize_t, dw: cython.p_double, w: cython.p_double
) -> cython.double:
    worst = 0.0
    for j in range(size):
        if fabs(dw[j]) > worst * (1 + fabs(w[j])):  # few need the division
            worst = fabs(dw[j]) / (1 + fabs(w[j]))
    return worst


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _bits(value: cython.float) -> cython.int:
    """Positive numbers keep their order as integers, and a maximum of those vectorises."""
    bits: cython.int = 0
    memcpy(cython.address(bits), cython.address(value), 4)
    return bits


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _longest(
    padded: cython.Py_ssize_t,
    count: cython.Py_ssize_t,
    first: cython.p_float,
    share: cython.float,
    fraction: cython.float,
) -> tuple[cython.float, cython.float]:
    """Return the lengths that take at most this fraction off each gap, and off each z."""
    more, central, spent = first + padded, first + 3 * padded, first + 4 * padded
    narrowing = fall = _bits(fraction)
    for k in range(count):
        widening: cython.float = first[k] + share * more[k]
        narrowing = max(narrowing, _bits(-widening))
        fall = max(fall, _bits(spent[k] + widening - share * central[k]))
    worst = cython.declare(cython.float[2])
    found = cython.declare(cython.int[2], [narrowing, fall])
    memcpy(worst, found, 8)
    return fraction / worst[0], fraction / worst[1]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _squares(
    padded: cython.Py_ssize_t,
    first: cython.p_float,
    share: cython.float,
    a: cython.float,
    b: cython.float,
) -> cython.double:
    """Return the sum of the squares of gap·z/mean after steps of these lengths, in eight lanes."""
    more, products, central = first + padded, first + 2 * padded, first + 3 * padded
    spent = first + 4 * padded
    sums = cython.declare(cython.float[8], [0, 0, 0, 0, 0, 0, 0, 0])
    one: cython.float = 1.0
    lane: cython.Py_ssize_t
    for block in range(padded // 8):
        for lane in range(8):
            k = 8 * block + lane
            widening: cython.float = first[k] + share * more[k]
            rise: cython.float = share * central[k] - spent[k] - widening
            product: cython.float = products[k] * (one + a * widening) * (one + b * rise)
            sums[lane] += product * product
    return sums[0] + sums[1] + sums[2] + sums[3] + sums[4] + sums[5] + sums[6] + sums[7]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _try_share(
    padded: cython.Py_ssize_t,
    count: cython.Py_ssize_t,
    first: cython.p_float,
    share: cython.float,
    fraction: cython.float,
    out: cython.p_double,
) -> Wide:
    """Write the two longest lengths, and the squares after them."""
    a, b = _longest(padded, count, first, share, fraction)
    out[0], out[1], out[2] = a, b, _squares(padded, first, share, a, b)


def between(first: Any, second: Any, share: cython.double) -> Any:
    """Return first + share·(second − first)."""
    size = length(first)
    out, a, b = new_doubles(size), readable(first, size), readable(second, size)
    mixed = writable(out, size)
    for k in range(size):
        mixed[k] = a[k] + share * (b[k] - a[k])
    return out
