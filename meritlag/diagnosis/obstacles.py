"""What keeps an unfinished run from its end: residuals, bad scaling, dependent rows."""

from __future__ import annotations

import numpy as np

from meritlag.diagnosis.snapshot import ON_LIMIT, Snapshot, largest_first
from meritlag.linalg.arrays import Mask, Vector, clip, norm_inf, patternless
from meritlag.model.wording import first_few, indented
from meritlag.result import Iterate

SHOWN = 3
# Residuals below this share of the worst are not worth a name.
NOTABLE = 1e-2
# A first derivative or a variable beyond this, or a row flatter than its inverse, is badly scaled.
EXTREME = 1e6
# The shift of the inverse iteration, and the singular value below which rows count as dependent.
SHIFT = 1e-9
SINGULAR = 1e-7


def violated_rows(at: Snapshot, tol: float) -> list[str]:
    rows = _worst_rows(at, at.hard, tol)
    return ["Worst rows:", *rows] if rows else []


def worst_residuals(at: Snapshot, last: Iterate, tol: float, sense: float) -> list[str]:
    """Name the worst rows, and the variable furthest from stationarity."""
    lines = []
    hard, soft = (_worst_rows(at, kind, tol) for kind in (at.hard, ~at.hard))
    if hard:
        lines += ["Worst rows:", *hard]
    elif at.hard.any() or (at.m and not soft):
        lines.append(f"The last point meets every {'hard row' if soft else 'row'}.")
    if soft:
        lines += ["Worst soft rows, which need not be met:", *soft]

    slope = abs(at.gradient + at.pattern.transpose_times(at.jacobian, last.lam_g) + last.lam_x)
    slope[at.lbx == at.ubx] = 0.0
    if norm_inf(slope) > tol:
        index = int(slope.argmax())
        lines.append(f"Worst dual residual: {slope[index]:.3g}, in {at.words.value(at.x, index)}.")
    elif not hard:
        lines += _worst_complementarity(at, sense * np.concatenate((last.lam_x, last.lam_g)), tol)
    return lines


def _worst_rows(at: Snapshot, among: Mask, tol: float) -> list[str]:
    size = np.where(among, abs(at.excess), 0.0)
    rows = (size > max(tol, NOTABLE * norm_inf(size))).nonzero()[0]
    return indented(first_few(largest_first(size, rows), at.describe_violation, SHOWN))


def _worst_complementarity(at: Snapshot, y: Vector, tol: float) -> list[str]:
    value, limits = np.concatenate((at.x, at.g)), at.model.inputs
    gap = np.where(y > 0, limits.upper - value, value - limits.lower)
    product = np.where(y != 0, abs(y) * clip(gap, 0.0, np.maximum(1.0, abs(value))), 0.0)
    if not norm_inf(product) > tol:
        return []
    index = int(product.argmax())
    name = at.words.variable(index) if index < at.n else at.words.row(index - at.n)
    return [f"Worst complementarity: {product[index]:.3g}, in {name}."]


def bad_scaling(at: Snapshot) -> list[str]:
    free = at.lbx < at.ubx
    slopes, gradient = abs(at.jacobian) * free[at.pattern.columns], abs(at.gradient) * free
    signs = []
    if norm_inf(gradient) > EXTREME:
        index = int(gradient.argmax())
        signs.append(f"the objective has slope {gradient[index]:.1e} in {at.words.variable(index)}")
    if norm_inf(slopes) > EXTREME:
        entry = int(slopes.argmax())
        row, column = int(at.pattern.rows[entry]), int(at.pattern.columns[entry])
        signs.append(
            f"{at.words.row(row)} has slope {slopes[entry]:.1e} in {at.words.variable(column)}"
        )
    norms = at.pattern.row_norms(slopes)
    flat = ((norms > 0) & (norms < 1 / EXTREME) & _binding(at)).nonzero()[0]
    if flat.size:
        row = int(flat[norms[flat].argmin()])
        signs.append(f"{at.words.row(row)} has no slope above {norms[row]:.1e}")
    if norm_inf(at.x * free) > EXTREME:
        index = int(abs(at.x * free).argmax())
        signs.append(f"{at.words.variable(index)} is {at.x[index]:.1e} (is a bound missing?)")
    if not signs:
        return []
    return [f"Bad scaling: {'; '.join(signs)}. Choose units that bring these nearer to 1."]


def _binding(at: Snapshot) -> Mask:
    """Return which hard rows are on or beyond a limit."""
    room = np.minimum(at.g - at.lbg, at.ubg - at.g)
    return at.hard & (room <= ON_LIMIT * at.sizes[at.n :])


def dependent_rows(at: Snapshot) -> list[str]:
    """Seek y with J'y = 0 on the binding rows, by inverse iteration with one factorisation."""
    reduction = at.model.reduction
    pattern, n = reduction.jacobian, reduction.n
    # An inequality that is violated now need not be active in the end.
    active = _binding(at) & (
        (at.lbg == at.ubg) | (abs(at.violation) <= ON_LIMIT * at.sizes[at.n :])
    )
    # Without the variables' sizes, rows look parallel merely because some variables are large.
    jacobian = at.jacobian * at.sizes[at.pattern.columns]
    jacobian = jacobian[reduction.jacobian_entries]
    norms = pattern.row_norms(jacobian)
    active = active[reduction.rows] & (norms > 0)
    if np.count_nonzero(active) < 2:
        return []
    jacobian = jacobian * np.where(active, 1 / norms, 0.0)[pattern.rows]
    matrix = reduction.jacobian_only(jacobian)
    if not matrix.factor(np.concatenate((np.ones(n), np.where(active, -SHIFT, -1.0)))):
        return []
    y = active * patternless(active.size)
    for _ in range(2):
        if (solution := matrix.solve(np.concatenate((np.zeros(n), y)), 1e-4)) is None:
            return []
        y = solution[n:] / norm_inf(solution[n:])
    if not norm_inf(pattern.transpose_times(jacobian, y)) <= SINGULAR:
        return []
    rows = reduction.rows[largest_first(abs(y), (abs(y) > NOTABLE).nonzero()[0])]
    return [
        f"Dependent rows: {', '.join(first_few(rows, at.words.row))}. "
        "Remove any that the others imply, and check that they agree."
    ]
