"""Checked pointers into NumPy arrays, at a few nanoseconds each.

A pointer is good only while something holds its array. Other kernels cimport these functions,
whose C types are in buffers.pxd.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports import numpy as cnp
from cython.cimports.cpython.list import PyList_GET_ITEM
from cython.cimports.cpython.object import PyObject
from cython.cimports.meritlag.kernels import gil
from cython.cimports.meritlag.kernels.buffers import PLACES, SHELVES

cnp.import_array()

# Operations from which a loop lets other threads run. Winning the GIL back takes microseconds.
LONG_LOOP = cython.declare(cython.double, 10_000)
LARGEST_INDEX = cython.declare(cython.Py_ssize_t, 2**31 - 2)

# To make and free a vector of up to this size takes as long as to fill it, so these are reused.
SHORT = cython.declare(cython.Py_ssize_t, 1024)
_spares = cython.declare(list, [None] * (SHELVES * PLACES))
_filled = cython.declare(cython.Py_ssize_t[SHELVES])
_latest = cython.declare(cython.Py_ssize_t[SHELVES])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_plain(array: Any, kind: cython.int) -> cython.bint:
    if not cnp.PyArray_Check(array):
        return False
    checked = cython.cast(cnp.ndarray, array)
    return cnp.PyArray_TYPE(checked) == kind and cnp.PyArray_ISCARRAY_RO(checked)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _length(array: cnp.ndarray) -> cython.Py_ssize_t:
    return cnp.PyArray_DIM(array, 0) if cnp.PyArray_NDIM(array) == 1 else cnp.PyArray_SIZE(array)


@cython.cfunc
@cython.exceptval(check=True)
def _start(array: Any, kind: cython.int, size: cython.Py_ssize_t) -> cython.p_void:
    if not _is_plain(array, kind):
        raise TypeError(f"Expected a contiguous array of {cnp.PyArray_DescrFromType(kind)}.")
    if _length(cython.cast(cnp.ndarray, array)) < size:
        raise ValueError(f"Expected {size} entries, but got {length(array)}.")
    return cnp.PyArray_DATA(cython.cast(cnp.ndarray, array))


def is_doubles(values: Any) -> cython.bint:
    """Say whether this is a contiguous array of doubles, and of no subclass."""
    return cnp.PyArray_CheckExact(values) and _is_plain(values, cnp.NPY_DOUBLE)


def as_doubles(values: Any) -> Any:
    """Return a contiguous array of doubles, which is `values` itself if that is one."""
    if _is_plain(values, cnp.NPY_DOUBLE):
        return values
    return np.array(values, dtype=np.float64, order="C")


def new_doubles(size: cython.Py_ssize_t) -> Any:
    """Return a vector whose entries are not yet set. A short one may be one that nobody holds."""
    shape: cnp.npy_intp = size
    if not 0 <= size <= SHORT:
        return cnp.PyArray_EMPTY(1, cython.address(shape), cnp.NPY_DOUBLE, 0)
    shelf = size % SHELVES
    first, place, filled = shelf * PLACES, _latest[shelf], _filled[shelf]
    for _ in range(filled):
        place = place + 1 if place + 1 < filled else 0
        if _is_idle(PyList_GET_ITEM(_spares, first + place), size):
            break
    else:
        place = filled if filled < PLACES else (place + 1) % PLACES
        _filled[shelf] = max(filled, place + 1)
        _spares[first + place] = cnp.PyArray_EMPTY(1, cython.address(shape), cnp.NPY_DOUBLE, 0)
    _latest[shelf] = place
    return _spares[first + place]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_idle(spare: cython.pointer[PyObject], size: cython.Py_ssize_t) -> cython.bint:
    """Say whether only `_spares` holds it, and its last user left it a vector of this size."""
    return (
        gil.Py_REFCNT(spare) == 1
        and _is_plain(cython.cast(object, spare), cnp.NPY_DOUBLE)
        and cnp.PyArray_NDIM(cython.cast(cnp.ndarray, spare)) == 1
        and cnp.PyArray_DIM(cython.cast(cnp.ndarray, spare), 0) == size
        and cnp.PyArray_ISWRITEABLE(cython.cast(cnp.ndarray, spare))
    )


def new_integers(size: cython.Py_ssize_t) -> Any:
    """Return a vector of C ints that are 0."""
    shape: cnp.npy_intp = size
    return cnp.PyArray_ZEROS(1, cython.address(shape), cnp.NPY_INT, 0)


def taken(values: Any, indices: Any) -> Any:
    """Return values[indices] for C ints. The indices must be known to lie in range."""
    result = new_integers(length(indices))
    value, index, out = integers(values, 0), integers(indices, 0), integers(result, 0)
    for k in range(length(indices)):
        out[k] = value[index[k]]
    return result


def largest_index(indices: Any) -> cython.int:
    """Return the largest of these C ints, or 0 if that is more."""
    entries = integers(indices, 0)
    largest: cython.int = 0
    for k in range(length(indices)):
        largest = max(largest, entries[k])
    return largest


def checked_indices(indices: Any, limit: cython.Py_ssize_t) -> Any:
    """Return a read-only copy as C ints, each of which lies in range(limit)."""
    given = indices if cnp.PyArray_CheckExact(indices) else np.asarray(indices)
    size = length(given)
    if limit > LARGEST_INDEX or size > LARGEST_INDEX:
        raise ValueError(f"A matrix may have at most {LARGEST_INDEX} rows and entries.")
    array = cython.cast(cnp.ndarray, given)
    if cnp.PyArray_NDIM(array) != 1 or (size and not cnp.PyArray_ISINTEGER(array)):
        raise TypeError("Indices must be a vector of integers.")
    is_narrow = _is_plain(given, cnp.NPY_INT)
    if not (is_narrow or _is_plain(given, cnp.NPY_INTP)):
        given = np.array(given, dtype=np.intp)
    source, copy = cnp.PyArray_DATA(cython.cast(cnp.ndarray, given)), new_integers(size)
    narrow, wide = (
        cython.cast(cython.p_int, source),
        cython.cast(cython.pointer(cnp.npy_intp), source),
    )
    target = integers(copy, 0)
    for k in range(size):
        index: cython.Py_ssize_t = narrow[k] if is_narrow else wide[k]
        if not 0 <= index < limit:
            raise IndexError(f"Index {index} is outside 0 to {limit - 1}.")
        target[k] = cython.cast(cython.int, index)
    cnp.PyArray_CLEARFLAGS(cython.cast(cnp.ndarray, copy), cnp.NPY_ARRAY_WRITEABLE)
    return copy


def length(array: Any) -> cython.Py_ssize_t:
    if not cnp.PyArray_Check(array):
        raise TypeError(f"Expected an array, but got {type(array).__name__}.")
    return _length(cython.cast(cnp.ndarray, array))


def readable(array: Any, size: cython.Py_ssize_t) -> cython.p_double:
    """Point into a contiguous array of at least `size` doubles."""
    return cython.cast(cython.p_double, _start(array, cnp.NPY_DOUBLE, size))


def writable(array: Any, size: cython.Py_ssize_t) -> cython.p_double:
    start = readable(array, size)
    if not cnp.PyArray_ISWRITEABLE(cython.cast(cnp.ndarray, array)):
        raise ValueError("The array for the result is read-only.")
    return start


def integers(array: Any, size: cython.Py_ssize_t) -> cython.p_int:
    """Point into a contiguous array of at least `size` C ints."""
    return cython.cast(cython.p_int, _start(array, cnp.NPY_INT, size))


def release_gil(work: cython.double) -> cython.p_void:
    """Let other threads run if the work is long. Call only nogil functions until `resume_gil`."""
    return gil.PyEval_SaveThread() if work >= LONG_LOOP else cython.NULL


def resume_gil(state: cython.p_void) -> cython.void:
    if state != cython.NULL:
        gil.PyEval_RestoreThread(cython.cast(cython.pointer(gil.PyThreadState), state))
