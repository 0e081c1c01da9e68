"""Clears rows that a nonlinear conflict has only dragged off their limits.

This is the deletion filter of Chinneck and Dravnieks, "Locating Minimal Infeasible Constraint Sets
in Linear Programs", on a handful of rows, with Levenberg-Marquardt as the test of feasibility.
"""

from __future__ import annotations

import numpy as np

from meritlag.diagnosis.snapshot import ON_LIMIT, Snapshot
from meritlag.linalg.arrays import Indices, Vector, clip, dot, norm_inf

MOST_ROWS = 6
MOST_VARIABLES = 500
# Evaluations of the model, for one test and for a whole diagnosis.
STEPS = 25
BUDGET = 120
# A violation that has fallen to this share is on its way to 0; one this flat is not.
MET = 1e-3
FLAT = 1e-2
# Of the rows' sizes.
NOISE = 1e-9


class Subsystem:
    """Some rows, scaled as the solver had them, as functions of their own variables."""

    def __init__(self, at: Snapshot, rows: Indices):
        self._at, self._rows = at, rows
        place = np.full(at.m, -1)
        place[rows] = np.arange(rows.size)
        self._entries = (place[at.pattern.rows] >= 0).nonzero()[0]
        self.variables, columns = np.unique(at.pattern.columns[self._entries], return_inverse=True)
        self._places = place[at.pattern.rows[self._entries]], columns
        self.lower, self.upper = at.lbx[self.variables], at.ubx[self.variables]
        self.size, x = at.sizes[self.variables], at.x[self.variables]
        self.touched = np.minimum(x - self.lower, self.upper - x) <= ON_LIMIT * self.size
        self.noise = NOISE * norm_inf(at.sizes[at.n + rows] * at.row_scale[rows])
        self.start = at.x[self.variables], *self._linearised(at.g, at.jacobian)

    def evaluate(self, x: Vector) -> tuple[Vector, Vector] | None:
        whole = self._at.x.copy()
        whole[self.variables] = x
        values = self._at.model.call_problem(whole)
        return None if values is None else self._linearised(values[1], values[3])

    def _linearised(self, g: Vector, jacobian: Vector) -> tuple[Vector, Vector]:
        at, rows = self._at, self._rows
        scale, lower, upper = at.row_scale[rows], at.lbg[rows], at.ubg[rows]
        matrix = np.zeros((rows.size, self.variables.size))
        np.add.at(matrix, self._places, jacobian[self._entries])
        violation = (g[rows] - clip(g[rows], lower, upper)) * scale
        return violation, matrix * (scale * ((violation != 0) | (lower == upper)))[:, None]


class Trials:
    """Tests subsets of rows, within one budget. In doubt a row stays accused."""

    def __init__(self, at: Snapshot):
        self._at, self._budget = at, BUDGET

    def guilty(self, rows: Indices, certain: bool) -> Indices:
        """Return those of the rows, given worst first, that belong to an irreducible conflict.

        Unless it is certain that they hold one, they may only be slow to converge.
        """
        if certain and rows.size < 2:
            return rows
        system = Subsystem(self._at, rows)
        if system.variables.size > MOST_VARIABLES:
            return rows
        everyone = set(range(rows.size))
        if not certain and self._conflicts(system, everyone) is False:
            return rows[:0]
        core = set(everyone)
        for member in reversed(range(rows.size)):
            if len(core) > 1 and self._conflicts(system, core - {member}):
                core.remove(member)
        # A row that can take the place of another is in a second conflict.
        stand_ins = {
            outsider
            for outsider in everyone - core
            if any(self._conflicts(system, core ^ {one, outsider}) is not False for one in core)
        }
        return rows[sorted(core | stand_ins)]

    def _conflicts(self, system: Subsystem, members: set[int]) -> bool | None:
        """Say whether the violation of these rows has a minimum above 0; None if unsure."""
        chosen = sorted(members)
        x, violation, matrix = system.start[0], system.start[1][chosen], system.start[2][chosen]
        size = system.size
        met, damping = max(MET * norm_inf(violation), system.noise), 0.0
        for step in range(STEPS):
            if norm_inf(violation) <= met:
                return False
            squared, slope = dot(violation, violation), violation @ matrix
            room = np.where(slope > 0, x - system.lower, system.upper - x)
            blocked = room <= ON_LIMIT * size
            free = matrix * (size * ~blocked)
            if step and norm_inf(violation @ free) <= FLAT * squared:
                # A bound that the last point does not touch is not named, so it must not count.
                return None if np.any(blocked & ~system.touched & (slope != 0)) else True
            if not self._budget:
                break
            self._budget -= 1
            normal = free @ free.T + damping * np.eye(len(chosen))
            move = np.linalg.lstsq(normal, violation, rcond=None)[0] @ free
            trial = clip(x - size * move, system.lower, system.upper)
            found = system.evaluate(trial)
            new = None if found is None else (found[0][chosen], found[1][chosen])
            if new and dot(new[0], new[0]) < squared and np.isfinite(new[1]).all():
                x, (violation, matrix), damping = trial, new, damping / 2
            else:
                damping = max(4 * damping, squared)
        return None
