# The operations of a graph. Those that CasADi has go by its names.
cpdef enum Op:
    # Leaves, and the copy, which makes no node.
    CONST, INPUT, ASSIGN
    # One operand. SLOPE_OF_LOG is 1/x, but undefined where log(x) is.
    NEG, SQ, TWICE, INV, SLOPE_OF_LOG, SQRT, EXP, EXPM1, LOG, LOG10, LOG1P, ERF, FABS
    SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH
    # No slope: one operand, then two.
    SIGN, FLOOR, CEIL, NOT
    LT, LE, EQ, NE, AND, OR
    # Two operands.
    ADD, SUB, MUL, DIV, POW, ATAN2, HYPOT, FMIN, FMAX, FMOD, REMAINDER, COPYSIGN, IF_ELSE_ZERO
    # Only in a program: ab + c, ab - c, c - ab, ab + cd, ab - cd. Each product is rounded.
    MUL_ADD, MUL_SUB, SUB_MUL, DOT, CROSS
    COUNT

cdef void run_batches(int count, int* batches, int* operands, double* work, double* out) noexcept nogil
