# A constant keeps its bits in a and b. An operation on one operand has it in both.
cdef struct Node:
    int op, a, b
    int newest_user, older_user

cdef enum:
    ZERO, ONE

cdef class Graph:
    cdef Node* nodes
    cdef readonly int size
    cdef readonly tuple inputs
    cdef int leaves, _room
    cdef int[1024] _constants

    cdef int _append(self, int op, int a, int b) except -1
    cdef int node(self, int op, int a, int b) except -1
    cdef int constant(self, double value) except -1
    cdef double value(self, int node) noexcept
