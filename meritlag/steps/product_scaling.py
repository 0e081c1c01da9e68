"""Units without the Jacobian's entries: the variables' from the start, the rest by products."""

from __future__ import annotations

import numpy as np

from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.model.probe import probe
from meritlag.model.scaled import Scales
from meritlag.model.units import found_scales
from meritlag.run.progress import Run


def _power_of_two(sizes: Vector) -> Vector:
    """Round, and take 1 for a size that is not known."""
    return np.exp2(np.round(np.log2(np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0))))


def choose_product_scaling(run: Run) -> None:
    model = run.model
    width = (model.upper - model.lower)[: model.n]
    size = _power_of_two(np.maximum(abs(model.x0), np.minimum(1.0, width)))
    rows, slope = np.zeros(model.m), 0.0
    for point in (model.explore(model.x0), probe(model, model.x0, size)):
        if point is not None:
            rows = np.maximum(rows, model.jacobian.times(abs(point.jacobian), size))
            slope = max(slope, norm_inf(point.gradient * size) / abs(model.objective_scale))
    units = _power_of_two(np.concatenate((size, rows, [slope])))
    model.set_units(Scales(units.item(-1), units[:-1]))
    if run.options.auto_scale:
        model.set_scales(found_scales(model))
