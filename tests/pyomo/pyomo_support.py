"""Models and helpers for the tests of the Pyomo front door."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_meritsolver  # noqa: F401  # The tests also run where the hook is not installed.


def legacy_solver(**keywords):
    return pyo.SolverFactory("meritlag", **keywords)


def new_solver(**keywords):
    return SolverFactory("meritlag", **keywords)


def solve(model, **keywords):
    """Solve to optimality through the legacy interface, and return the solver."""
    solver = legacy_solver()
    pyo.assert_optimal_termination(solver.solve(model, **keywords))
    return solver


def near(expected, tolerance=1e-6):
    return pytest.approx(expected, rel=tolerance, abs=tolerance)


def values(*variables):
    return [variable.value for variable in variables]


def add_suffixes(model, *names, direction=pyo.Suffix.IMPORT):
    for name in names:
        model.add_component(name, pyo.Suffix(direction=direction))


def hs71():
    """Problem 71 of Hock and Schittkowski, Test Examples for Nonlinear Programming Codes."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    return m


HS71_X = [1, 4.7429994, 3.8211503, 1.3794082]
HS71_F = 17.0140173


def projection():
    """The point of the unit disc nearest to (target, 4) is (0.6, 0.8), at a cost of 16."""
    m = pyo.ConcreteModel()
    m.target = pyo.Param(initialize=3, mutable=True)
    m.x = pyo.Var(initialize=0)
    m.y = pyo.Var(initialize=0)
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.cost = pyo.Objective(expr=(m.x - m.target) ** 2 + (m.y - 4) ** 2)
    return m
