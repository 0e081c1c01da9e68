"""Jacobians and Hessians that stay cheap to build on the patterns where CasADi's own are not."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from meritlag.linalg.arrays import Indices, Mask

# Below this many sweeps a plain Jacobian is cheap, and looking at its pattern first is not.
FEW_SWEEPS = 64
SAMPLED_ROWS = 32


def entries(pattern: ca.Sparsity) -> tuple[Indices, Indices]:
    """Return the rows and columns of a pattern's nonzeros, in CasADi's order."""
    per_column: Any = np.diff(np.array(pattern.colind(), dtype=np.intp))
    return np.array(pattern.row(), dtype=np.intp), np.repeat(np.arange(per_column.size), per_column)


def sparse_jacobian(g: Any, x: Any) -> Any:
    """Return dg/dx.

    CasADi takes one sweep per entry of the fullest row (forward) or column (reverse). With both
    dense that is quadratic work, so the long rows are then differentiated apart from the rest.
    """
    if min(g.numel(), x.numel()) > FEW_SWEEPS:
        long = _long_rows(*entries(ca.jacobian_sparsity(g, x)), g.numel())
        if long is not None and not has_branches(g):
            parts = [np.flatnonzero(chosen) for chosen in (~long, long)]
            stacked = ca.vertcat(*(ca.jacobian(ca.vec(g)[rows.tolist()], x) for rows in parts))
            return stacked[np.argsort(np.concatenate(parts)).tolist(), :]
    return ca.jacobian(g, x)


def upper_hessian(gradient: Any, x: Any) -> Any:
    """Return the upper triangle of d(gradient)/dx.

    CasADi's colouring for symmetric patterns takes quartic time on dense ones, and its general one
    cubic time. A sample of the rows tells which kind this is.
    """
    n = x.numel()
    if n > FEW_SWEEPS:
        sample = ca.vec(gradient)[np.linspace(0, n - 1, SAMPLED_ROWS, dtype=int).tolist()]
        rows, _ = entries(ca.jacobian_sparsity(sample, x))
        lengths = np.bincount(rows, minlength=SAMPLED_ROWS)
        if lengths.mean() > n / 2 and isinstance(x, ca.SX) and x.is_column():
            return ca.triu(ca.jtimes(gradient, x, ca.SX.eye(n)))
        if np.count_nonzero(lengths > FEW_SWEEPS) > SAMPLED_ROWS / 5:
            return ca.triu(sparse_jacobian(gradient, x))
    return ca.triu(ca.jacobian(gradient, x, {"symmetric": True}))


def has_branches(g: Any) -> bool:
    """Say whether g holds an MX `if_else`, where reverse mode lets the unused branch's NaN in."""
    if not isinstance(g, ca.MX):
        return False
    outer = ca.Function("rows", ca.symvar(g), [g])
    return any(
        function.instruction_id(k) == ca.OP_IF_ELSE_ZERO
        for function in (outer, *outer.find_functions())
        if function.class_name() == "MXFunction"
        for k in range(function.n_instructions())
    )


def _long_rows(rows: Indices, columns: Indices, m: int) -> Mask | None:
    """Return the rows to take apart, or None if no split halves the number of sweeps."""
    if not rows.size:
        return None
    length = np.bincount(rows, minlength=m)
    unsplit = min(length.max(), np.bincount(columns).max())
    if unsplit <= FEW_SWEEPS:
        return None

    def sweeps(limit: int) -> int:
        return limit + int(np.bincount(columns[length[rows] > limit], minlength=1).max())

    limit = min((2**power for power in range(int(unsplit).bit_length())), key=sweeps)
    return length > limit if 2 * sweeps(limit) < unsplit else None
