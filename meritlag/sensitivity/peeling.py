"""Rows that only define a variable which nothing else reads, as a rate at the first time does."""

from __future__ import annotations

from typing import Any

import numpy as np

from meritlag.linalg.arrays import Mask

# Such definitions are seldom nested deeper, and each level costs a pass over the Jacobian.
DEEPEST = 6


def peel(jacobian: Any, rows: Mask, columns: Mask) -> tuple[Mask, Mask]:
    """Take away, level by level, each of `rows` that is the only one left in one of `columns`.

    Return the rows taken, and the other columns that are then in no row at all.
    """
    present = (jacobian.data != 0) & columns[jacobian.col] & rows[jacobian.row]
    row, column = jacobian.row[present], jacobian.col[present]
    taken, spare = np.zeros(rows.size, bool), columns.copy()
    for _ in range(DEEPEST):
        alone = np.bincount(column, minlength=columns.size)[column] == 1
        if not alone.any():
            break
        found, first = np.unique(row[alone], return_index=True)
        taken[found], spare[column[alone][first]] = True, False
        row, column = row[~taken[row]], column[~taken[row]]
    spare[column] = False
    return taken, spare
