"""Problems of Hock and Schittkowski, "Test Examples for Nonlinear Programming Codes" (1981).

`PROBLEMS[71].casadi()` and `PROBLEMS[71].pyomo()` build the same problem for either front door.
A statement takes the module that supplies sin, exp, log and sqrt, then the variables; it returns
the objective and the rows. Starts, objectives and solutions are the published ones.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np
import pyomo.environ as pyo

INF = math.inf
PROBLEMS = {}


@dataclass(frozen=True)
class Example:
    number: int
    statement: Callable
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    objective: float
    solution: np.ndarray
    """Published to about six digits."""

    def casadi(self, symbol=casadi.SX):
        """Return nlpsol's problem, and the inputs of a solve from the published start."""
        x = symbol.sym("x", self.start.size)
        f, rows = self.statement(casadi, *casadi.vertsplit(x))
        lbg, g, ubg = ([row[part] for row in rows] for part in range(3))
        inputs = {"x0": self.start, "lbx": self.lower, "ubx": self.upper, "lbg": lbg, "ubg": ubg}
        return {"x": x, "f": f, "g": casadi.vertcat(*g)}, inputs

    def pyomo(self):
        """Return a model with variables `x[0..]`, `objective`, and constraints `rows[0..]`."""
        model = pyo.ConcreteModel(f"HS{self.number}")
        model.x = pyo.Var(range(self.start.size))
        for i, variable in model.x.items():
            variable.bounds = float(self.lower[i]), float(self.upper[i])
            variable.set_value(float(self.start[i]), skip_validation=True)
        f, rows = self.statement(pyo, *model.x.values())
        model.objective = pyo.Objective(expr=f)
        model.rows = pyo.Constraint(range(len(rows)))
        for i, (lower, body, upper) in enumerate(rows):
            model.rows[i] = body == lower if lower == upper else body >= lower
        return model


def equal(body, value=0):
    return value, body, value


def at_least(body, value=0):
    return value, body, INF


def example(start, objective, solution, lower=-INF, upper=INF):
    def register(statement):
        number = int(statement.__name__.removeprefix("hs"))
        x0, lbx, ubx, x = np.array(np.broadcast_arrays(start, lower, upper, solution), dtype=float)
        PROBLEMS[number] = Example(number, statement, x0, lbx, ubx, objective, x)
        return statement

    return register


