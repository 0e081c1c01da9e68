"""A front of up to 64 rows, whose nonzeros are tracked as bits. No work is spent on a zero."""

import cython
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.libc.string import memset
from cython.cimports.meritlag.kernels.bits import lowest_bit
from cython.cimports.meritlag.kernels.factors import (
    MILD,
    Factors,
    Front,
    inverted_pair,
    pair_growth,
)

# Until all its partners have had their turn, a pivot must stay within this share of the limit.
EARLY_SHARE = cython.declare(cython.double, 0.1)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _bit(k: cython.Py_ssize_t) -> cython.ulonglong:
    return cython.cast(cython.ulonglong, 1) << k


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _below(k: cython.Py_ssize_t) -> cython.ulonglong:
    return _bit(k) - 1 if k < 64 else ~cython.cast(cython.ulonglong, 0)


@cython.final
@cython.cclass
class SparseFront(Front):
    """Rows keep their places, and `_alive` has a bit for each that has no pivot yet."""

    _alive: cython.ulonglong
    _values = cython.declare(cython.double[2080])
    _offset = cython.declare(cython.Py_ssize_t[64])
    _links = cython.declare(cython.ulonglong[64])
    _index = cython.declare(cython.int[64])
    # The one or two columns that were read last.
    _rows = cython.declare(cython.Py_ssize_t[64])
    _a = cython.declare(cython.double[64])
    _b = cython.declare(cython.double[64])
    _count: cython.Py_ssize_t
    _top: cython.double
    # Each column's largest entry off the diagonal, when it was last found unfit.
    _tops = cython.declare(cython.double[64])

    def __cinit__(self, factors: Factors) -> None:
        self.factors, self.values, self.offset = factors, self._values, self._offset
        self.links, self.index = self._links, self._index

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def open(self, height: cython.Py_ssize_t, summed: cython.Py_ssize_t) -> cython.bint:
        self.height, self.summed, self.left, self._alive = height, summed, summed, _below(height)
        start: cython.Py_ssize_t = 0
        for j in range(height):
            self._offset[j], self._links[j] = start - j, 0
            start += height - j
        memset(self._values, 0, start * cython.sizeof(cython.double))
        return True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def eliminate(self, most_growth: cython.double, keep: cython.Py_ssize_t) -> cython.void:
        if most_growth < INFINITY:
            self._in_order(min(most_growth, max(MILD, EARLY_SHARE * most_growth)), keep)
        summed = changed = _below(self.summed)
        for k in range(self.summed):
            self._tops[k] = 0.0
        while changed & summed & self._alive and self.left > keep:
            untried = changed & summed & self._alive
            while untried and self.left > keep:
                j: cython.Py_ssize_t = lowest_bit(untried)
                changed &= ~_bit(j)
                changed |= self._pivot_near(j, summed, most_growth)
                untried &= self._alive & ~_bit(j)
                self._tops[j] = 0.0

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _in_order(self, most_growth: cython.double, keep: cython.Py_ssize_t) -> cython.void:
        """An unfit column waits for a partner's turn, since an early one would cause more fill."""
        for turn in range(self.summed):
            untried, earlier = _bit(turn), _below(turn)
            self._tops[turn] = 0.0
            while untried and self.left > keep:
                j: cython.Py_ssize_t = lowest_bit(untried)
                untried &= untried - 1
                if self._may_be_fit(j, most_growth):
                    untried |= self._pivot_near(j, earlier, most_growth) & earlier
                    untried &= self._alive

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _may_be_fit(self, j: cython.Py_ssize_t, most_growth: cython.double) -> cython.bint:
        """Compare the diagonal entry with the largest other one at the column's last try."""
        return not self._tops[j] > most_growth * fabs(self._column(j)[j])

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _column(self, j: cython.Py_ssize_t) -> cython.p_double:
        return self.values + self._offset[j]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _entry(self, i: cython.Py_ssize_t, j: cython.Py_ssize_t) -> cython.double:
        return self._values[self._offset[min(i, j)] + max(i, j)]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _read(self, j: cython.Py_ssize_t) -> cython.double:
        """Gather column j and its largest magnitude, and return its diagonal entry."""
        count: cython.Py_ssize_t = 0
        rest, top = self._links[j] & self._alive & ~_bit(j), 0.0
        while rest:
            i: cython.Py_ssize_t = lowest_bit(rest)
            rest &= rest - 1
            value = self._entry(i, j)
            self._rows[count], self._a[count], top = i, value, max(top, fabs(value))
            count += 1
        self._count, self._top = count, top
        return self._values[self._offset[j] + j]

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _pivot_near(
        self, j: cython.Py_ssize_t, partners: cython.ulonglong, most_growth: cython.double
    ) -> cython.ulonglong:
        """Take the best of column j, its strongest partner r, and the two together, if fit.

        Return the columns that this has changed.
        """
        mild: cython.double = (
            max(MILD, EARLY_SHARE * most_growth) if most_growth < INFINITY else MILD
        )
        d = self._read(j)
        top = self._top
        alone = top / fabs(d) if top != 0 else 0.0
        best, other, paired, e, link, r = alone, INFINITY, INFINITY, 0.0, 0.0, j
        if not alone <= mild:
            partners &= self._links[j] & self._alive & ~_bit(j)
            while partners:
                i: cython.Py_ssize_t = lowest_bit(partners)
                partners &= partners - 1
                value = self._entry(i, j)
                if fabs(value) > fabs(link):
                    r, link = i, value
        if r != j:
            e = self._column(r)[r]
            if (
                top > fabs(link)
                and pair_growth(d, link, e, top, 0.0) > most_growth
                and not self._may_be_fit(r, most_growth)
            ):
                r = j  # no need to read the partner
        if r != j:
            count: cython.Py_ssize_t = 0
            rest = (self._links[j] | self._links[r]) & self._alive & ~(_bit(j) | _bit(r))
            top_a = top_b = 0.0
            while rest:
                i = lowest_bit(rest)
                rest &= rest - 1
                a, b = self._entry(i, j), self._entry(i, r)
                self._rows[count], self._a[count], self._b[count] = i, a, b
                top_a, top_b = max(top_a, fabs(a)), max(top_b, fabs(b))
                count += 1
            self._count, other = count, max(top_b, fabs(link)) / fabs(e)
            if other > mild:
                paired = pair_growth(d, link, e, top_a, top_b)
            best = other if other < best else best
            best = paired if paired < best else best
        if not (best <= most_growth and best < INFINITY):
            self._tops[j] = top
            return 0
        self.factors.growth = max(self.factors.growth, best)
        if r != j:
            if best != alone and best != other:
                self._take_two(j, r, d, link, e)
                return self._links[j] | self._links[r]
            j = j if best == alone else r
            d = self._read(j)
        self._take_one(j, d)
        return self._links[j]

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _take_one(self, j: cython.Py_ssize_t, d: cython.double) -> cython.void:
        inverse = 1 / d
        if not 0 < fabs(inverse) < INFINITY:
            self._skip(j)
            return
        count, rows, a, filled = self._count, self._rows, self._a, self._links[j]
        out_rows = self.factors.rows + self.factors.entries
        out = self.factors.multipliers + self.factors.entries
        for p in range(count - 1, -1, -1):
            i, multiplier = rows[p], a[p] * inverse
            out_rows[p], out[p] = self._index[i], multiplier
            self._links[i] |= filled
            column = self._column(i)
            for q in range(p, count):
                column[rows[q]] -= multiplier * a[q]
        self.factors.negatives += d < 0
        self.factors.least_pivot = min(self.factors.least_pivot, fabs(d))
        self._record(j, count, inverse, 0.0)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _take_two(
        self,
        j: cython.Py_ssize_t,
        r: cython.Py_ssize_t,
        d: cython.double,
        link: cython.double,
        e: cython.double,
    ) -> cython.void:
        inverse = inverted_pair(self.factors, d, link, e)
        count, rows, a, b = self._count, self._rows, self._a, self._b
        of_j, of_r = self._links[j], self._links[r]
        # A zero on the diagonal of the pivot keeps a block of zeros.
        with_j, with_r = of_r | (of_j if e else 0), of_j | (of_r if d else 0)
        first = cython.declare(cython.double[64])
        second = cython.declare(cython.double[64])
        for p in range(count - 1, -1, -1):
            i = rows[p]
            s = first[p] = inverse.upper * a[p] + inverse.across * b[p]
            t = second[p] = inverse.across * a[p] + inverse.lower * b[p]
            self._links[i] |= (with_j & -(of_j >> i & 1)) | (with_r & -(of_r >> i & 1))
            column = self.values + self._offset[i]
            for q in range(p, count):
                column[rows[q]] -= s * a[q] + t * b[q]
        self._record(j, self._store(first), inverse.upper, 0.0)
        self._record(r, self._store(second), inverse.lower, inverse.across)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _store(self, multipliers: cython.p_double) -> cython.Py_ssize_t:
        """Write the nonzeros among them as the next column of L, and return their number."""
        out_rows = self.factors.rows + self.factors.entries
        out = self.factors.multipliers + self.factors.entries
        count: cython.Py_ssize_t = 0
        for p in range(self._count):
            out_rows[count], out[count] = self._index[self._rows[p]], multipliers[p]
            count += multipliers[p] != 0
        return count

    @cython.cfunc
    @cython.inline
    @cython.nogil
    @cython.exceptval(check=False)
    def _record(
        self,
        j: cython.Py_ssize_t,
        count: cython.Py_ssize_t,
        inverse: cython.double,
        coupling: cython.double,
    ) -> cython.void:
        # Not shared with the dense front: a call into another module would slow each pivot.
        k = self.factors.done
        self.factors.pivot[k], self.factors.done = self._index[j], k + 1
        self.factors.inverse[k], self.factors.coupling[k] = inverse, coupling
        self.factors.entries += count
        self.factors.column_start[k + 1] = cython.cast(cython.int, self.factors.entries)
        self._alive &= ~_bit(j)
        self.left -= 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _skip(self, j: cython.Py_ssize_t) -> cython.void:
        self.factors.zeros += 1
        self.factors.least_pivot = 0.0
        self._record(j, 0, 0.0, 0.0)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def take_zero(self) -> cython.void:
        self._skip(lowest_bit(self._alive))

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def pass_on(self, block: cython.p_double, delayed: cython.p_int) -> cython.void:
        count: cython.Py_ssize_t = 0
        rest, rows = self._alive, self._rows
        while rest:
            rows[count] = lowest_bit(rest)
            rest &= rest - 1
            count += 1
        for p in range(self.left):
            delayed[p] = self._index[rows[p]]
        for p in range(count):
            column = self.values + self._offset[rows[p]]
            for q in range(p, count):
                block[q] = column[rows[q]]
            block += count - p - 1
