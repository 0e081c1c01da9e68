# What buffers.py needs of the interpreter. `with nogil` cannot depend on a size.
from cpython.object cimport PyObject

cdef extern from "Python.h":
    ctypedef struct PyThreadState
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState* state)
    Py_ssize_t Py_REFCNT(PyObject* held)
