"""Checks a model's translation against Pyomo's values and against differences."""

import numpy as np
import pyomo.environ as pyo
from pyomo_support import near
from scipy import sparse

from pyomo_meritsolver.interfaces.session import Session
from pyomo_meritsolver.interfaces.settings import Settings


class Translated:
    """A model's problem, at the model's present values."""

    def __init__(self, model):
        run = Session().prepare(model, Settings({}, always_scale=True))
        self.translation, self.problem = run.translation, run.translation.solver.problem
        self.x, self.p = run.inputs["x0"], run.inputs["p"]
        self.problem.set_parameters(self.p)

    def first(self, x):
        """Return the objective and the rows as one vector, and its dense Jacobian."""
        f, g, gradient, entries = self.problem.evaluate(x)
        shape = self.problem.m, self.problem.n
        jacobian = sparse.coo_array((entries, self.problem.jacobian_pattern()), shape).toarray()
        return np.append(f, g), np.vstack([gradient, jacobian])

    def hessian(self, weights):
        rows, columns = self.problem.hessian_pattern()
        entries = self.problem.hessian(self.x, weights[0], weights[1:])
        half = sparse.coo_array((entries, (rows, columns)), (self.problem.n,) * 2).toarray()
        return half + half.T - np.diag(half.diagonal())


def slope(function, h=1e-5):
    """Return the derivative at 0 by differences, and whether both sides agree on it."""
    left, middle, right = (np.asarray(function(t)) for t in (-h, 0, h))
    smooth = np.allclose(right - middle, middle - left, rtol=1e-2, atol=1e-8)
    return (right - left) / (2 * h), smooth


def check_translation(model, require=lambda smooth: None):
    translated = Translated(model)
    translation, x = translated.translation, translated.x
    bodies = [model.cost, *(row.body for row in translation.rows)]

    def by_pyomo(point):
        for variable, value in zip(translation.variables, point.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return [pyo.value(body) for body in bodies]

    rows, jacobian = translated.first(x)
    assert rows == near(by_pyomo(x), 1e-9)
    rng = np.random.default_rng(0)
    v, weights = rng.uniform(0.5, 1, x.size), rng.uniform(0.5, 1, rows.size)
    first, smooth = slope(lambda t: by_pyomo(x + t * v))
    second, twice_smooth = slope(lambda t: weights @ translated.first(x + t * v)[1])
    require(smooth and twice_smooth)
    assert jacobian @ v == near(first, 1e-4)
    assert translated.hessian(weights) @ v == near(second, 1e-4)
    assert translated.problem.hessian_product(x, weights[0], weights[1:], v) == near(second, 1e-4)
    return translated


def model_with(start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
    return m
