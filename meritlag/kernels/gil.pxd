# `with nogil` cannot depend on a size, so buffers.py calls what it stands for.
cdef extern from "Python.h":
    ctypedef struct PyThreadState
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState* state)
