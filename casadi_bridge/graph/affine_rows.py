"""Which rows of a graph are exactly c(p) * x[i] + d(p), found without evaluating the model.

CasADi's own test of linearity looks at derivatives, so x + floor(x) passes it. Here a row must also
be made of arithmetic alone, which shows in its scalar operations.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from casadi_bridge.errors import raise_if_interrupt
from meritlag.linalg.arrays import Indices, Vector

_ARITHMETIC = {ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE, ca.OP_ASSIGN}
_TRAFFIC = {ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT}
# What a value is as a function of x. An operation gives at least the highest of its operands.
_CONSTANT, _RATIONAL, _OTHER = range(3)


class _Block(NamedTuple):
    """Some rows of g, and an expression of them that needs as little of the model as can be."""

    rows: Indices
    values: Any


def affine_rows(x: Any, p: Any, g: Any, candidates: Indices) -> tuple[Indices, ca.Function] | None:
    """Return the affine ones of some rows in one variable each, and p -> (slopes, offsets)."""
    scalar_x, scalar_p = ca.SX.sym("x", x.sparsity()), ca.SX.sym("p", p.sparsity())

    def lines(blocks: list[_Block]) -> Iterator[tuple[Indices, ca.SX, ca.SX]]:
        try:
            block = _joined(blocks)
            curved = np.array(ca.which_depends(block.values, x, 2, True), dtype=bool)
            if curved.all():
                return
            if curved.any():  # only what may be affine is worth expanding
                ends = np.cumsum([each.rows.size for each in blocks])[:-1]
                parts = zip(blocks, np.split(~curved, ends), strict=True)
                block = _joined([_only(each, kept) for each, kept in parts if kept.any()])
            [values] = ca.Function("rows", [x, p], [block.values]).call([scalar_x, scalar_p])
            scalar = _Block(block.rows, ca.densify(values))
            rows, values = _only(scalar, _is_arithmetic(scalar_x, scalar_p, scalar.values))
            if rows.size:
                slopes = ca.jtimes(values, scalar_x, ca.SX.ones(x.shape))
                yield rows, slopes, ca.substitute(values, scalar_x, ca.SX.zeros(x.shape))
        except RuntimeError as error:  # a block without a scalar form must not cost the others
            raise_if_interrupt(error)
            if half := len(blocks) // 2:
                yield from lines(blocks[:half])
                yield from lines(blocks[half:])

    wanted = np.zeros(g.nnz(), dtype=bool)
    wanted[candidates] = True
    found = list(lines(list(_blocks(g, wanted))))
    if not found:
        return None
    rows, *coefficients = zip(*found, strict=True)
    outputs = [ca.densify(ca.vertcat(*parts)) for parts in coefficients]
    return np.concatenate(rows), ca.Function("lines", [scalar_p], outputs)


def _blocks(g: Any, wanted: Any) -> Iterator[_Block]:
    """Take the wanted rows out of the pieces that g was stacked from, in order."""
    g, divisors = _undivided(g)
    before = np.concatenate(([0], np.cumsum(wanted))).tolist()
    pieces, start = [g], 0
    while pieces:
        piece = pieces.pop()
        stop = start + piece.nnz()
        if before[stop] == before[start]:
            start = stop
        elif isinstance(piece, ca.MX) and piece.op() in (ca.OP_VERTCAT, ca.OP_HORZCAT):
            pieces += [piece.dep(i) for i in reversed(range(piece.n_dep()))]
        else:
            values = ca.vec(piece) if piece.is_dense() else ca.vec(piece.nz[:])
            values = values if divisors is None else values / divisors[start:stop]
            yield _only(_Block(np.arange(start, stop), values), wanted[start:stop])
            start = stop


def _undivided(g: Any) -> tuple[Any, Vector | None]:
    """Take the scales of an `Opti` off g, which they would hold together."""
    if isinstance(g, ca.MX) and g.is_op(ca.OP_DIV):
        rows, scales = g.dep(0), g.dep(1)
        if scales.is_constant() and rows.shape == g.shape and rows.is_dense():
            return rows, np.broadcast_to(ca.evalf(scales).full().ravel(), g.nnz())
    return g, None


def _only(block: _Block, kept: Any) -> _Block:
    if kept.all():
        return block
    return _Block(block.rows[kept], block.values[np.flatnonzero(kept).tolist()])


def _joined(blocks: list[_Block]) -> _Block:
    rows, values = zip(*blocks, strict=True)
    return _Block(np.concatenate(rows), ca.vertcat(*values))


def _is_arithmetic(x: ca.SX, p: ca.SX, values: ca.SX) -> Any:
    """Say for each value whether x reaches it through +, -, *, / and choices made by p alone."""
    tape = ca.Function("tape", [x, p], [values])
    operations = list(map(tape.instruction_id, range(tape.n_instructions())))
    verdicts = np.ones(values.nnz(), dtype=bool)
    if set(operations) <= _ARITHMETIC | _TRAFFIC:
        return verdicts
    kinds: dict[int, int] = {}
    for k, operation in enumerate(operations):
        sources, targets = tape.instruction_input(k), tape.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            verdicts[targets[1]] = kinds[sources[0]] != _OTHER
            continue
        if operation == ca.OP_INPUT:
            kind = _RATIONAL if sources[0] == 0 else _CONSTANT
        else:
            kind = max((kinds[source] for source in sources), default=_CONSTANT)
            chosen_by_p = operation == ca.OP_IF_ELSE_ZERO and kinds[sources[0]] == _CONSTANT
            if kind != _CONSTANT and not (operation in _ARITHMETIC or chosen_by_p):
                kind = _OTHER
        kinds |= dict.fromkeys(targets, kind)
    return verdicts
