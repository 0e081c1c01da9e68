"""A new scaling in the middle of the barrier phase: the iterates know more than the start."""

from __future__ import annotations

import math

import numpy as np

from meritlag.linalg.arrays import clip, dot, norm_inf
from meritlag.model.interior import Interior, State, pushed_inside
from meritlag.model.units import find_units, found_scales, without_absurd
from meritlag.run.progress import Run

# The found units are checked after so many iterations, and again whenever that count has tripled.
FIRST_CHECK, CHECK_GROWTH = 10, 3
# They are replaced if their root mean square is off by so many decades, or f's by the second.
WRONG_DECADES, WRONG_OBJECTIVE_DECADES = 1.0, 3.0
# Below this error the units stay. Only f is then scaled up, once, by a factor in this range.
NEARLY_DONE, LEAST_FACTOR, LARGEST_FACTOR = 1e-4, 1e3, 1e8
HAIR = 1e-10


class Rescaling:
    def __init__(self, run: Run, first: State, found_units: bool):
        self._run, self._found_units, self._start = run, found_units, len(run.history)
        allowed = run.options.auto_scale and not run.mu_target
        self._next_check = self._start + FIRST_CHECK if allowed and found_units else math.inf
        self._first_f, self._has_doubted = abs(first.f) if allowed else 0.0, False

    def renewed(self, state: State, error: float) -> State | None:
        """Return the state in a better scaling, if one is due."""
        if error < NEARLY_DONE:
            fallen = 0 < LEAST_FACTOR * abs(state.f) < self._first_f
            return self._with_steeper_objective(state) if fallen else None
        if (count := len(self._run.history)) < self._next_check:
            return None
        self._next_check = self._start + CHECK_GROWTH * (count - self._start)
        return self._in_new_units(state)

    def doubt_units(self, state: State) -> bool:
        """Once, mend the units by which success is judged. Say whether any has changed."""
        model = self._run.model
        if self._has_doubted or model.first_units is None:
            return False
        entries, self._has_doubted = without_absurd(model, state.point, model.first_units), True
        if (entries == model.units.entries).all():
            return False
        model.set_units(model.units._replace(entries=entries))
        self._run.return_to(state)
        return True

    def _with_steeper_objective(self, state: State) -> State | None:
        """A far start has made f look much larger than it is here."""
        model, self._first_f = self._run.model, 0.0
        force = max(abs(state.f), *map(norm_inf, (state.point.gradient, state.lam, state.z)))
        factor = 2.0 ** math.floor(math.log2(min(1 / force, LARGEST_FACTOR)))
        if not self._found_units:
            factor = min(factor, 1 / model.force_scale)
        if factor < LEAST_FACTOR:
            return None
        return state.with_objective_scaled(factor)

    def _in_new_units(self, state: State) -> State | None:
        model = self._run.model
        old, before = model.units, model.scales
        units = find_units(model, state.point.x, state.point)
        change = np.log10(np.append(units.entries / old.entries, units.objective / old.objective))
        spread = math.sqrt(dot(change, change) / change.size)
        if spread < WRONG_DECADES and abs(change[-1]) < WRONG_OBJECTIVE_DECADES:
            return None
        if model.first_units is None:
            model.first_units = old.entries
        model.set_units(units)
        point = model.rescaled(state.point, found_scales(model))
        by, factor = model.scale / before.entries, model.objective_scale / before.objective
        interior, w = Interior(model), state.w * by
        beyond = clip(w, interior.lower, interior.upper) != w
        w[beyond] = pushed_inside(w, interior.lower, interior.upper, HAIR)[beyond]
        lam, z = state.lam * factor / by[model.n :], state.z * factor / by[interior.index]
        return State(interior, point, w, lam, z)
