"""What the curvature says about a KKT pair. In doubt it says the weaker thing."""

from __future__ import annotations

import math

import numpy as np

from meritlag.kernels.active_step import inverse_squares, strong_sides
from meritlag.kernels.vectors import weighed
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.linalg.lanczos import Bend, negative_curvature, probe
from meritlag.merit.lg import PrimalDual
from meritlag.result import SecondOrder
from meritlag.steps.active_newton import PIN, ActiveNewton

# Curvature is measured in the units of f over the squared sizes of the variables. It counts as
# positive above the first figure and above the second times the root of what is left of ∇L: near an
# inflection, slope and curvature vanish together in that proportion.
MARGIN, INFLECTION = 1e-8, 100.0
# Curvature below minus this counts as negative; in between it may be the point's own error.
NOISE = 1e-5
# A smaller multiplier or relative gap counts as 0, as does one within this multiple of the error.
WEAK, WEAK_ERRORS = 1e-6, 100.0


def _strongly_active(
    newton: ActiveNewton, state: PrimalDual, active: Vector
) -> tuple[Vector, Vector]:
    """Return the sides whose multipliers count, measured in the units of f, and those."""
    bar = max(WEAK, WEAK_ERRORS * state.error) * newton.model.objective_size
    return strong_sides(newton.model, state, active, bar)


def classify(newton: ActiveNewton, state: PrimalDual) -> SecondOrder:
    """Classify by the inertia on the strongly active limits, and on all active ones."""
    model, system = newton.model, newton.system
    newton.linearize(state)
    if not system.exact:
        return SecondOrder.UNCHECKED
    active, size = newton.estimate(state, 1.0, WEAK), model.size_at(state.point.x)
    strong, y = _strongly_active(newton, state, active)
    left, worth = PrimalDual(model, state.point, y).dual, model.objective_size
    margin = max(MARGIN, INFLECTION * math.sqrt(norm_inf(weighed(left, size, worth))))
    if system.knows_inertia and newton.factor(
        strong, 0.0, inverse_squares(size, -margin * worth, y.size)
    ):
        return SecondOrder.SUFFICIENT
    unit = inverse_squares(size, worth, y.size)
    if newton.factor(active, 0.0, np.minimum(NOISE * unit, NOISE)) and system.bend() is None:
        return SecondOrder.NECESSARY
    return SecondOrder.VIOLATED


def bend(newton: ActiveNewton, state: PrimalDual, held: Vector | None = None) -> Bend | None:
    """Return the direction s of §5.3, for x and y, if the linearised state has one.

    It keeps the strongly active limits, and any that are `held`.
    """
    model, system, n = newton.model, newton.system, newton.model.n
    if not system.exact:
        return None
    active = _strongly_active(newton, state, newton.estimate(state, 1.0))[0]
    active = active if held is None else np.where(held != 0, held, active)

    def inverse(v: Vector) -> tuple[Vector, Vector] | None:
        solution = system.solve(np.concatenate((v, np.zeros(model.m))))
        return None if solution is None else (solution[:n], solution[n:])

    if system.knows_inertia:
        shift = next((s for s in newton.inertia.shifts(MARGIN) if newton.factor(active, s)), 0.0)
        found = negative_curvature(inverse, probe(n), shift) if shift > MARGIN else None
    else:
        found = system.bend() if newton.factor(active, 0.0) else None
    if found is None:
        return None
    pinned = active != 0
    dual = np.concatenate((found.primal * PIN, found.dual)) * pinned
    return Bend(found.primal * ~pinned[:n], dual, found.curvature)
