"""Keeps a Callback alive while any graph holds its solver: a graph does not own its Python side."""

from __future__ import annotations

import sys
from collections.abc import Callable

import casadi as ca

_kept: dict[int, tuple[ca.WeakRef, ca.Callback]] = {}


class Lease:
    """Held by a solver's Python object. When that goes, so does each Callback without a graph."""

    def keep(self, solver: ca.Function, callback: ca.Callback) -> None:
        _kept[id(callback)] = ca.WeakRef(solver), callback

    def __del__(self, exiting: Callable[[], bool] = sys.is_finalizing) -> None:
        if exiting():  # the modules' globals may be gone, hence the default argument
            return
        for key, (solver, _) in _kept.copy().items():
            if not solver.alive():
                _kept.pop(key, None)
