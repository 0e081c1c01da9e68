"""A user's own classes. The stored pickles name this module, so it keeps its name."""

import numpy as np
import pyomo.environ as pyo

import meritlag
import pyomo_meritsolver


class Nearest(meritlag.Problem):
    """With g = 1, the point of x0 + x1 = 1 nearest to 0: (0.5, 0.5), with multiplier -1."""

    n, m = 2, 1

    def jacobian_pattern(self):
        return [0, 0], [0, 1]

    def evaluate(self, x):
        return x @ x, np.array([x.sum()]), 2 * x, np.ones(2)

    def hessian_pattern(self):
        return [0, 1], [0, 1]

    def hessian(self, x, weight, lam):
        return np.full(2, 2.0 * weight)


class TaggedSolver(pyomo_meritsolver.LegacyMeritlag):
    def __init__(self, tag):
        super().__init__(name="tagged", options={"max_iter": 41})
        self._tag = tag


def parabola():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=(model.x - 7) ** 2)
    return model
