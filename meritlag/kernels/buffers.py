"""Checked pointers into NumPy arrays, at a few nanoseconds each.

A pointer is good only while something holds its array. Other kernels cimport these functions,
whose C types are in buffers.pxd.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports import numpy as cnp
from cython.cimports.meritlag.kernels import gil

cnp.import_array()

# Operations from which a loop lets other threads run. Winning the GIL back takes microseconds.
LONG_LOOP = cython.declare(cython.double, 10_000)
LARGEST_INDEX = 2**31 - 2


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_plain(array: Any, kind: cython.int) -> cython.bint:
    if not cnp.PyArray_Check(array):
        return False
    checked = cython.cast(cnp.ndarray, array)
    return cnp.PyArray_TYPE(checked) == kind and cnp.PyArray_ISCARRAY_RO(checked)


@cython.cfunc
@cython.exceptval(check=True)
def _start(array: Any, kind: cython.int, size: cython.Py_ssize_t) -> cython.p_void:
    if not _is_plain(array, kind):
        raise TypeError(f"Expected a contiguous array of {cnp.PyArray_DescrFromType(kind)}.")
    if length(array) < size:
        raise ValueError(f"Expected {size} entries, but got {length(array)}.")
    return cnp.PyArray_DATA(cython.cast(cnp.ndarray, array))


def as_doubles(values: Any) -> Any:
    """Return a contiguous array of doubles, which is `values` itself if that is one."""
    if _is_plain(values, cnp.NPY_DOUBLE):
        return values
    return np.array(values, dtype=np.float64, order="C")


def new_doubles(size: cython.Py_ssize_t) -> Any:
    """Return a vector whose entries are not yet set."""
    shape: cnp.npy_intp = size
    return cnp.PyArray_EMPTY(1, cython.address(shape), cnp.NPY_DOUBLE, 0)


def checked_indices(indices: Any, limit: cython.Py_ssize_t) -> Any:
    """Return a read-only copy as C ints, each of which lies in range(limit)."""
    given = np.asarray(indices)
    if limit > LARGEST_INDEX or given.size > LARGEST_INDEX:
        raise ValueError(f"A matrix may have at most {LARGEST_INDEX} rows and entries.")
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise TypeError("Indices must be a vector of integers.")
    wide = np.ascontiguousarray(given, dtype=np.intp)
    copy = np.empty(given.size, dtype=np.intc)
    source = cython.cast(cython.pointer(cnp.npy_intp), _start(wide, cnp.NPY_INTP, 0))
    target = integers(copy, 0)
    for k in range(length(copy)):
        if not 0 <= source[k] < limit:
            raise IndexError(f"Index {source[k]} is outside 0 to {limit - 1}.")
        target[k] = cython.cast(cython.int, source[k])
    cnp.PyArray_CLEARFLAGS(cython.cast(cnp.ndarray, copy), cnp.NPY_ARRAY_WRITEABLE)
    return copy


def length(array: Any) -> cython.Py_ssize_t:
    if not cnp.PyArray_Check(array):
        raise TypeError(f"Expected an array, but got {type(array).__name__}.")
    checked = cython.cast(cnp.ndarray, array)
    if cnp.PyArray_NDIM(checked) == 1:
        return cnp.PyArray_DIM(checked, 0)
    return cnp.PyArray_SIZE(checked)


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
