cimport cython

@cython.final
cdef class Store:
    cdef void* start
    cdef Py_ssize_t capacity
    cdef bint holds(self, Py_ssize_t size) noexcept nogil

# L by columns without its zeros, and the three diagonals of the inverse of D, of which `done`
# columns are set.
@cython.final
cdef class Factors:
    cdef readonly Py_ssize_t negatives, zeros, entries
    cdef readonly double least_pivot, growth
    cdef Py_ssize_t size, done
    cdef bint busy
    cdef int* pivot
    cdef int* column_start
    cdef int* rows
    cdef double* multipliers
    cdef double* inverse
    cdef double* coupling
    cdef double* scale
    cdef double* _forward
    cdef Store _rows, _multipliers
    cdef list _held

    cdef int* hold(self, object array) except NULL
    cdef int prepare(self, Py_ssize_t size) except -1
    cdef int claim(self, bint complete) except -1
    cdef void clear(self) noexcept nogil
    cdef bint holds(self, Py_ssize_t more) noexcept nogil
    cdef void substitute(self, double* rhs, double* x) noexcept nogil
    cdef void substitute_both(self, double* x, double* other, double* work) noexcept nogil

# Entry (i, j) of the lower triangle is values[offset[j] + i], and `index` has each row's place in
# the matrix. Of the first `summed` columns, `left` have no pivot yet. Unless `links` is NULL, it has
# a bit for each entry of a column that may be nonzero.
cdef class Front:
    cdef double* values
    cdef Py_ssize_t* offset
    cdef int* index
    cdef unsigned long long* links
    cdef Py_ssize_t height, summed, left
    cdef Factors factors

    cdef bint open(self, Py_ssize_t height, Py_ssize_t summed) noexcept nogil
    cdef void eliminate(self, double most_growth, Py_ssize_t keep) noexcept nogil
    cdef void take_zero(self) noexcept nogil
    cdef void pass_on(self, double* block, int* delayed) noexcept nogil

# A pivot whose multipliers stay below this is taken without a look at any other.
cdef enum:
    MILD = 10

cdef struct Pair:
    double upper, across, lower

cdef double pair_growth(double d, double link, double e, double top_a, double top_b) noexcept nogil
cdef Pair inverted_pair(Factors factors, double d, double link, double e) noexcept nogil
