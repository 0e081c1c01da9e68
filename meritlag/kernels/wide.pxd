# A function that returns `Wide` is void, and gcc on x86-64 Linux compiles it twice: the loader
# takes the copy for AVX2 if the processor has that. Both round alike.
cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 8 && !defined(__SANITIZE_ADDRESS__)
    #define WIDE_VOID __attribute__((flatten, target_clones("avx2", "default"))) void
    #else
    #define WIDE_VOID void
    #endif
    """
    ctypedef void Wide "WIDE_VOID"
