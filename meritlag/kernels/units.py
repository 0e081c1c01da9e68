"""The sweeps of a robust least-squares fit of logarithmic units to a sparse matrix."""

from typing import Any

import cython
from cython.cimports.libc.float import DBL_MIN
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.libc.string import memcpy, memset
from cython.cimports.meritlag.kernels.buffers import (
    integers,
    new_doubles,
    new_integers,
    readable,
    release_gil,
    resume_gil,
    writable,
)

from meritlag.kernels.sparse import Pattern

# Each node has three facts of its own: its value and its two limits.
FACTS = cython.declare(cython.Py_ssize_t, 3)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _log2(size: cython.double) -> cython.double:
    """Interpolate linearly between powers of two, which is what the bits of a double do."""
    bits: cython.longlong = 0
    memcpy(cython.address(bits), cython.address(size), 8)
    return bits / 4503599627370496.0 - 1023.0


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _steeper(
    count: cython.Py_ssize_t, a: cython.p_double, b: cython.p_double, out: cython.p_double
) -> cython.void:
    for k in range(count):
        out[k] = max(fabs(a[k]), fabs(b[k]))


@cython.cclass
class UnitFit:
    """The nodes are the variables, the rows and f, each with the logarithm u of its unit.

    A slope a of node i in variable j is the fact u[i] − u[j] = log2|a|.
    """

    _arrays: tuple
    _n: cython.Py_ssize_t
    _nodes: cython.Py_ssize_t
    _count: cython.Py_ssize_t
    _heads: cython.p_int
    _tails: cython.p_int
    _starts: cython.p_int  # of the slopes of each row, and of f
    _slopes: cython.p_double
    _weights: cython.p_double
    _facts: cython.p_double
    _trust: cython.p_double
    _u: cython.p_double
    _known: cython.p_double
    _sums: cython.p_double
    _totals: cython.p_double
    _own: cython.p_double

    def __cinit__(
        self, pattern: Any, point: Any, near: Any, lower: Any, upper: Any, trust: Any
    ) -> None:
        """Take x, f and g from `point`, and the larger of each slope there and at `near`.

        `trust` has the weights of a variable's value and bounds, of a row's value and limits, and
        the share of its terms below which a row's value is no fact. Neither is a lower bound below
        that share of the upper one, which stands for 0, nor a value within `trust[5]` times it.
        Nor is a slope whose share of its row's terms is below `trust[6]` of the variable's best.
        """
        if type(pattern) is not Pattern:
            raise TypeError("Expected a Pattern.")
        m: cython.Py_ssize_t = pattern.shape[0]
        n: cython.Py_ssize_t = pattern.shape[1]
        entries: cython.Py_ssize_t = pattern.count
        nodes, most = n + m + 1, entries + n
        self._n, self._nodes = n, nodes
        self._arrays = (
            new_integers(2 * most + m + 3),
            new_doubles(2 * most),
            new_doubles(11 * nodes),
        )
        self._heads = integers(self._arrays[0], 2 * most)
        self._slopes = writable(self._arrays[1], 2 * most)
        self._tails, self._weights = self._heads + most, self._slopes + most
        self._u = writable(self._arrays[2], 11 * nodes)
        memset(self._u, 0, 11 * nodes * cython.sizeof(cython.double))
        self._known, self._sums = self._u + nodes, self._u + 2 * nodes
        self._totals, self._own = self._u + 3 * nodes, self._u + 4 * nodes
        self._facts, self._trust = self._u + 5 * nodes, self._u + 8 * nodes

        rows, columns = integers(pattern.rows, entries), integers(pattern.columns, entries)
        x, g = readable(point.x, n), readable(point.g, m)
        f: cython.double = point.f
        jacobian, gradient = self._weights, self._weights + entries  # until `relax` sets those
        _steeper(
            entries, readable(point.jacobian, entries), readable(near.jacobian, entries), jacobian
        )
        _steeper(n, readable(point.gradient, n), readable(near.gradient, n), gradient)
        low, high, weight = readable(lower, n + m), readable(upper, n + m), readable(trust, 7)
        terms, state = self._sums, release_gil(entries)
        # A variable's greatest share of the terms of a row that it is not alone in.
        share = self._own
        for k in range(entries):
            terms[n + rows[k]] += fabs(jacobian[k] * x[columns[k]])
        for k in range(entries):
            term = fabs(jacobian[k] * x[columns[k]])
            if 0 < term < (1 - weight[6]) * terms[n + rows[k]]:
                share[columns[k]] = max(share[columns[k]], term / terms[n + rows[k]])
        starts = self._starts = self._tails + most
        for k in range(entries):
            least = weight[6] * share[columns[k]] * terms[n + rows[k]]
            if fabs(jacobian[k] * x[columns[k]]) < least:
                jacobian[k] = 0.0
            starts[rows[k] + 2] += 0 < jacobian[k] < INFINITY
        for i in range(m):
            starts[i + 2] += starts[i + 1]
        for k in range(entries):
            self._add_slope(rows[k], columns[k], jacobian[k])
        objective_terms = 0.0
        for j in range(n):
            self._add_slope(m, j, gradient[j])
            objective_terms += fabs(gradient[j] * x[j])
        terms[n + m], self._count = objective_terms, starts[m + 1]
        for i in range(nodes):
            value, kind = fabs(x[i] if i < n else g[i - n] if i < n + m else f), 2 * (i >= n)
            nil = i < n and 0 < low[i] < weight[4] * high[i] < INFINITY
            least = weight[5] * low[i] if nil else weight[4] * terms[i]
            self._add_fact(FACTS * i, value if value > least else 0.0, weight[kind])
            if i < n + m:
                self._add_fact(FACTS * i + 1, 0.0 if nil else fabs(low[i]), weight[kind + 1])
                self._add_fact(FACTS * i + 2, fabs(high[i]), weight[kind + 1])
        resume_gil(state)

    def __init__(self, pattern: Any, point: Any, near: Any, lower: Any, upper: Any, trust: Any):
        """The work is in `__cinit__`, which runs exactly once."""

    @cython.cfunc
    @cython.inline
    @cython.final
    @cython.nogil
    @cython.exceptval(check=False)
    def _add_slope(
        self, row: cython.Py_ssize_t, tail: cython.Py_ssize_t, size: cython.double
    ) -> cython.void:
        if 0 < size < INFINITY:
            k = self._starts[row + 1]
            self._heads[k] = cython.cast(cython.int, self._n + row)
            self._tails[k] = cython.cast(cython.int, tail)
            self._slopes[k], self._starts[row + 1] = _log2(size), k + 1

    @cython.cfunc
    @cython.inline
    @cython.final
    @cython.nogil
    @cython.exceptval(check=False)
    def _add_fact(
        self, place: cython.Py_ssize_t, size: cython.double, trust: cython.double
    ) -> cython.void:
        if 0 < size < INFINITY:
            self._facts[place], self._trust[place] = _log2(size), trust

    def start(self, levels: cython.int, passes: cython.int) -> None:
        """Give each node the mean of its own facts, or else of what its neighbours imply.

        That reaches `levels` steps. Further nodes copy a neighbour, in passes to and fro. Such a
        variable stays within the range of the others: along a trajectory copies compound their
        errors, since the magnitudes in a difference formula do not show that it cancels.
        """
        u, known, sums, totals = self._u, self._known, self._sums, self._totals
        heads, tails, slopes = self._heads, self._tails, self._slopes
        missing = self._nodes
        self._weigh_facts(0.0)
        for i in range(self._nodes):
            sums[i] = self._own[i]
        for level in range(levels + 1):
            for k in range(self._count if level else 0):
                i, j = heads[k], tails[k]
                if known[i] != known[j]:
                    new = i if known[j] else j
                    sums[new] += u[j] + slopes[k] if known[j] else u[i] - slopes[k]
                    totals[new] += 1
            for i in range(self._nodes):
                if totals[i] and not known[i]:
                    u[i], known[i], missing = sums[i] / totals[i], 1.0, missing - 1
            if not missing:
                return
        rows, low, high = self._nodes - self._n, INFINITY, -INFINITY
        for i in range(self._n):
            if known[i]:
                low, high = min(low, u[i]), max(high, u[i])
        if low > high:
            low, high = high, low
        for turn in range(passes):
            for step in range(rows if missing else 0):
                missing -= self._spread(rows - 1 - step if turn % 2 else step, low, high)

    @cython.cfunc
    @cython.final
    @cython.exceptval(check=False)
    def _spread(
        self, row: cython.Py_ssize_t, low: cython.double, high: cython.double
    ) -> cython.Py_ssize_t:
        """Size a row by its largest known term, and its other variables by it. Count the new."""
        u, known, tails, slopes = self._u, self._known, self._tails, self._slopes
        i, first, end = self._n + row, self._starts[row], self._starts[row + 1]
        new: cython.Py_ssize_t = 0
        if not known[i]:
            largest = -INFINITY
            for k in range(first, end):
                if known[tails[k]]:
                    largest = max(largest, u[tails[k]] + slopes[k])
            if largest == -INFINITY:
                return 0
            u[i], known[i], new = largest, 1.0, 1
        for k in range(first, end):
            if not known[tails[k]]:
                u[tails[k]] = max(low, min(high, u[i] - slopes[k]))
                known[tails[k]], new = 1.0, new + 1
        return new

    @cython.cfunc
    @cython.final
    @cython.nogil
    @cython.exceptval(check=False)
    def _weigh_facts(self, sharpness: cython.double) -> cython.void:
        for i in range(self._nodes):
            own, total = 0.0, 0.0
            for place in range(FACTS * i, FACTS * (i + 1)):
                if self._trust[place]:
                    miss = (self._facts[place] - self._u[i]) * sharpness
                    weight = self._trust[place] / (1 + miss * miss)
                    own, total = own + weight * self._facts[place], total + weight
            self._own[i], self._totals[i] = own, total

    def relax(self, sharpness: cython.double, sweeps: cython.int) -> None:
        """Weigh each fact by 1/(1 + (miss·sharpness)²), then set rows and variables to means."""
        u, sums, totals, own, n = self._u, self._sums, self._totals, self._own, self._n
        heads, tails, slopes, weights = self._heads, self._tails, self._slopes, self._weights
        state = release_gil(self._count)
        self._weigh_facts(sharpness)
        for k in range(self._count):
            weights[k] = (u[heads[k]] - u[tails[k]] - slopes[k]) * sharpness
        for k in range(self._count):  # on its own, so that the divisions vectorise
            weights[k] = 1 / (1 + weights[k] * weights[k])
        for turn in range(sweeps):
            memcpy(sums, own, n * cython.sizeof(cython.double))
            for i in range(n, self._nodes):
                first, end = self._starts[i - n], self._starts[i - n + 1]
                mean, total = own[i], totals[i]
                for k in range(first, end):
                    mean, total = mean + weights[k] * (u[tails[k]] + slopes[k]), total + weights[k]
                u[i] = mean / total if total else 0.0
            for k in range(self._count):
                sums[tails[k]] += weights[k] * (u[heads[k]] - slopes[k])
            for k in range(0 if turn else self._count):
                totals[tails[k]] += weights[k]
            for i in range(n):
                u[i] = sums[i] / max(totals[i], DBL_MIN)
        resume_gil(state)

    def units(self, widest: cython.double) -> Any:
        """Return powers of two, with exponents up to `widest`. A row takes its largest term's."""
        out = new_doubles(self._nodes)
        units, u = writable(out, self._nodes), self._u
        widest = min(widest, 1000.0) if widest > 0 else 0.0
        for i in range(self._nodes):
            exponent = u[i]
            if i >= self._n and self._starts[i - self._n] < self._starts[i - self._n + 1]:
                exponent = -INFINITY
                for k in range(self._starts[i - self._n], self._starts[i - self._n + 1]):
                    exponent = max(exponent, u[self._tails[k]] + self._slopes[k])
            exponent = max(exponent if exponent < widest else widest, -widest)
            bits: cython.longlong = cython.cast(cython.longlong, exponent + 1023.5) << 52
            memcpy(units + i, cython.address(bits), 8)
        return out
