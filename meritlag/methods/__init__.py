"""The algorithms and their phases."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module

from meritlag.options import Options
from meritlag.result import Status
from meritlag.run import Run

Method = Callable[[Run], Status]
"""Records its start and each iterate in the run, and says why it stopped."""


def chosen_method(options: Options) -> Method:
    """Return the function that is named after the method, from the module of the same name."""
    name = options.algorithm
    return getattr(import_module(f"{__name__}.{name}"), name)
