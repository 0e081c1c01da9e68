# What other kernels may cimport from buffers.py.
cdef bint is_doubles(object values) noexcept
cdef object as_doubles(object values)
cdef object new_doubles(Py_ssize_t size)
cdef object new_integers(Py_ssize_t size)
cdef object taken(object values, object indices)
cdef int largest_index(object indices) except -1
cdef object checked_indices(object indices, Py_ssize_t limit)
cdef Py_ssize_t length(object array) except -1
cdef double* readable(object array, Py_ssize_t size) except NULL
cdef double* writable(object array, Py_ssize_t size) except NULL
cdef int* integers(object array, Py_ssize_t size) except NULL
cdef void* release_gil(double work) noexcept
cdef void resume_gil(void* state) noexcept

# Spare vectors lie on the shelf for the remainder of their size.
cdef enum:
    SHELVES = 31
    PLACES = 32
