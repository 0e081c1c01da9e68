"""Random convex problems that are built around their one solution, and then put in random units."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
import pyomo.environ as pyo


@dataclass(frozen=True)
class Planted:
    """With u = x/unit and d = u − solution: minimise Σ cost·d + curvature·d², within limits on u
    and on the rows Σ slope·u + bend·d². Vectors list the variables, then the rows."""

    solution: np.ndarray
    multipliers: np.ndarray
    cost: np.ndarray
    curvature: np.ndarray
    slopes: np.ndarray
    bends: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    units: np.ndarray
    objective_unit: float

    @property
    def n(self):
        return self.solution.size

    def error(self, x):
        """Return the distance from the solution, whose entries are 0 or near 1 in their units."""
        return abs(np.ravel(x) / self.units[: self.n] - self.solution).max()

    def statement(self, variables):
        u = [x / unit for x, unit in zip(variables, self.units.tolist(), strict=False)]
        d = [value - best for value, best in zip(u, self.solution.tolist(), strict=True)]
        squares = [miss**2 for miss in d]
        f = self.objective_unit * (_sum(self.cost, d) + _sum(self.curvature, squares))
        rows = zip(self.units[self.n :].tolist(), self.slopes, self.bends, strict=True)
        return f, [unit * (_sum(slope, u) + _sum(bend, squares)) for unit, slope, bend in rows]

    def casadi(self):
        """Return nlpsol's problem, and the inputs of a cold solve."""
        x, n = ca.SX.sym("x", self.n), self.n
        f, rows = self.statement(ca.vertsplit(x))
        lower, upper = self.lower * self.units, self.upper * self.units
        inputs = {"lbx": lower[:n], "ubx": upper[:n], "lbg": lower[n:], "ubg": upper[n:]}
        inputs["x0"] = self.start * self.units[:n]
        return {"x": x, "f": f, "g": ca.vertcat(*rows)}, inputs

    def guess(self, seed, distance=0.1):
        """Return the inputs of a warm start, as from the solution of a neighbouring problem."""
        rng, n = np.random.default_rng(seed), self.n
        x = (self.solution + distance * rng.uniform(-1, 1, n)) * self.units[:n]
        y = self.multipliers * (1 + distance * rng.uniform(-1, 1, self.units.size))
        y *= self.objective_unit / self.units
        return {"x0": x, "lam_x0": y[:n], "lam_g0": y[n:]}

    def pyomo(self):
        """Return a model with the variables `x[0..]` at the cold start, and `rows[0..]`."""
        model, n = pyo.ConcreteModel(), self.n
        limits = (np.array([self.lower, self.upper]) * self.units).T.tolist()
        model.x = pyo.Var(range(n), bounds=lambda _, j: tuple(limits[j]))
        for j, variable in model.x.items():
            variable.set_value(float(self.start[j] * self.units[j]), skip_validation=True)
        f, rows = self.statement(model.x.values())
        model.objective = pyo.Objective(expr=f)
        model.rows = pyo.Constraint(range(len(rows)))
        for i, (body, (lower, upper)) in enumerate(zip(rows, limits[n:], strict=True)):
            model.rows[i] = body == lower if lower == upper else (lower, body, upper)
        return model


def _sum(factors, terms):
    return sum(a * term for a, term in zip(factors.tolist(), terms, strict=True) if a)


def planted(seed, unit_decades=6, cost_decades=12):
    """Return a problem whose units are within so many decades of 1, and whose costs span so many.

    Each variable's cost outweighs the forces of its rows, so rounding does not move the solution.
    """
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 8), rng.integers(1, 6)
    solution = rng.uniform(0.5, 2, n) * rng.choice([-1, 0, 1], n, p=[0.3, 0.2, 0.5])
    weight = 10 ** (cost_decades * rng.random() * np.clip(rng.uniform(-0.5, 1.5, n), 0, 1))
    present = (rng.random((m, n)) < 0.5) | (np.arange(n) == rng.integers(n, size=(m, 1)))
    slopes = present * rng.uniform(0.5, 2, (m, n)) * rng.choice([-1, 1], (m, n))
    curved = np.append(np.zeros(n, dtype=bool), rng.random(m) < 0.3)
    bends = present * rng.uniform(0.1, 1, (m, n)) * curved[n:, None]

    side, normals = np.zeros(n + m), np.vstack((np.eye(n), slopes))
    for k in rng.permutation(n + m)[: rng.integers(n + 1)]:
        held = np.vstack((normals[side != 0], normals[k]))
        if np.linalg.svd(held, compute_uv=False)[-1] > 0.1:
            side[k] = 1 if curved[k] else rng.choice([-1, 1])
    equality = (side != 0) & ~curved & (rng.random(n + m) < 0.4) & (np.arange(n + m) >= n)
    value, (below, above) = normals @ solution, rng.choice([0.5, 3, np.inf], (2, n + m))
    above[n:] = np.where(np.isinf(below) | curved, np.minimum(above, 3), above)[n:]
    lower = value - np.where((side < 0) | equality, 0, np.where(curved, np.inf, below))
    upper = value + np.where((side > 0) | equality, 0, above)

    least_weight = np.where(normals != 0, weight, np.inf).min(axis=1)
    y = side * rng.uniform(0.5, 2, n + m) * least_weight
    curvature = weight * rng.uniform(0.5, 2, n) * ((side[:n] == 0) | (rng.random(n) < 0.5))
    start = rng.uniform(-2, 2, n) * (rng.random() < 0.7)
    *units, objective_unit = (10 ** (unit_decades * rng.uniform(-1, 1, n + m + 1))).tolist()
    return Planted(
        solution, y, -y @ normals, curvature, slopes, bends, lower, upper, start,
        np.array(units), objective_unit,
    )  # fmt: skip
