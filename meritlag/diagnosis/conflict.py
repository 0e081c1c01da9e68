"""The rows and bounds that conflict, at a point where the violation cannot fall.

There the violated rows pull on the variables, and only each other and the bounds hold them back.
The conflict is the badly violated rows, and whatever resists them.
"""

from __future__ import annotations

import numpy as np

from meritlag.diagnosis.innocence import MOST_ROWS, Trials
from meritlag.diagnosis.snapshot import ON_LIMIT, Snapshot, largest_first
from meritlag.diagnosis.vocabulary import describe_fixed
from meritlag.linalg.arrays import Indices, Mask, Vector, dot, norm_inf, scatter
from meritlag.linalg.sparse import Pattern
from meritlag.model.wording import first_few, indented

# Below these shares of the largest of its kind, a thing is the objective's or the barrier's doing.
NOTABLE_VIOLATION = 1e-3
NOTABLE_FORCE = 1e-2
NOTABLE_SLOPE = 1e-4
# How many rows deep the search follows a force, and how many separate conflicts it looks into.
DEPTH = 20
EXAMINED = 3
SHOWN = 6


class Forces:
    """What each row exerts on each of its variables."""

    def __init__(self, at: Snapshot, lam_g: Vector):
        self.at = at
        self.violation = at.violation * at.row_scale
        # Multipliers that have grown along the violation also show rows that yield very little.
        lam = np.where(at.hard, lam_g / at.row_scale, 0.0)
        cosine = dot(lam, self.violation) / np.linalg.norm(lam) / np.linalg.norm(self.violation)
        weights = lam * np.sign(cosine) if abs(cosine) > 0.999 else self.violation

        self.rows, self.columns, slopes = at.entries
        self.force = slopes * (weights * at.row_scale)[self.rows]
        effect = abs(slopes) * at.sizes[self.columns]
        by_row = Pattern(self.rows, self.columns, (at.m, at.n)).row_norms(effect)
        self._acts = effect > NOTABLE_SLOPE * by_row[self.rows]
        self._acts &= by_row[self.rows] > NOTABLE_SLOPE**2 * abs(at.violation)[self.rows]
        self._free = (at.lbx < at.ubx)[self.columns]

    def with_resisting(self, chosen: Mask) -> Mask:
        """Add the rows that take up a notable share of the chosen rows' pull on a variable."""
        pulling = chosen[self.rows] & self._acts & self._free
        load = scatter(self.columns[pulling], abs(self.force[pulling]), self.at.n)[self.columns]
        grown = chosen.copy()
        grown[self.rows[(load > 0) & (abs(self.force) > NOTABLE_FORCE * load)]] = True
        return grown

    def spread(self, chosen: Mask, depth: int) -> Mask:
        for _ in range(depth):
            chosen, before = self.with_resisting(chosen), chosen
            if np.array_equal(chosen, before):
                break
        return chosen

    def holding_bounds(self, rows: Indices) -> tuple[Indices, Vector]:
        """Return the variables that the rows press against a bound, and the pull on all."""
        at, place = self.at, np.full(self.at.m, -1)
        place[rows] = np.arange(rows.size)
        own = (place[self.rows] >= 0) & self._acts
        columns, force = self.columns[own], self.force[own]
        pull, gross = -scatter(columns, force, at.n), scatter(columns, abs(force), at.n)
        room = np.where(pull > 0, at.ubx - at.x, at.x - at.lbx)
        held = (abs(pull) > NOTABLE_FORCE * gross) & (room <= ON_LIMIT * at.sizes[: at.n])
        first_row = np.full(at.n, rows.size)
        np.minimum.at(first_row, columns, place[self.rows[own]])
        # Fixed values come first: a long conflict has few of them, and they are its data.
        rank = np.where(at.lbx == at.ubx, rows.size, 0.0) - first_row
        return largest_first(rank, held.nonzero()[0]), pull


def conflicting_rows(at: Snapshot, forces: Forces) -> Indices:
    """Return the rows of the worst conflict, then those of the others."""
    size = abs(forces.violation)
    left = forces.spread(size > NOTABLE_VIOLATION * norm_inf(size), DEPTH)
    trials = Trials(at)
    groups: list[Indices] = []
    while len(groups) < EXAMINED and left.any():
        worst = np.arange(at.m) == np.where(left, size, -1.0).argmax()
        group = forces.spread(worst, MOST_ROWS) & left
        if np.count_nonzero(group) > MOST_ROWS:
            break
        left &= ~group
        groups.append(trials.guilty(largest_first(size, group.nonzero()[0]), certain=not groups))
    # In a long conflict the equalities are the model's physics; what can give is a limit, or a
    # row that sets one variable.
    demands = (at.lbg < at.ubg) | (np.bincount(forces.rows, minlength=at.m) == 1)
    rank = np.round(size / norm_inf(size), 2) + demands
    rest = largest_first(rank, left.nonzero()[0])
    return np.concatenate((*groups, rest))


def describe_conflict(at: Snapshot, lam_g: Vector) -> list[str]:
    forces = Forces(at, lam_g)
    rows = conflicting_rows(at, forces)
    variables, pull = forces.holding_bounds(rows)

    def bound(index: int) -> str:
        name, unit = at.words.variable(index), at.words.variable_units[index]
        lower, upper = at.lbx[index] * unit + 0.0, at.ubx[index] * unit + 0.0  # no -0.0
        if lower == upper:
            return describe_fixed(name, lower)
        side, value = ("upper", upper) if pull[index] > 0 else ("lower", lower)
        return f"{name} is held by its {side} bound {value:g}"

    fixed = at.words.fixed_in(rows)
    alone = rows.size + variables.size + len(fixed) == 1
    return [
        "This row cannot be met near the last point:"
        if alone
        else "These cannot all hold near the last point:",
        *indented(first_few(rows, at.describe_violation, SHOWN)),
        *indented(first_few(variables, bound, SHOWN) + fixed),
    ]
