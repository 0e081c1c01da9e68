"""The inputs and outputs of `nlpsol` as plain memory, since CasADi converts slowly."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from meritlag import Result
from meritlag.linalg.arrays import Vector, norm_inf

INPUT_NAMES: list[str] = ca.nlpsol_in()
OUTPUT_NAMES: list[str] = ca.nlpsol_out()
DEFAULTS: list[float] = ca.nlpsol_default_in()
_FLOAT = np.dtype(float)


class Arguments:
    """Lays the eight inputs end to end in one block of doubles."""

    def __init__(self, x: ca.Sparsity, p: ca.Sparsity, f: ca.Sparsity, g: ca.Sparsity):
        self.input_shapes, self.output_shapes = [x, p, x, x, g, g, x, g], [x, f, g, x, g, p]
        n, self.parameters, m = x.nnz(), p.nnz(), g.nnz()
        self._sizes = sizes = [n, self.parameters, n, n, m, m, n, m]
        spans = map(slice, accumulate(sizes, initial=0), accumulate(sizes))
        self._spans = dict(zip(INPUT_NAMES, spans, strict=True))
        self._defaults = {
            name: np.full(size, default) if default else np.zeros(size)
            for name, size, default in zip(INPUT_NAMES, sizes, DEFAULTS, strict=True)
        }
        self._makers = [_maker(shape) for shape in (x, f, g, p)]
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
        arrays = self._defaults.copy()
        for name, value in inputs.items():
            if type(value) in (int, float) and name in arrays:
                value = np.full(arrays[name].size, float(value))
            elif type(value) is list and _is_numeric(value):
                value = np.array(value, float)
            if not self._is_ready(name, value):
                return None
            arrays[name] = value if value.ndim == 1 else value.ravel()
        return arrays

    def outputs(self, at: Result, lam_p: Vector) -> dict[str, ca.DM]:
        """Return what a call by names does."""
        x, f, g, p = self._makers
        return {
            "f": f(np.array([at.f])),
            "g": g(at.g),
            "lam_g": g(at.lam_g),
            "lam_p": p(lam_p),
            "lam_x": x(at.lam_x),
            "x": x(at.x),
        }

    def _is_ready(self, name: str, value: Any) -> bool:
        is_float_array = type(value) is np.ndarray and value.dtype == _FLOAT
        return is_float_array and (name, value.shape) in self._ready


def _maker(shape: ca.Sparsity) -> Callable[[Vector], ca.DM]:
    """Return what makes a DM of this shape. The constructor tries each overload, slowly."""
    size = shape.nnz()
    if not size:
        rows, columns = shape.shape
        return lambda _: ca.DM(shape) if rows * columns else ca.DM.zeros(rows, columns)
    if shape.shape != (size, 1):
        return lambda nonzeros: ca.DM(shape, nonzeros.tolist())
    return _column if size > 1 else lambda nonzeros: ca.DM(nonzeros.item())


def _column(entries: Vector) -> ca.DM:
    column = ca.DM.zeros(entries.size)
    if norm_inf(entries):
        column.assign(entries.tolist())
    return column


def _is_numeric(value: Any) -> bool:
    if type(value) is list:
        return set(map(type, value)) <= {int, float}
    if type(value) is np.ndarray:
        return value.dtype != object
    return isinstance(value, int | float | ca.DM)
