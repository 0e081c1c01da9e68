from meritlag.kernels.graph cimport Graph

cdef int times(Graph graph, int r, int s) except? -2147483647
cdef int plus(Graph graph, int r, int s) except? -2147483647
cdef int only_if(Graph graph, int condition, int r) except? -2147483647
cdef int unsigned_node(Graph graph, int r) except -1
cdef int slope(Graph graph, int v, bint second) except? -2147483647
