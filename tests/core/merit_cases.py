"""Problems and points for the tests of merit functions and of the methods built on them."""

import math

import casadi as ca
import numpy as np
from hock_schittkowski import PROBLEMS, Example, equal

import meritlag
from casadi_bridge.graph.problem import GraphProblem
from meritlag.model.inputs import make_inputs
from meritlag.model.interior import Interior, pushed_inside
from meritlag.model.presolve import Reduction, Sparsity
from meritlag.model.scaled import Model


def _bt11(_, a, b, c, d, e):
    f = (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4
    rows = [a + b**2 + c**3 - math.sqrt(18), b + d - c**2 - math.sqrt(8), a - e - 4]
    return f, [equal(row, -2) for row in rows]


_FREE = np.full(5, math.inf)
# Problem 11 of Boggs and Tolle, "A strategy for global convergence in a sequential quadratic
# programming algorithm", beside those of Hock and Schittkowski with every kind of limit.
CASES = {f"hs{number}": PROBLEMS[number] for number in (14, 32, 63, 65, 71, 73, 77, 80, 100)}
CASES["bt11"] = Example(11, _bt11, np.full(5, 2.0), -_FREE, _FREE, 0.824891647, None)


def solve(nlp, inputs, callback=None, **options):
    solver = meritlag.Solver(GraphProblem(nlp), {"print_level": 0, **options})
    return solver.solve(**inputs, callback=callback)


def model_of(nlp, inputs):
    """Return the unscaled model of a problem that has no fixed variable."""
    problem = GraphProblem(nlp)
    given = {"lbx": -math.inf, "ubx": math.inf, **inputs}
    vectors = make_inputs(problem, *(given[name] for name in ("x0", "lbx", "ubx", "lbg", "ubg")))
    kept = np.ones(problem.n + problem.m, dtype=bool)
    return Model(Reduction(Sparsity(problem), kept), vectors, meritlag.Options())


def random_state(model, rng, limits=None):
    """Return a state inside the limits. It is infeasible, since most terms vanish where r = 0."""
    interior = Interior(model, limits)
    centre = np.concatenate((model.x0, np.clip(0, model.lower, model.upper)[model.n :]))
    with np.errstate(invalid="ignore"):
        w = pushed_inside(centre, interior.lower, interior.upper, 0.2)
    w += interior.moves * rng.uniform(-0.1, 0.1, w.size)
    return interior.at(w, rng.standard_normal(model.m), rng.uniform(0.5, 2, interior.count))


def difference(function, step=1e-4):
    """Return the derivative at 0, to fourth order."""
    near, far = function(step) - function(-step), function(2 * step) - function(-2 * step)
    return (8 * near - far) / (12 * step)


def maratos(angle):
    """Powell's example, from a point on its circle. The solution is (1, 0), with λ = −3/2."""
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": 2 * (ca.sumsqr(x) - 1) - x[0], "g": ca.sumsqr(x) - 1}
    return nlp, {"x0": [math.cos(angle), math.sin(angle)], "lbg": 0, "ubg": 0}
