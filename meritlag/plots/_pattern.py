"""Where the KKT matrix has entries."""

from __future__ import annotations

from typing import Any

import numpy as np

from meritlag.plots._canvas import axes_or_new, pyplot
from meritlag.plots._latest import LatestSolve

# A larger matrix is drawn in blocks, each coloured if it holds any entry.
PIXELS = 300
DIAGONAL, HESSIAN, JACOBIAN = (0.75, 0.75, 0.75), (0.12, 0.47, 0.71), (1.0, 0.5, 0.05)


def kkt_pattern(solved: object, *, ax: Any = None) -> Any:
    """Draw the entries of [H J'; J 0], without fixed variables and rows that have no limits."""
    latest = LatestSolve(solved)
    reduction, options = latest.model().reduction, latest.options
    n, size, jacobian = reduction.n, reduction.n + reduction.m, reduction.jacobian
    if not size:
        raise ValueError("There is no KKT matrix: every variable is fixed, and no row has limits.")
    parts = [("diagonal, added by the solver", DIAGONAL, np.arange(size), np.arange(size))]
    formed = options.hessian == "exact" and options.step == "direct"
    if formed and reduction.sparsity.hessian is not None:
        parts.append(("Hessian", HESSIAN, reduction.hessian[0].rows, reduction.hessian[0].columns))
    parts.append(("Jacobian", JACOBIAN, jacobian.rows + n, jacobian.columns))

    ax, pixels = axes_or_new(ax), min(size, PIXELS)
    image, keys = np.ones((pixels, pixels, 3)), []
    for label, colour, rows, columns in parts:
        down, across = rows * pixels // size, columns * pixels // size
        image[down, across] = image[across, down] = colour
        keys.append(pyplot().Rectangle((0, 0), 1, 1, color=colour, label=label))
    ax.imshow(image, extent=(-0.5, size - 0.5, size - 0.5, -0.5), interpolation="nearest")
    for divide in (ax.axhline, ax.axvline):
        divide(n - 0.5, color="black", linewidth=0.5)
    ax.locator_params(integer=True, nbins=6, min_n_ticks=1)
    ax.set_title(f"KKT matrix: {n:,} variables, {reduction.m:,} rows")
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.06), "ncols": 3}
    ax.legend(handles=keys, frameon=False, fontsize="small", **below)
    return ax.figure
