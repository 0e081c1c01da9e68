"""Collects variables and rows, as a modelling language does."""

import casadi as ca
import numpy as np

from benchmarks.suite import solvers
from benchmarks.suite.problem import Problem

INF = np.inf
GAS_CONSTANT = 8.314462  # J/(mol K)
GRAVITY = 9.80665  # m/s²
ATMOSPHERE = 101325.0  # Pa


def _flat(values, shape):
    """Spread a number, or one number for each row, over a matrix, in CasADi's order."""
    values = np.array(values, dtype=float)
    return np.broadcast_to(values if values.ndim == 2 else values.reshape(-1, 1), shape).ravel("F")


class Model:
    """With `bounds_as_rows`, limits on variables reach the solver as `Opti` passes them."""

    def __init__(self, bounds_as_rows=False):
        self.objective = ca.SX(0)
        self.reported = {}
        """Expressions by name, for `values`."""
        self._bounds_as_rows = bounds_as_rows
        self._variables, self._rows = [], []
        self._inputs = {key: [] for key in ("x0", "lbx", "ubx", "lbg", "ubg")}

    def variable(self, start=0.0, lower=-INF, upper=INF, shape=(1, 1)):
        symbol = ca.SX.sym(f"v{len(self._variables)}", *np.atleast_1d(shape).tolist())
        start, lower, upper = (_flat(values, symbol.shape) for values in (start, lower, upper))
        if self._bounds_as_rows:
            limited = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
            if limited.size:
                self.within(lower[limited], ca.vec(symbol)[limited.tolist()], upper[limited])
            lower, upper = np.full_like(lower, -INF), np.full_like(upper, INF)
        self._variables.append(ca.vec(symbol))
        for key, values in {"x0": start, "lbx": lower, "ubx": upper}.items():
            self._inputs[key].extend(values)
        return symbol

    def within(self, lower, rows, upper=INF):
        self._rows.append(ca.vec(rows))
        self._inputs["lbg"].extend(_flat(lower, rows.shape))
        self._inputs["ubg"].extend(_flat(upper, rows.shape))

    def equal(self, left, right=0.0):
        self.within(0.0, left - right, 0.0)

    def define(self, expression, start=0.0, lower=-INF, upper=INF):
        """Return a new variable, with the row that equates it to the expression."""
        symbol = self.variable(start, lower, upper, expression.shape)
        self.equal(symbol, expression)
        return symbol

    def problem(self):
        x, g = ca.vcat(self._variables), ca.densify(ca.vcat(self._rows))
        inputs = {key: np.array(values) for key, values in self._inputs.items()}
        return Problem({"x": x, "p": ca.SX(0, 1), "f": self.objective, "g": g}, inputs)

    def solution(self):
        """Ipopt finds it, so that a change to meritlag changes no problem."""
        problem = self.problem()
        solver = solvers.build("ipopt", problem.nlp, {"error_on_fail": True})
        return solver(**problem.inputs)["x"].full().ravel()

    def starting_at(self, x):
        self._inputs["x0"] = list(x)
        return self

    def values(self, x):
        function = ca.Function("values", [ca.vcat(self._variables)], list(self.reported.values()))
        values = function.call([x])
        return {name: v.full().squeeze() for name, v in zip(self.reported, values, strict=True)}
