"""Which limits hold a solution. Every test compares like with like, so units play no part."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.linalg.arrays import EPSILON, Mask, Vector
from meritlag.sensitivity.matrix import SubsetMatrix
from meritlag.sensitivity.point import KktPoint, nearby

# A sum is 0 if it is this small against its terms.
NOISE = 16 * EPSILON
# A limit is met if the gap is this small against the terms of the value.
MET = 1e-11
# A share of the terms of ∇L that a solver's tolerance can leave behind.
FAINT = 1e-6


class ActiveSet(NamedTuple):
    held: Mask
    """The variables, then the rows, that stay at a limit."""
    faint: Mask
    """Those inequalities among them that exert next to no force."""


def active_set(point: KktPoint, matrix: SubsetMatrix) -> ActiveSet:
    """Equalities are active, and limits that are met with a multiplier other than 0."""
    n, lam, equal = point.n, point.multipliers, point.lower == point.upper
    value = point.value - np.concatenate((np.zeros(n), point.omega * lam[n:]))
    gap, pressed = nearby(value, lam, point.lower, point.upper)
    if not pressed.any():
        return ActiveSet(equal, pressed)

    sizes = abs(matrix.whole)
    sizes.data[~np.isfinite(sizes.data)] = 0.0
    x, forces = abs(point.value), abs(lam)
    x[n:], forces[:n] = 0.0, 0.0
    terms = sizes @ x  # |H||x| for each entry of ∇L, then |J||x| for each row
    curved = terms[:n]
    balanced = curved + (sizes @ forces)[:n] + abs(lam[:n])

    def share(of: Vector) -> Vector:
        """Return each multiplier's greatest part in any entry of ∇L, against these terms."""
        weights = 1 / np.maximum(of, NOISE * balanced + np.finfo(float).tiny ** 0.5)
        through_rows = sizes @ np.concatenate((weights, np.zeros(lam.size - n)))
        return abs(lam) * np.concatenate((weights, through_rows[n:]))

    size = abs(value) + np.concatenate((np.zeros(n), terms[n:]))
    force = share(balanced)
    pressed &= force > NOISE
    met = gap <= MET * size
    pressed &= met | (share(curved) * size > FAINT * gap)
    held = equal | (pressed & met)
    if (unsure := pressed & ~met).any():
        held |= _closing(point, matrix, held, unsure, gap)
    return ActiveSet(held, held & ~equal & (force < FAINT))


def _closing(point: KktPoint, matrix: SubsetMatrix, held: Mask, unsure: Mask, gap: Vector) -> Mask:
    """Say which of the gaps that an interior point leaves would close, and not their multiplier.

    A Newton step on multiplier * gap = 0 takes from the two a share each, and the shares add up
    to 1. See El-Bakry, Tapia and Zhang, "A study of indicators for identifying zero variables in
    interior-point methods".
    """
    n, lam = point.n, point.multipliers
    reach = np.where(unsure, np.copysign(gap, lam), 1.0)
    force = np.where(unsure, lam, 1.0)
    added = np.concatenate(((force / reach)[:n], -(reach / force)[n:]))
    matrix.factor(np.concatenate((~held[:n], (held | unsure)[n:])), np.where(unsure, added, 0.0))
    right = np.where(unsure, np.concatenate((force[:n], reach[n:])), 0.0)
    step = matrix.solve(right[:, None])[0][:, 0]
    closed = np.concatenate((step[:n] / reach[:n], 1 + step[n:] / force[n:]))
    return unsure & (closed > 0.5)
