"""The slope of each operation, and the arithmetic of the chain rule, as new nodes of a graph.

Here r and s are signed nodes: -r stands for minus node r, so a change of sign costs nothing.
At a kink the slopes are CasADi's.
"""

import cython
from cython.cimports.libc.math import M_2_SQRTPI, M_LOG10E
from cython.cimports.meritlag.kernels.graph import ONE, ZERO, Graph
from cython.cimports.meritlag.kernels.operations import Op


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_constant(graph: Graph, r: cython.int) -> cython.bint:
    return graph.nodes[abs(r)].op == Op.CONST


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _number(graph: Graph, r: cython.int) -> cython.double:
    return graph.value(r) if r > 0 else -graph.value(-r)


@cython.cfunc
@cython.exceptval(-2147483647, check=True)
def _signed(graph: Graph, number: cython.double) -> cython.int:
    return -graph.constant(-number) if number < 0 else graph.constant(number + 0.0)


@cython.cfunc
@cython.inline
@cython.exceptval(-1, check=False)
def _of(graph: Graph, op: cython.int, a: cython.int) -> cython.int:
    return graph.node(op, a, a)


def times(graph: Graph, r: cython.int, s: cython.int) -> cython.int:
    a: cython.int = abs(r)
    b: cython.int = abs(s)
    if min(a, b) <= ONE:
        return r * s
    if _is_constant(graph, a) and _is_constant(graph, b):
        return _signed(graph, _number(graph, r) * _number(graph, s))
    product: cython.int = graph.node(Op.MUL, a, b)
    return product if (r < 0) == (s < 0) else -product


def plus(graph: Graph, r: cython.int, s: cython.int) -> cython.int:
    if r == ZERO or s == ZERO:
        return r + s
    if _is_constant(graph, r) and _is_constant(graph, s):
        return _signed(graph, _number(graph, r) + _number(graph, s))
    if (r < 0) != (s < 0):
        return graph.node(Op.SUB, max(r, s), -min(r, s))
    return graph.node(Op.ADD, r, s) if r > 0 else -graph.node(Op.ADD, -r, -s)


def only_if(graph: Graph, condition: cython.int, r: cython.int) -> cython.int:
    """Return r where the condition holds, and elsewhere zero, even if r is NaN."""
    if condition == ONE or r == ZERO:
        return r
    kept: cython.int = graph.node(Op.IF_ELSE_ZERO, condition, abs(r))
    return kept if r > 0 else -kept


def unsigned_node(graph: Graph, r: cython.int) -> cython.int:
    if r >= 0:
        return r
    return graph.constant(_number(graph, r)) if _is_constant(graph, r) else _of(graph, Op.NEG, -r)


def slope(graph: Graph, v: cython.int, second: cython.bint) -> cython.int:
    """Return the slope of node v in its first or second operand."""
    op, x, y = graph.nodes[v].op, graph.nodes[v].a, graph.nodes[v].b
    if op <= Op.NOT:
        return _unary_slope(graph, op, x, v)
    own, other = (y, x) if second else (x, y)
    if op == Op.ADD:
        return ONE
    elif op == Op.SUB:
        return -ONE if second else ONE
    elif op == Op.MUL:
        return _signed(graph, graph.value(other)) if _is_constant(graph, other) else other
    elif op == Op.DIV:
        inverse = (
            _signed(graph, 1 / graph.value(y)) if _is_constant(graph, y) else _of(graph, Op.INV, y)
        )
        return -times(graph, v, inverse) if second else inverse
    elif op == Op.POW:
        return times(graph, v, _of(graph, Op.LOG, x)) if second else _power_slope(graph, x, y)
    elif op == Op.ATAN2:
        squares = graph.node(Op.ADD, _of(graph, Op.SQ, x), _of(graph, Op.SQ, y))
        return (-1 if second else 1) * graph.node(Op.DIV, other, squares)
    elif op == Op.HYPOT:
        return graph.node(Op.DIV, own, v)
    elif op in (Op.FMIN, Op.FMAX):
        below, above = graph.node(Op.LE, own, other), graph.node(Op.LE, other, own)
        return graph.node(Op.DIV, below if op == Op.FMIN else above, plus(graph, below, above))
    elif op in (Op.FMOD, Op.REMAINDER):
        return graph.node(Op.DIV, graph.node(Op.SUB, v, x), y) if second else ONE
    elif op == Op.COPYSIGN and not second:
        return times(graph, graph.node(Op.COPYSIGN, ONE, y), _of(graph, Op.SIGN, x))
    return ZERO


