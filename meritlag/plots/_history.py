"""The iteration log as a picture."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np

from meritlag.plots._canvas import pyplot
from meritlag.plots._latest import LatestSolve
from meritlag.result import Record, Result

CURVES = {"inf_pr": "violation (inf_pr)", "inf_du": "dual residual (inf_du)", "mu": "μ"}
PHASE_COLOURS = ("#dbe9f6", "#fde5c8", "#dcefd9", "#ead9ee", "#f8d7d7", "#e6e6e6")
# A logarithmic axis has no 0, so anything smaller is drawn here.
FLOOR = 1e-16
MOST_MARKERS = 100


def convergence(solved: object) -> Any:
    """Draw the objective and the residuals by iteration, over a colour for each phase.

    `solved` may also be a `meritlag.Result`.
    """
    result = solved if isinstance(solved, Result) else LatestSolve(solved).result
    history = result.history
    figure, (top, bottom) = pyplot().subplots(
        2, sharex=True, height_ratios=(1, 2), figsize=(7, 4.5), layout="constrained"
    )
    marker = "." if len(history) <= MOST_MARKERS else ""
    top.plot([record.obj for record in history], color="black", marker=marker)
    top.set(ylabel="objective", title=result.status.value.replace("_", " "))
    for field, label in CURVES.items():
        values = np.array([getattr(record, field) for record in history])
        if (values > 0).any():
            shown = np.where(values > 0, values, np.nan) if field == "mu" else values
            bottom.semilogy(np.maximum(shown, FLOOR), marker=marker, label=label)
    _shade_phases(history, top, bottom)
    bottom.set(xlabel="iteration", ylabel="scaled residual", xlim=(-0.5, len(history) - 0.5))
    bottom.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _shade_phases(history: list[Record], top: Any, bottom: Any) -> None:
    colours: dict[str, str] = {}
    start = -0.5
    for phase, records in groupby(record.phase for record in history):
        label, end = None if phase in colours else phase, start + len(list(records))
        colour = colours.setdefault(phase, PHASE_COLOURS[len(colours) % len(PHASE_COLOURS)])
        top.axvspan(start, end, facecolor=colour, zorder=0)
        bottom.axvspan(start, end, facecolor=colour, zorder=0, label=label)
        start = end
