"""The algorithms, a folder each."""

from __future__ import annotations

from collections.abc import Callable

from meritlag.methods.fletcher.forms import fletcher
from meritlag.methods.multipliers.alm import alm
from meritlag.methods.multipliers.penalty import penalty
from meritlag.methods.pdala import pdala
from meritlag.methods.sqp.loop import sqp
from meritlag.result import Status
from meritlag.run.progress import Run

METHODS: dict[str, Callable[[Run], Status]] = {
    "pdala": pdala,
    "fletcher": fletcher,
    "alm": alm,
    "penalty": penalty,
    "sqp": sqp,
}
"""Each records its start and every iterate in the run, and says why it stopped."""
