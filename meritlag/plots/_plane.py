"""A problem in two variables: contours, the feasible set, and the path of the iterates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meritlag.linalg.arrays import Vector, largest, norm_inf
from meritlag.merit.lg import PrimalDual
from meritlag.model.scaled import Model
from meritlag.model.wording import plain
from meritlag.plots._canvas import axes_or_new
from meritlag.plots._latest import LatestSolve
from meritlag.plots._surfaces import SURFACES, surface_of

SAMPLES = 90
LEVELS = 16
VEIL = 0.28
MARGIN = 0.3
MOST_EQUALITIES = 12
LONGEST_LABEL = 60
LEAST_PENALTY = 10.0


def iterates(
    solved: object,
    *,
    merit: str | None = None,
    penalty: float | None = None,
    window: ArrayLike | None = None,
    ax: Any = None,
) -> Any:
    """Draw the iterates over the contours of a merit function, with the feasible set.

    The problem must have two free variables. `merit` is "objective", "quadratic", "l1",
    "augmented", "fletcher" or "lg"; by default it is the method's. `penalty` is its weight.
    `window` is ((left, right), (bottom, top)). The solve is repeated to get the iterates.
    """
    latest = LatestSolve(solved)
    model, result = latest.model(), latest.result
    merit = surface_of(latest.options) if merit is None else merit
    if model.n != 2:
        raise ValueError(f"This plot needs two free variables, but the problem has {model.n}.")
    if merit not in SURFACES:
        raise ValueError(f"merit must be one of {', '.join(map(repr, SURFACES))}, not {merit!r}.")
    if penalty is not None and not 0 < penalty < math.inf:
        raise ValueError(f"penalty must be a positive number, not {penalty!r}.")

    y = np.concatenate((result.lam_x, result.lam_g))[model.reduction.kept] * model.objective_scale
    if not result.success:  # then they can be huge, and mean nothing
        y[:] = 0.0
    sigma = penalty or max(LEAST_PENALTY, 2 * norm_inf(y[2:]))
    path = latest.path()[:, model.reduction.variables]
    view = _around(path) if window is None else _checked(window)
    title, surface = SURFACES[merit]

    ax = axes_or_new(ax)
    _draw_landscape(ax, model, view, y, lambda at: surface(model, at, sigma))
    ax.plot(*path.T, color="crimson", marker=".", linewidth=1, label="iterates")
    ax.plot(*path[0], "o", color="crimson", markerfacecolor="white", label="start")
    ax.plot(*path[-1], "*", color="crimson", markeredgecolor="black", markersize=13, label="end")
    ax.set(xlim=view[0], ylim=view[1])
    ax.set_title(title if merit == "objective" else f"{title}, σ = {sigma:.3g}")
    for label, index in zip((ax.set_xlabel, ax.set_ylabel), model.reduction.variables, strict=True):
        name = plain(model.problem.variable_name(int(index)), LONGEST_LABEL)
        label(name, parse_math=False, usetex=False)
    ax.legend(fontsize="small")
    return ax.figure


def _around(path: Vector) -> Vector:
    low, high = path.min(axis=0), path.max(axis=0)
    least = 0.3 * np.maximum(1.0, abs(path[-1]))
    margin = np.maximum(MARGIN * (high - low), least)
    return np.column_stack((low - margin, high + margin))


def _checked(window: ArrayLike) -> Vector:
    try:
        view = np.asarray(window, dtype=float)
    except (TypeError, ValueError):
        view = np.zeros(0)
    if not (view.shape == (2, 2) and np.isfinite(view).all() and (view[:, 0] < view[:, 1]).all()):
        raise ValueError(f"window must be ((left, right), (bottom, top)), not {window!r}.")
    return view


def _draw_landscape(
    ax: Any, model: Model, view: Vector, y: Vector, height: Callable[[PrimalDual], float]
) -> None:
    """Sample within the bounds only. What is outside them, or undefined, stays grey."""
    ax.set_facecolor("0.8")
    box = np.clip(view, model.lower[:2, None], model.upper[:2, None])
    if not (box[:, 0] < box[:, 1]).all():
        return
    across, up = (np.linspace(low, high, SAMPLES) for low, high in box)
    ranged = 2 + (model.lower < model.upper)[2:].nonzero()[0]
    equal = (model.lower == model.upper).nonzero()[0][:MOST_EQUALITIES]
    fields = np.full((2 + equal.size, SAMPLES, SAMPLES), np.nan)
    with np.errstate(all="ignore"):
        for i, j in np.ndindex(SAMPLES, SAMPLES):
            if (point := model.evaluate(np.array([across[j], up[i]]))) is not None:
                at = PrimalDual(model, point, y)
                excess = np.maximum(model.lower - at.c, at.c - model.upper)[ranged]
                fields[:, i, j] = height(at), largest(excess), *at.violation[equal]
    heights, excess, *equalities = np.ma.masked_invalid(fields)

    if heights.count():
        # Equal steps would spend every contour on the steep walls of a penalty.
        levels = np.unique(np.quantile(heights.compressed(), np.linspace(0, 1, LEVELS) ** 2.5))
        ranks = np.ma.array(np.interp(heights.data, levels, range(levels.size)), mask=heights.mask)
        steps = np.arange(max(2, levels.size))
        ax.contourf(across, up, ranks, steps, cmap="YlGnBu", vmax=1.6 * levels.size)
        if levels.size > 2:
            ax.contour(across, up, ranks, steps[1:-1], colors="teal", linewidths=0.4)
    if excess.count() and excess.max() > 0:
        ax.contourf(across, up, excess, [0, excess.max()], colors="black", alpha=VEIL)
        ax.fill([], [], color="black", alpha=VEIL, label="infeasible")
    for residual in (excess, *equalities):
        if residual.count() and residual.min() < 0 < residual.max():
            ax.contour(across, up, residual, [0], colors="black", linewidths=1.5)
    if equalities:
        ax.plot([], [], color="black", linewidth=1.5, label="equality")
