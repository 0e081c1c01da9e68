"""Those who see the iterates: an `iteration_callback`, or the callback of an `Opti`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import casadi as ca

from casadi_bridge.errors import InputError, raise_if_interrupt
from casadi_bridge.settings import Settings
from meritlag import Iterate

Watcher = Callable[[Iterate], bool | None]


class TimedWatcher:
    """Applies the `iteration_callback_*` options to a watcher for one solve, and times it."""

    def __init__(self, watcher: Watcher, settings: Settings):
        self._watcher, self._settings = watcher, settings
        self._seen = self.calls = 0
        self.seconds = 0.0
        self.showing: Iterate | None = None

    def __call__(self, iterate: Iterate) -> bool:
        self._seen += 1
        if (self._seen - 1) % self._settings.iteration_callback_step:
            return False
        self.calls += 1
        start, self.showing = perf_counter(), iterate
        try:
            return bool(self._watcher(iterate))
        except Exception as error:
            raise_if_interrupt(error)
            text = f"{type(error).__name__}: {error}"
            print(f"WARNING: the iteration callback raised {text}", file=sys.stderr)
            return not self._settings.iteration_callback_ignore_errors
        finally:
            self.seconds += perf_counter() - start
            self.showing = None


def function_watcher(function: ca.Function, shapes: list[ca.Sparsity]) -> Watcher:
    """Return a watcher that calls an `iteration_callback` with outputs of these shapes."""
    if function.n_out() != 1 or function.numel_out(0) != 1:
        raise InputError("Callback function must return a scalar.")
    if function.n_in() != len(shapes):
        raise InputError(f"Callback input signature must match the solver's outputs: {function}.")
    wanted = [not function.sparsity_in(i).is_empty() for i in range(len(shapes))]
    for i, shape in enumerate(shapes):
        if wanted[i] and function.size_in(i) != shape.shape:
            raise InputError(
                f"Callback function input size mismatch. For argument '{ca.nlpsol_out(i)}', the "
                f"callback has shape {function.sparsity_in(i).dim()} and the problem {shape.dim()}."
            )

    def watch(at: Iterate) -> bool:
        values: Any = (at.x, at.f, at.g, at.lam_x, at.lam_g, 0.0)
        arguments = [
            ca.DM(shape, ca.DM(value)) if given else ca.DM()
            for shape, value, given in zip(shapes, values, wanted, strict=True)
        ]
        return float(function.call(arguments)[0]) != 0

    return watch
