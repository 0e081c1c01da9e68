"""Derivatives of a graph: which way to sweep it, found by counting before anything is built."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from meritlag.kernels.graph import Graph
from meritlag.kernels.jacobian import Jacobian
from meritlag.linalg.arrays import Indices

# Most sweeps take fewer products than this for each edge, so both are tried with that many first.
PER_EDGE = 10
# A few rows longer than this go backward and the rest forward, if neither way suits them all.
LONG = 64
# Beyond their share for each edge, more entries or products than these take some gigabytes.
MOST_ENTRIES = 1e7
MOST_PRODUCTS = 1e8


class Sweep(NamedTuple):
    jacobian: Jacobian
    backward: bool


def gradient(graph: Graph, node: int, block: int) -> Indices:
    """Return a node for the slope in each input of a block."""
    _, columns, entries = Jacobian(graph, [node], block).entries(False)
    nodes = np.zeros(len(graph.inputs[block]), np.intp)
    nodes[columns] = entries
    return nodes


def sweeps_for(
    graph: Graph, outputs: Indices, block: int, upper: bool = False, limited: bool = False
) -> list[Sweep] | None:
    """Return sweeps that together give the Jacobian, or if `limited` None for a huge one."""
    jacobian = Jacobian(graph, outputs, block, upper)
    edges = jacobian.edges + 1.0
    most_products = MOST_PRODUCTS + PER_EDGE * edges if limited else math.inf
    most_entries = MOST_ENTRIES + PER_EDGE * edges if limited else math.inf
    if sweep := _cheaper(jacobian, PER_EDGE * edges, LONG * edges, most_entries):
        return [sweep]
    long = jacobian.rows_longer_than(LONG)
    if 0 < np.count_nonzero(long) <= LONG:
        return [
            Sweep(Jacobian(graph, np.where(long == backward, outputs, 0), block, upper), backward)
            for backward in (False, True)
        ]
    sweep = _cheaper(jacobian, 4 * LONG * edges, most_products, most_entries)
    return [sweep] if sweep else None


def entries_of(sweeps: list[Sweep]) -> tuple[Indices, Indices, Indices]:
    """Add the entries to the graph, and return their rows, columns and nodes."""
    found = [jacobian.entries(backward) for jacobian, backward in sweeps]
    parts = found[0] if len(found) == 1 else map(np.concatenate, zip(*found, strict=True))
    rows, columns, nodes = parts
    return rows.astype(np.intp), columns.astype(np.intp), nodes


def _cheaper(jacobian: Jacobian, budget: float, most: float, most_entries: float) -> Sweep | None:
    """Count both ways with a growing budget, so that the dearer way is never counted in full."""
    while True:
        budget = min(budget, most)
        forward = jacobian.cost(False, budget, most_entries)
        if forward is not None and forward <= jacobian.edges:
            return Sweep(jacobian, False)
        if (
            jacobian.cost(True, budget if forward is None else forward - 1, most_entries)
            is not None
        ):
            return Sweep(jacobian, True)
        if forward is not None:
            return Sweep(jacobian, False)
        if budget == most:
            return None
        budget *= 8
