"""Rows of the form c(p) * x[i] + d(p), solved as bounds on x[i]."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from casadi_bridge.graph.affine_rows import affine_rows
from casadi_bridge.graph.buffered import BufferedFunction
from casadi_bridge.graph.oracle import expressions, is_symbolic
from meritlag import Iterate, Options
from meritlag.linalg.arrays import Indices, Vector

Point = TypeVar("Point", bound=Iterate)

# The rounding error of a row's value, relative to its terms.
ROUNDING = 4 * np.finfo(float).eps
# A bound is in doubt if cancellation has made its error this many times that of a plain number.
CANCELLATION = 16


@dataclass
class MovedRows:
    """The rows that are bounds in one solve, and the way back for their multipliers."""

    inputs: dict[str, Any]
    """The arguments of that solve."""
    rows: Indices
    variables: Indices
    slopes: Vector
    in_doubt: bool
    """Whether rounding leaves one of the bounds uncertain."""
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


class SimpleBounds:
    """Moves the limits of such rows to their variables.

    The rows stay in the problem without limits, which the solver ignores, so that every index
    and every function keeps its meaning.
    """

    def __init__(self, rows: Indices, variables: Indices, line: ca.Function, options: Options):
        self._rows, self._variables, self._options = rows, variables, options
        self._p = np.zeros(line.nnz_in(0))
        self._line = BufferedFunction(line, [self._p])
        self._latest: MovedRows | None = None

    def rows_that_bound(self, variable: int) -> list[int]:
        """Return the rows that set this variable's bounds in the latest solve."""
        if (moved := self._latest) is None:
            return []
        tight = np.concatenate([which for _, which in moved.tightest])
        return np.unique(moved.rows[tight[moved.variables[tight] == variable]]).tolist()

    def move(self, given: dict[str, Any], lenient: bool = False) -> MovedRows:
        """With `lenient`, a bound in doubt gives way as far as rounding may have moved it."""
        inputs = {name: values.copy() for name, values in given.items()}
        self._p[:] = inputs["p"]
        try:
            self._line.run()
            slopes, offsets = self._line.outputs
        except RuntimeError:  # the solver will meet the same fault, and report it
            slopes = offsets = np.zeros(self._rows.size)
        (lower, upper), doubts, usable = self._as_bounds(given, slopes, offsets)
        if lenient:
            lower, upper = lower - doubts[0], upper + doubts[1]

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
        in_doubt = bool(doubts[:, chosen].any())
        self._latest = MovedRows(inputs, rows, variables, slopes, in_doubt, tightest)
        return self._latest

    def _as_bounds(self, given: dict[str, Any], slopes: Vector, offsets: Vector) -> tuple[Any, ...]:
        """Return both bounds of each row, the doubt in them, and whether they say what it says."""
        least, most = self._options.nlp_lower_bound_inf, self._options.nlp_upper_bound_inf
        limits = np.array([given["lbg"][self._rows], given["ubg"][self._rows]])
        absent = np.array([limits[0] <= least, limits[1] >= most])
        limits = np.where(absent, [[-np.inf], [np.inf]], limits)
        with np.errstate(all="ignore"):
            ends = (limits - offsets) / slopes
            reach = np.abs(offsets / slopes)
            doubts = np.where(reach > CANCELLATION * np.abs(ends), ROUNDING * reach, 0.0)
        # The solver would take a bound beyond its infinity for none.
        faithful = (absent | ((least < ends) & (ends < most))).all(axis=0)
        usable = faithful & (slopes != 0) & np.isfinite(slopes) & np.isfinite(offsets)
        ends, doubts = (np.where(slopes > 0, pair, pair[::-1]) for pair in (ends, doubts))
        return ends, doubts, usable & (limits[0] <= limits[1])


def find_simple_bounds(
    oracle: ca.Function, pattern: tuple[Indices, Indices], options: Options
) -> SimpleBounds | None:
    """Look among the rows of a Jacobian's pattern; those that `omega` makes soft are no bounds."""
    rows, columns = pattern
    single = np.bincount(rows, minlength=oracle.nnz_out(1)) == 1
    if np.size(options.omega) in (1, single.size):
        single &= np.asarray(options.omega) == 0
    if not (is_symbolic(oracle) and single.any()):
        return None
    x, p, _, g = expressions(oracle)
    found = affine_rows(x, p, g, np.flatnonzero(single))
    if found is None:
        return None
    chosen, line = found
    variable = np.zeros(single.size, dtype=np.intp)
    variable[rows] = columns
    return SimpleBounds(chosen, variable[chosen], line, options)
