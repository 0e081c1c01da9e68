"""Rows of the form c(p) * x[i] + d(p), solved as bounds on x[i]."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from casadi_bridge.graph.buffered import BufferedFunction
from casadi_bridge.graph.jacobian import entries
from casadi_bridge.graph.oracle import expressions, is_symbolic
from meritlag import Iterate, Options
from meritlag.linalg.arrays import Indices, Vector

Point = TypeVar("Point", bound=Iterate)

# Relative to the terms of a row: far above rounding, far below any step in it.
ON_THE_LINE = 1e-9


@dataclass
class MovedRows:
    """The rows that are bounds in one solve, and the way back for their multipliers."""

    inputs: dict[str, Any]
    """The arguments of that solve."""
    rows: Indices
    variables: Indices
    slopes: Vector
    offsets: Vector
    tightest: list[tuple[float, Indices]]
    """For each side, the sign of its multipliers and which of these rows set a bound."""

    def restore(self, point: Point) -> Point:
        """Return the point with the multipliers of those bounds given back to the rows."""
        lam_x, lam_g = point.lam_x.copy(), point.lam_g.copy()
        for sign, tight in self.tightest:
            held = tight[sign * point.lam_x[self.variables[tight]] > 0]
            variables = self.variables[held]
            lam_g[self.rows[held]] = point.lam_x[variables] / self.slopes[held]
            lam_x[variables] = 0.0
        return replace(point, lam_x=lam_x, lam_g=lam_g)

    def holds_at(self, point: Iterate) -> bool:
        """Say whether the rows are on their lines. To CasADi, x + floor(x) looks linear too."""
        term = self.slopes * point.x[self.variables]
        size = 1 + np.abs(term) + np.abs(self.offsets)
        return bool(np.all(np.abs(point.g[self.rows] - term - self.offsets) <= ON_THE_LINE * size))


class SimpleBounds:
    """Moves the limits of such rows to their variables.

    The rows stay in the problem without limits, which the solver ignores, so that every index
    and every function keeps its meaning.
    """

    def __init__(self, rows: Indices, variables: Indices, line: ca.Function, options: Options):
        self._rows, self._variables, self._options = rows, variables, options
        self._p = np.zeros(line.nnz_in(0))
        self._line = BufferedFunction(line, [self._p])

    def move(self, given: dict[str, Any]) -> MovedRows:
        inputs = {name: values.copy() for name, values in given.items()}
        self._p[:] = inputs["p"]
        try:
            self._line.run()
            slopes, offsets = self._line.outputs
        except RuntimeError:  # the solver will meet the same fault, and report it
            slopes = offsets = np.zeros(self._rows.size)
        lower, upper = self._as_bounds(inputs["lbg"], inputs["ubg"], slopes, offsets)
        usable = (slopes != 0) & np.isfinite(slopes) & (lower < np.inf) & (upper > -np.inf)

        # Rows that contradict each other stay rows, for the solver to judge and to name.
        lbx, ubx, variables = given["lbx"].copy(), given["ubx"].copy(), self._variables
        with np.errstate(invalid="ignore"):
            np.maximum.at(lbx, variables[usable], lower[usable])
            np.minimum.at(ubx, variables[usable], upper[usable])
        chosen = np.flatnonzero(usable & (lbx <= ubx)[variables])
        rows, variables, slopes = self._rows[chosen], variables[chosen], slopes[chosen]

        tightest = []
        sense = np.sign(self._options.obj_scaling_factor)  # maximising turns the multipliers
        for sign, name, bound, own in ((-sense, "lbx", lbx, lower), (sense, "ubx", ubx, upper)):
            inputs[name][variables] = bound[variables]
            tight = np.flatnonzero(own[chosen] == bound[variables])
            tightest.append((sign, tight[np.unique(variables[tight], return_index=True)[1]]))
        inputs["lbg"][rows], inputs["ubg"][rows] = -np.inf, np.inf
        np.add.at(inputs["lam_x0"], variables, slopes * inputs["lam_g0"][rows])
        inputs["lam_g0"][rows] = 0.0
        return MovedRows(inputs, rows, variables, slopes, offsets[chosen], tightest)

    def _as_bounds(self, lbg: Vector, ubg: Vector, slopes: Vector, offsets: Vector) -> Vector:
        limits = np.array([lbg[self._rows], ubg[self._rows]])
        limits[0, limits[0] <= self._options.nlp_lower_bound_inf] = -np.inf
        limits[1, limits[1] >= self._options.nlp_upper_bound_inf] = np.inf
        with np.errstate(all="ignore"):
            ends = (limits - offsets) / slopes
        return np.where(slopes > 0, ends, ends[::-1])


def find_simple_bounds(
    oracle: ca.Function, pattern: ca.Sparsity, options: Options
) -> SimpleBounds | None:
    """Look among the rows of a Jacobian's pattern; those that `omega` makes soft are no bounds."""
    rows, columns = entries(pattern)
    single = np.bincount(rows, minlength=pattern.size1()) == 1
    if np.size(options.omega) in (1, single.size):
        single &= np.asarray(options.omega) == 0
    if not (is_symbolic(oracle) and single.any()):
        return None
    x, p, _, g = expressions(oracle)
    chosen = np.flatnonzero(single)
    chosen = chosen[~np.array(ca.which_depends(_pick(g, chosen), x, 2, True), dtype=bool)]
    if not chosen.size:
        return None
    values = _pick(g, chosen)
    slopes = ca.jtimes(values, x, type(x).ones(x.shape))
    at = ca.Function("at", [x, p], [ca.densify(slopes), ca.densify(values)])
    line = ca.Function("line", [p], at.call([type(x).zeros(x.shape), p], True, False))
    variable = np.zeros(single.size, dtype=np.intp)
    variable[rows] = columns
    return SimpleBounds(chosen, variable[chosen], line, options)


def _pick(g: Any, rows: Indices) -> Any:
    return ca.vec(g)[rows.tolist()]
