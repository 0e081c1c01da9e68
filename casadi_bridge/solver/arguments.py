"""The inputs and outputs of `nlpsol` as plain memory, since CasADi converts slowly."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from meritlag import Result
from meritlag.kernels.sizes import stacked
from meritlag.linalg.arrays import Vector

INPUT_NAMES: list[str] = ca.nlpsol_in()
OUTPUT_NAMES: list[str] = ca.nlpsol_out()
DEFAULTS: list[float] = ca.nlpsol_default_in()
_FLOAT = np.dtype(float)


class Arguments:
    """Lays the eight inputs end to end in one block of doubles."""

    def __init__(self, oracle: ca.Function):
        self._oracle = oracle
        x, p = oracle.sparsity_in(0), oracle.sparsity_in(1)
        f, g = oracle.sparsity_out(0), oracle.sparsity_out(1)
        self.input_shapes, self.output_shapes = [x, p, x, x, g, g, x, g], [x, f, g, x, g, p]
        n, self.parameters, m = x.nnz(), p.nnz(), g.nnz()
        self._sizes = sizes = [n, self.parameters, n, n, m, m, n, m]
        spans = map(slice, accumulate(sizes, initial=0), accumulate(sizes))
        self._spans = dict(zip(INPUT_NAMES, spans, strict=True))
        self._defaults: dict[frozenset[str], dict[str, Vector]] = {}
        """For each set of given inputs, the others. Unused ones would only take up memory."""
        self._ready = {
            (name, shape): position
            for position, (name, size) in enumerate(zip(INPUT_NAMES, sizes, strict=True))
            if name != "p" or p.is_empty() or (p.is_dense() and p.is_vector())
            for shape in ((size,), (size, 1))
        }

    def split(self, inputs: dict[str, Any]) -> tuple[dict[int, bytes], dict[str, Any]]:
        """Return the memory of those inputs that need no conversion, and the other inputs."""
        arrays, rest = {}, {}
        for name, value in inputs.items():
            if type(value) is ca.DM:
                rest[name] = value
            elif self._is_ready(name, value):
                arrays[self._ready[name, value.shape]] = value.tobytes()
            elif _is_numeric(value):
                rest[name] = value
            else:  # a symbolic call, which needs every input in its graph
                return {}, inputs
        return arrays, rest

    def joined(self, memories: Iterable[Any]) -> bytes:
        """Return the block, given the memory of each input or None for zeros."""
        given = zip(memories, self._sizes, strict=False)
        return b"".join([memory or bytes(8 * size) for memory, size in given])

    def by_name(self, block: Vector) -> dict[str, Vector]:
        return {name: block[span] for name, span in self._spans.items()}

    def plain(self, inputs: dict[str, Any]) -> dict[str, Vector] | None:
        """Return all eight inputs, or None unless each given one is a number or a full vector."""
        arrays = {}
        for name, value in inputs.items():
            if type(value) in (int, float) and (span := self._spans.get(name)):
                value = stacked(float(value), span.stop - span.start, 0.0, 0)
            elif type(value) is list and _is_numeric(value):
                value = np.array(value, float)
            if not self._is_ready(name, value):
                return None
            arrays[name] = value if value.ndim == 1 else value.ravel()
        if (given := frozenset(arrays)) not in self._defaults:
            self._defaults[given] = {
                name: stacked(default, size, 0.0, 0) if default else np.zeros(size)
                for name, size, default in zip(INPUT_NAMES, self._sizes, DEFAULTS, strict=True)
                if name not in given
            }
        return arrays | self._defaults[given]

    def outputs(self, at: Result, lam_p: Vector) -> dict[str, ca.DM]:
        """Return what a call by names does. DM's own constructor tries each overload, slowly."""
        like_inputs, like_outputs = self._oracle.nz_to_in, self._oracle.nz_to_out
        of_p = lam_p.tolist()
        x, _ = like_inputs(at.x.tolist() + of_p)
        lam_x, by_p = like_inputs(at.lam_x.tolist() + of_p)
        f, g = like_outputs([at.f, *at.g.tolist()])
        _, lam_g = like_outputs([0.0, *at.lam_g.tolist()])
        return {"f": f, "g": g, "lam_g": lam_g, "lam_p": by_p, "lam_x": lam_x, "x": x}

    def _is_ready(self, name: str, value: Any) -> bool:
        is_array = type(value) is np.ndarray
        return is_array and value.dtype == _FLOAT and (name, value.shape) in self._ready


def _is_numeric(value: Any) -> bool:
    if type(value) is list:
        return set(map(type, value)) <= {int, float}
    if type(value) is np.ndarray:
        return value.dtype != object
    return isinstance(value, int | float | ca.DM)
