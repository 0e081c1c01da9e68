"""Rows of the form c(p) * x[i] + d(p), solved as bounds on x[i]."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from casadi_bridge.buffered import BufferedFunction
from casadi_bridge.jacobian import entries
from casadi_bridge.oracle import expressions, is_symbolic
from meritlag import Iterate
from meritlag.arrays import Indices, Vector

Point = TypeVar("Point", bound=Iterate)


@dataclass
class MovedRows:
    """The rows that set a bound in one solve, and the way back for their multipliers."""

    sides: list[tuple[float, Indices, Indices, Vector]]
    """For lower and upper bounds: the multiplier's sign, the variables, their rows, and c."""

    def restore(self, point: Point) -> Point:
        """Return the point with the multipliers of those bounds given back to the rows."""
        lam_x, lam_g = point.lam_x.copy(), point.lam_g.copy()
        for sign, variables, rows, slopes in self.sides:
            held = np.flatnonzero(sign * point.lam_x[variables] > 0)
            lam_g[rows[held]] = point.lam_x[variables[held]] / slopes[held]
            lam_x[variables[held]] = 0.0
        return replace(point, lam_x=lam_x, lam_g=lam_g)


class SimpleBounds:
    """Moves the limits of such rows to their variables.

    The rows stay in the problem without limits, which the solver ignores, so that every index
    and every function keeps its meaning.
    """

    def __init__(self, rows: Indices, variables: Indices, line: ca.Function):
        self.rows, self.variables = rows, variables
        self._p = np.zeros(line.nnz_in(0))
        self._line = BufferedFunction(line, [self._p])

    def move(self, inputs: dict[str, Any]) -> MovedRows:
        """Change the limits and multipliers in `inputs`, the arguments of a solve."""
        self._p[:] = inputs.get("p", 0.0)
        self._line.run()
        slopes, offsets = self._line.outputs
        rows, variables = self.rows, self.variables
        lbx, ubx, lbg, ubg = (inputs[key] for key in ("lbx", "ubx", "lbg", "ubg"))
        with np.errstate(all="ignore"):
            ends = (lbg[rows] - offsets) / slopes, (ubg[rows] - offsets) / slopes
        lower, upper = np.where(slopes > 0, ends, ends[::-1])
        usable = (slopes != 0) & np.isfinite(slopes) & (lower < np.inf) & (upper > -np.inf)

        # Rows that contradict each other stay rows, for the solver to judge and to name.
        tightest_lower, tightest_upper = lbx.copy(), ubx.copy()
        np.maximum.at(tightest_lower, variables[usable], lower[usable])
        np.minimum.at(tightest_upper, variables[usable], upper[usable])
        usable &= (tightest_lower <= tightest_upper)[variables]

        sides = []
        for sign, bound, tightest, end in (
            (-1.0, lbx, tightest_lower, lower),
            (1.0, ubx, tightest_upper, upper),
        ):
            tight = np.flatnonzero(usable & (end == tightest[variables]))
            bounded, first = np.unique(variables[tight], return_index=True)
            bound[bounded] = tightest[bounded]
            sides.append((sign, bounded, rows[tight[first]], slopes[tight[first]]))
        moved = rows[usable]
        lbg[moved], ubg[moved] = -np.inf, np.inf
        np.add.at(inputs["lam_x0"], variables[usable], slopes[usable] * inputs["lam_g0"][moved])
        inputs["lam_g0"][moved] = 0.0
        return MovedRows(sides)


def find_simple_bounds(
    oracle: ca.Function, pattern: ca.Sparsity, omega: float | tuple[float, ...]
) -> SimpleBounds | None:
    """Look among the rows of a Jacobian's pattern; those that `omega` makes soft are no bounds."""
    rows, columns = entries(pattern)
    single = np.bincount(rows, minlength=pattern.size1()) == 1
    if np.size(omega) in (1, single.size):
        single &= np.asarray(omega) == 0
    if not (is_symbolic(oracle) and single.any()):
        return None
    x, p, _, g = expressions(oracle)
    variable = np.zeros(single.size, dtype=np.intp)
    variable[rows] = columns
    chosen = np.flatnonzero(single)
    candidates = _pick(g, chosen)
    linear = ~np.array(ca.which_depends(candidates, x, 2, True), dtype=bool)
    if not linear.any():
        return None
    chosen = chosen[linear]
    values = _pick(g, chosen)
    slopes = ca.jtimes(values, x, type(x).ones(x.shape))
    at = ca.Function("at", [x, p], [ca.densify(slopes), ca.densify(values)])
    line = ca.Function("line", [p], at.call([type(x).zeros(x.shape), p], True, False))
    return SimpleBounds(chosen, variable[chosen], line)


def _pick(g: Any, rows: Indices) -> Any:
    return ca.vec(g)[rows.tolist()]
