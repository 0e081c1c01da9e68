"""Which scaling a solve works in."""

from __future__ import annotations

from meritlag.linalg.arrays import smallest
from meritlag.model.scaled import Scales
from meritlag.model.units import are_plainly_good, find_units, found_scales, without_drift
from meritlag.run.progress import Run


def choose_scaling(run: Run) -> None:
    """Find the units, which every verdict needs, and scale by them unless the user's are good."""
    model = run.model
    point = model.explore(model.x0)
    # A warm start has no zeros to hide slopes, unless a whole row is without.
    explore = not (run.warm and point and smallest(model.jacobian.row_norms(point.jacobian)) > 0)
    units = find_units(model, model.x0, point, explore)
    are_good = are_plainly_good(model, units, point)
    model.set_units(without_drift(model, units) if are_good else units)
    if run.options.auto_scale and not are_good:
        run.prefers_found_units = True
        if point is None:
            model.set_scales(found_scales(model))
        else:
            point = model.rescaled(point, found_scales(model))
    run.start = (model.scales, point) if point else None


def scales_for(run: Run, found: bool) -> Scales:
    return found_scales(run.model) if found else run.model.users_scales
