"""The stages of one `map` of an SX Function, run through the kernels a tile at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.graph.tape import record
from meritlag.linalg.arrays import Indices, Mask, Vector
from meritlag.tapes import PARAMETERS, TapeProblem, X, inputs, new_graph

# Instructions in a tile: enough to hide the interpreter, few enough to stay in the cache.
TILE = 8000


class Unsuited(Exception):
    """The map must stay with CasADi."""


class Stages:
    """Reads and writes one vector u, which holds the arguments and the results of every stage.

    `arguments` and `results` have a row of places in u for each stage. `varies` says which
    arguments depend on x, and `used` which of the Function's results are in u.
    """

    def __init__(
        self, stage: ca.Function, arguments: Indices, varies: Mask, results: Indices, used: Indices
    ):
        count = len(arguments)
        tiles = -(-count // max(TILE // stage.n_instructions(), 1))
        each = -(-count // tiles)
        # The last tile is filled up with repeats of the last stage.
        padded = np.minimum(np.arange(tiles * each), count - 1)
        self._moving, self._still, self._results = (
            part[padded].reshape(tiles, -1).astype(np.intc)
            for part in (arguments[:, varies], arguments[:, ~varies], results)
        )
        graph = new_graph(self._moving.shape[1], self._results.shape[1], self._still.shape[1])
        nodes = np.empty((each, varies.size), np.intp)
        nodes[:, varies] = inputs(graph, X).reshape(each, -1)
        nodes[:, ~varies] = inputs(graph, PARAMETERS).reshape(each, -1)
        ends = np.cumsum([stage.nnz_in(i) for i in range(stage.n_in() - 1)], dtype=int)
        outputs = [np.zeros(1, np.intp)]
        for own in nodes:
            found = record(stage, graph, np.split(own, ends))
            if found is None:
                raise Unsuited
            outputs.append(found[used])
        self._tile = TapeProblem(graph, np.concatenate(outputs))
        self._repeats_from = (count - (tiles - 1) * each) * np.count_nonzero(varies)

    def jacobian_pattern(self, nowhere: int) -> tuple[Indices, Indices]:
        """Return places in u. The entries of repeated stages get the column `nowhere`."""
        return self._placed(self._results, self._tile.jacobian_pattern(), nowhere)

    def hessian_pattern(self, nowhere: int) -> tuple[Indices, Indices]:
        pattern = self._tile.hessian_pattern()
        assert pattern is not None
        return self._placed(self._moving, pattern, nowhere)

    def values(self, u: Vector) -> None:
        for x, results in self._tiles(u):
            u[results] = (self._tile.values(x) or self._tile.evaluate(x))[1]

    def jacobian(self, u: Vector) -> Iterator[Vector]:
        """Set the results too. The entries come in pieces."""
        for x, results in self._tiles(u):
            _, u[results], _, entries = self._tile.evaluate(x)
            yield entries.copy()

    def hessian(self, u: Vector, weights: Vector) -> Iterator[Vector]:
        """The same for the Hessian of weights'u."""
        for x, results in self._tiles(u):
            yield self._tile.hessian(x, 0.0, weights[results]).copy()

    def _placed(
        self, places: Any, pattern: tuple[Indices, Indices], nowhere: int
    ) -> tuple[Indices, Indices]:
        columns: Any = self._moving[:, pattern[1]]
        columns[-1, pattern[1] >= self._repeats_from] = nowhere
        return places[:, pattern[0]].ravel(), columns.ravel()

    def _tiles(self, u: Vector) -> Iterator[tuple[Vector, Any]]:
        for moving, still, results in zip(self._moving, self._still, self._results, strict=True):
            self._tile.set_parameters(u[still])
            yield u[moving], results
