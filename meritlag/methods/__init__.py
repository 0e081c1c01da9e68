"""The algorithms and their phases."""

from __future__ import annotations

from collections.abc import Callable

from meritlag.methods.pdala import pdala
from meritlag.options import Options
from meritlag.result import Status
from meritlag.run import Run

Method = Callable[[Run], Status]
"""Records its start and each iterate in the run, and says why it stopped."""

METHODS: dict[str, Method] = {"pdala": pdala}


def chosen_method(options: Options) -> Method:
    return METHODS[options.method]