@cython.cfunc
@cython.exceptval(-2147483647, check=True)
def _power_slope(graph: Graph, x: cython.int, y: cython.int) -> cython.int:
    """Return y x^(y - 1). Small whole exponents go down to a constant, which is finite at 0."""
    less = unsigned_node(graph, plus(graph, y, -ONE))
    if less <= ONE:
        return times(graph, y, ONE if less == ZERO else x)
    if _is_constant(graph, less) and graph.value(less) == 2:
        return times(graph, y, _of(graph, Op.SQ, x))
    return times(graph, y, graph.node(Op.POW, x, less))


@cython.cfunc
@cython.exceptval(-2147483647, check=True)
def _unary_slope(graph: Graph, op: cython.int, x: cython.int, f: cython.int) -> cython.int:
    if op == Op.NEG:
        return -ONE
    elif op == Op.SQ:
        return times(graph, graph.constant(2), x)
    elif op == Op.TWICE:
        return graph.constant(2)
    elif op in (Op.INV, Op.SLOPE_OF_LOG):
        return -_of(graph, Op.SQ, f)
    elif op == Op.SQRT:
        return graph.node(Op.DIV, graph.constant(0.5), f)
    elif op == Op.EXP:
        return f
    elif op == Op.EXPM1:
        return _of(graph, Op.EXP, x)
    elif op == Op.LOG:
        return _of(graph, Op.SLOPE_OF_LOG, x)
    elif op == Op.LOG10:
        return times(graph, graph.constant(M_LOG10E), _of(graph, Op.SLOPE_OF_LOG, x))
    elif op == Op.LOG1P:
        return _of(graph, Op.SLOPE_OF_LOG, graph.node(Op.ADD, ONE, x))
    elif op == Op.FABS:
        return _of(graph, Op.SIGN, x)
    elif op == Op.SIN:
        return _of(graph, Op.COS, x)
    elif op == Op.COS:
        return -_of(graph, Op.SIN, x)
    elif op == Op.TAN:
        return graph.node(Op.ADD, ONE, _of(graph, Op.SQ, f))
    elif op == Op.SINH:
        return _of(graph, Op.COSH, x)
    elif op == Op.COSH:
        return _of(graph, Op.SINH, x)
    elif op == Op.TANH:
        return graph.node(Op.SUB, ONE, _of(graph, Op.SQ, f))
    elif op == Op.ACOSH:
        below, above = graph.node(Op.SUB, x, ONE), graph.node(Op.ADD, x, ONE)
        roots = graph.node(Op.MUL, _of(graph, Op.SQRT, below), _of(graph, Op.SQRT, above))
        return _of(graph, Op.INV, roots)
    square = _of(graph, Op.SQ, x)
    if op == Op.ERF:
        bell = _of(graph, Op.EXP, _of(graph, Op.NEG, square))
        return times(graph, graph.constant(M_2_SQRTPI), bell)
    elif op == Op.ATAN:
        return _of(graph, Op.INV, graph.node(Op.ADD, ONE, square))
    elif op == Op.ATANH:
        return _of(graph, Op.SLOPE_OF_LOG, graph.node(Op.SUB, ONE, square))
    inside = graph.node(Op.ADD if op == Op.ASINH else Op.SUB, ONE, square)
    return (-1 if op == Op.ACOS else 1) * _of(graph, Op.INV, _of(graph, Op.SQRT, inside))
