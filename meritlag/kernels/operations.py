"""The arithmetic of a graph's operations, in batches. operations.pxd lists them."""

import cython
from cython.cimports.libc import math
from cython.cimports.meritlag.kernels.operations import Op

CODES = {op.name: op.value for op in globals()["Op"] if Op.ASSIGN <= op.value < Op.MUL_ADD}
"""The operations that a tape may hold, by name."""


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _unary(op: cython.int, x: cython.double) -> cython.double:
    if op == Op.SIN:
        return math.sin(x)
    elif op == Op.COS:
        return math.cos(x)
    elif op == Op.EXP:
        return math.exp(x)
    elif op == Op.LOG:
        return math.log(x)
    elif op == Op.SQRT:
        return math.sqrt(x)
    elif op == Op.SLOPE_OF_LOG:
        return math.NAN if x < 0 else 1 / x
    elif op == Op.EXPM1:
        return math.expm1(x)
    elif op == Op.LOG10:
        return math.log10(x)
    elif op == Op.LOG1P:
        return math.log1p(x)
    elif op == Op.ERF:
        return math.erf(x)
    elif op == Op.FABS:
        return math.fabs(x)
    elif op == Op.TAN:
        return math.tan(x)
    elif op == Op.ASIN:
        return math.asin(x)
    elif op == Op.ACOS:
        return math.acos(x)
    elif op == Op.ATAN:
        return math.atan(x)
    elif op == Op.SINH:
        return math.sinh(x)
    elif op == Op.COSH:
        return math.cosh(x)
    elif op == Op.TANH:
        return math.tanh(x)
    elif op == Op.ASINH:
        return math.asinh(x)
    elif op == Op.ACOSH:
        return math.acosh(x)
    elif op == Op.ATANH:
        return math.atanh(x)
    elif op == Op.SIGN:
        return -1.0 if x < 0 else 1.0 if x > 0 else x
    elif op == Op.FLOOR:
        return math.floor(x)
    elif op == Op.CEIL:
        return math.ceil(x)
    return x == 0  # NOT


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _binary(op: cython.int, x: cython.double, y: cython.double) -> cython.double:
    if op == Op.POW:
        return math.pow(x, y)
    elif op == Op.IF_ELSE_ZERO:
        return 0.0 if x == 0 else y
    elif op == Op.LT:
        return x < y
    elif op == Op.LE:
        return x <= y
    elif op == Op.EQ:
        return x == y
    elif op == Op.NE:
        return x != y
    elif op == Op.AND:
        return x != 0 and y != 0
    elif op == Op.OR:
        return x != 0 or y != 0
    elif op == Op.ATAN2:
        return math.atan2(x, y)
    elif op == Op.HYPOT:
        return math.hypot(x, y)
    elif op == Op.FMIN:
        return math.fmin(x, y)
    elif op == Op.FMAX:
        return math.fmax(x, y)
    elif op == Op.FMOD:
        return math.fmod(x, y)
    elif op == Op.REMAINDER:
        return math.remainder(x, y)
    return math.copysign(x, y)


@cython.cfunc
@cython.nogil
@cython.inline
@cython.exceptval(check=False)
def _batch(
    op: cython.int,
    size: cython.Py_ssize_t,
    at: cython.p_int,
    w: cython.p_double,
    out: cython.p_double,
) -> cython.p_int:
    """Write `size` results, each of which may use those before it. Return the next operands."""
    if op == Op.MUL:
        for k in range(size):
            out[k] = w[at[2 * k]] * w[at[2 * k + 1]]
    elif op == Op.ADD:
        for k in range(size):
            out[k] = w[at[2 * k]] + w[at[2 * k + 1]]
    elif op == Op.SUB:
        for k in range(size):
            out[k] = w[at[2 * k]] - w[at[2 * k + 1]]
    elif op == Op.DIV:
        for k in range(size):
            out[k] = w[at[2 * k]] / w[at[2 * k + 1]]
    elif op == Op.MUL_ADD:
        for k in range(size):
            out[k] = w[at[3 * k]] * w[at[3 * k + 1]] + w[at[3 * k + 2]]
    elif op == Op.MUL_SUB:
        for k in range(size):
            out[k] = w[at[3 * k]] * w[at[3 * k + 1]] - w[at[3 * k + 2]]
    elif op == Op.SUB_MUL:
        for k in range(size):
            out[k] = w[at[3 * k + 2]] - w[at[3 * k]] * w[at[3 * k + 1]]
    elif op == Op.DOT:
        for k in range(size):
            out[k] = w[at[4 * k]] * w[at[4 * k + 1]] + w[at[4 * k + 2]] * w[at[4 * k + 3]]
    elif op == Op.CROSS:
        for k in range(size):
            out[k] = w[at[4 * k]] * w[at[4 * k + 1]] - w[at[4 * k + 2]] * w[at[4 * k + 3]]
    elif op == Op.NEG:
        for k in range(size):
            out[k] = -w[at[k]]
    elif op == Op.SQ:
        for k in range(size):
            out[k] = w[at[k]] * w[at[k]]
    elif op == Op.TWICE:
        for k in range(size):
            out[k] = 2 * w[at[k]]
    elif op == Op.INV:
        for k in range(size):
            out[k] = 1 / w[at[k]]
    elif op <= Op.NOT:
        for k in range(size):
            out[k] = _unary(op, w[at[k]])
    else:
        for k in range(size):
            out[k] = _binary(op, w[at[2 * k]], w[at[2 * k + 1]])
    return at + size * (1 if op <= Op.NOT else 2 if op < Op.MUL_ADD else 3 if op < Op.DOT else 4)


def run_batches(
    count: cython.int,
    batches: cython.p_int,
    operands: cython.p_int,
    work: cython.p_double,
    out: cython.p_double,
) -> cython.void:
    """Run `count` pairs (operation, size) on places in `work`, and write on from `out`."""
    for batch in range(count):
        size = batches[2 * batch + 1]
        operands = _batch(batches[2 * batch], size, operands, work, out)
        out += size