@example((-2, 1), 0, (1, 1), lower=(-INF, -1.5))
def hs1(_, a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2, []


@example((-1.2, 1), 0, (1, 1))
def hs6(_, a, b):
    return (1 - a) ** 2, [equal(10 * (b - a**2))]


@example((2, 2), -(3**0.5), (0, 3**0.5))
def hs7(functions, a, b):
    return functions.log(1 + a**2) - b, [equal((1 + a**2) ** 2 + b**2, 4)]


@example((-2, -2), 1, (1, 0), lower=0)
def hs13(_, a, b):
    """The solution is a cusp of the feasible set, where no multipliers exist."""
    return (a - 2) ** 2 + b**2, [at_least((1 - a) ** 3 - b)]


@example((2, 2), 9 - 2.875 * 7**0.5, ((7**0.5 - 1) / 2, (7**0.5 + 1) / 4))
def hs14(_, a, b):
    return (a - 2) ** 2 + (b - 1) ** 2, [at_least(1 - a**2 / 4 - b**2), equal(a - 2 * b, -1)]


@example((-1, -1), -99.96, (2, 0), lower=(2, -50), upper=50)
def hs21(_, a, b):
    return a**2 / 100 + b**2 - 100, [at_least(10 * a - b, 10)]


@example((-4, 1, 1), 0, (0.5, -0.5, 0.5))
def hs28(_, a, b, c):
    return (a + b) ** 2 + (b + c) ** 2, [equal(a + 2 * b + 3 * c, 1)]


@example((0.1, 0.7, 0.2), 1, (0, 0, 1), lower=0)
def hs32(_, a, b, c):
    """The bound on the first variable is active with a zero multiplier."""
    f = (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2
    return f, [at_least(6 * b + 4 * c - a**3, 3), equal(a + b + c, 1)]


@example(0.5, 1 / 9, (4 / 3, 7 / 9, 4 / 9), lower=0)
def hs35(_, a, b, c):
    f = 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * b + 2 * a * c
    return f, [at_least(3 - a - b - 2 * c)]


@example(2, -1, (1, 1, 0, 0))
def hs39(_, a, b, c, d):
    return -a, [equal(b - a**3 - c**2), equal(a**2 - b - d**2)]


@example(0.8, -0.25, (2 ** (-1 / 3), 2 ** (-1 / 2), 2 ** (-11 / 12), 2 ** (-1 / 4)))
def hs40(_, a, b, c, d):
    return -a * b * c * d, [equal(a**3 + b**2, 1), equal(a**2 * d - c), equal(d**2 - b)]


@example(0, -44, (0, 1, 2, -1))
def hs43(_, a, b, c, d):
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, [
        at_least(8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d),
        at_least(10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d),
        at_least(5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d),
    ]


@example(2, 961.7151721, (3.512118, 0.216988, 3.552174), lower=0)
def hs63(_, a, b, c):
    f = 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c
    return f, [equal(8 * a + 14 * b + 7 * c, 56), equal(a**2 + b**2 + c**2, 25)]


@example((-5, 5, 0), 0.9535288567, (3.650462, 3.650462, 4.620417), (-4.5, -4.5, -5), (4.5, 4.5, 5))
def hs65(_, a, b, c):
    f = (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2
    return f, [at_least(48 - a**2 - b**2 - c**2)]


@example((1, 5, 5, 1), 17.0140173, (1, 4.7429994, 3.8211503, 1.3794082), lower=1, upper=5)
def hs71(_, a, b, c, d):
    f = a * d * (a + b + c) + c
    return f, [at_least(a * b * c * d, 25), equal(a**2 + b**2 + c**2 + d**2, 40)]


@example(1, 29.894378, (0.6355216, 0, 0.3127019, 0.05177655), lower=0)
def hs73(functions, a, b, c, d):
    deviation = functions.sqrt(0.28 * a**2 + 0.19 * b**2 + 20.5 * c**2 + 0.62 * d**2)
    return 24.55 * a + 26.75 * b + 39 * c + 40.5 * d, [
        at_least(2.3 * a + 5.6 * b + 11.1 * c + 1.3 * d, 5),
        at_least(12 * a + 11.9 * b + 41.8 * c + 52.1 * d - 1.645 * deviation, 21),
        equal(a + b + c + d, 1),
    ]


@example(0.5, -103 / 22, (3 / 11, 23 / 11, 0, 6 / 11), lower=0)
def hs76(_, a, b, c, d):
    return a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d - a - 3 * b + c - d, [
        at_least(5 - a - 2 * b - c - d),
        at_least(4 - 3 * a - b - 2 * c + d),
        at_least(b + 4 * c, 1.5),
    ]


@example(2, 0.24150513, (1.166172, 1.182111, 1.380257, 1.506036, 0.6109203))
def hs77(functions, a, b, c, d, e):
    return (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6, [
        equal(a**2 * d + functions.sin(d - e), 2 * 2**0.5),
        equal(b + c**4 * d**2, 8 + 2**0.5),
    ]


@example((-2, 1.5, 2, -1, -1), -2.91970041, (-1.717142, 1.595708, 1.827248, -0.763643, -0.763643))
def hs78(_, a, b, c, d, e):
    return a * b * c * d * e, [
        equal(a**2 + b**2 + c**2 + d**2 + e**2, 10),
        equal(b * c - 5 * d * e),
        equal(a**3 + b**3, -1),
    ]


@example(
    (-2, 2, 2, -1, -1),
    0.0539498478,
    (-1.717143, 1.595709, 1.827247, -0.763641, -0.763645),
    lower=(-2.3, -2.3, -3.2, -3.2, -3.2),
    upper=(2.3, 2.3, 3.2, 3.2, 3.2),
)
def hs80(functions, *x):
    product, rows = hs78(functions, *x)
    return functions.exp(product), rows


@example(
    (1, 2, 0, 4, 0, 1, 1),
    680.6300573,
    (2.330499, 1.951372, -0.4775414, 4.365726, -0.6244870, 1.038131, 1.594227),
)
def hs100(_, a, b, c, d, e, u, v):
    f = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return f + 7 * u**2 + v**4 - 4 * u * v - 10 * u - 8 * v, [
        at_least(127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e),
        at_least(282 - 7 * a - 3 * b - 10 * c**2 - d + e),
        at_least(196 - 23 * a - b**2 - 6 * u**2 + 8 * v),
        at_least(-4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * u + 11 * v),
    ]
