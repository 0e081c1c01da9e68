# The place of the lowest set bit, which each compiler spells in its own way.
cdef extern from *:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    static int lowest_bit(unsigned long long v) { unsigned long k; _BitScanForward64(&k, v); return k; }
    #else
    #define lowest_bit __builtin_ctzll
    #endif
    """
    unsigned int lowest_bit(unsigned long long v) nogil
