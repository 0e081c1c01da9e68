"""Every kind of model, and the kinds that users report trouble with."""

import logging
import math

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae
from pyomo_support import HS71_F, HS71_X, hs71, legacy_solver, near, new_solver, solve, values


@pytest.mark.parametrize("make", [legacy_solver, new_solver])
def test_hock_schittkowski_71(make):
    m, solver = hs71(), make()
    solver.solve(m)
    assert values(*m.x.values()) == near(HS71_X) == solver.result().x.tolist()
    assert pyo.value(m.cost) == near(HS71_F)


def test_a_block_is_solved_alone_with_the_outside_variables_that_it_uses():
    m = pyo.ConcreteModel()
    m.shared, m.idle = pyo.Var(), pyo.Var(initialize=7)
    m.elsewhere = pyo.Constraint(expr=m.shared == 100)
    m.unit = pyo.Block([1, 2])
    unit = m.unit[1]
    unit.x = pyo.Var()
    unit.link = pyo.Constraint(expr=unit.x + m.shared == 2)
    unit.free_row = pyo.Constraint(expr=(None, m.idle, math.inf))
    unit.cost = pyo.Objective(expr=unit.x**2 + m.shared**2)
    unit.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(unit)
    assert values(unit.x, m.shared, m.idle) == near([1, 1, 7])
    assert (m.shared.stale, m.idle.stale) == (False, True)
    assert dict(unit.dual) == {unit.link: near(2)}


def test_a_kernel_model_follows_its_parameters_and_limits():
    m = pmo.block()
    m.x = pmo.variable_list(pmo.variable(value=1) for _ in range(2))
    m.weight = pmo.parameter(1)
    m.radius = pmo.expression(m.x[0] ** 2 + m.x[1] ** 2)
    m.disc = pmo.constraint(body=m.radius, ub=2)
    m.cost = pmo.objective(m.weight * m.x[0] + m.x[1], sense=pmo.maximize)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    solver = solve(m)
    assert [*values(*m.x), m.dual[m.disc]] == near([1, 1, 0.5])
    core = solver._core_solver()
    m.weight.value, m.disc.ub = 0.75, 25
    solver.solve(m)
    assert values(*m.x) == near([3, 4])
    assert solver._core_solver() is core
    m.plane = pmo.linear_constraint(variables=list(m.x), coefficients=[1, 0], ub=0)
    solver.solve(m)
    assert values(*m.x) == near([0, 5])


def test_a_collocated_control_problem_reaches_the_riccati_optimum():
    """With x' = u and x(0) = 1, the least integral of x² + u² over [0, 1] is tanh 1."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.spent = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.rate = dae.DerivativeVar(m.x), dae.DerivativeVar(m.spent)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.spend = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.cost = pyo.Objective(expr=m.spent[1])
    m.x[0].fix(1)
    m.spent[0].fix(0)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=10, ncp=3)
    solve(m)
    assert pyo.value(m.cost) == near(math.tanh(1))


def test_units_count_as_one_and_conversions_as_their_factor():
    u, m = pyo.units, pyo.ConcreteModel()
    m.side = pyo.Var(units=u.m, bounds=(0, None), initialize=1)
    m.area = pyo.Constraint(expr=u.convert(m.side**2, u.km**2) == 0.25 * u.km**2)
    solve(m)
    assert m.side.value == near(500)


def test_consistent_equalities_may_outnumber_the_variables():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.ranges = pyo.ConstraintList()
    for a, b in [(0, 0), (6, 0), (0, 8), (6, 8)]:
        m.ranges.add((m.x - a) ** 2 + (m.y - b) ** 2 == 25)
    solve(m)
    assert values(m.x, m.y) == near([3, 4])


def test_roots_need_no_start_values():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
    m.budget = pyo.Constraint(expr=m.x[1] + m.x[2] <= 10)
    m.gain = pyo.Objective(expr=pyo.sqrt(m.x[1]) + 2 * m.x[2] ** 0.5, sense=pyo.maximize)
    solve(m)
    assert values(m.x[1], m.x[2]) == near([2, 8])


@pytest.mark.parametrize("scaling", [{}, {"nlp_scaling_method": "user-scaling"}])
@pytest.mark.parametrize("edge", [0, 1e-12, 0.7])
def test_bounds_hold_exactly(edge, scaling):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(edge, None), initialize=1)
    m.cost = pyo.Objective(expr=9 * m.x + (m.x - edge) ** 2.5)
    m.scaling_factor = pyo.Suffix()
    m.scaling_factor[m.x] = 0.3
    solve(m, options=scaling)
    assert edge <= m.x.value <= edge + 1e-7


def test_with_every_variable_fixed_the_rows_decide():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(initialize=3e9), pyo.Var(initialize=0.1)
    m.total = pyo.Constraint(expr=m.a + m.b - m.a == 0.1)  # Off by 1e-7 in floating point.
    m.cost = pyo.Objective(expr=2 * m.b)
    m.a.fix()
    m.b.fix()
    assert legacy_solver().solve(m).problem.upper_bound == near(0.2)
    m.b.fix(0.101)
    report = legacy_solver().solve(m).solver
    assert report.termination_condition == "infeasible"
    assert "total has no free variable and is violated by 0.001" in report.message


def test_rows_that_fold_to_constants_take_no_freedom_and_have_a_dual_of_zero():
    m = pyo.ConcreteModel()
    m.flow, m.open = pyo.Var(), pyo.Var(domain=pyo.Binary, initialize=0)
    m.open.fix()
    m.rows = pyo.Constraint(range(3), rule=lambda m, k: m.open * pyo.log(m.flow + k) == 0)
    m.cost = pyo.Objective(expr=(m.flow + 5) ** 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert m.flow.value == near(-5)
    assert [m.dual[row] for row in m.rows.values()] == [0, 0, 0]


def test_a_value_fixed_outside_its_bounds_is_used_with_a_warning(caplog):
    m = pyo.ConcreteModel()
    m.feed, m.x = pyo.Var(bounds=(0, 5)), pyo.Var()
    m.feed.fix(8, skip_validation=True)
    m.half = pyo.Constraint(expr=2 * m.x == m.feed)
    solve(m)
    assert values(m.x, m.feed) == near([4, 8])
    ((logger, level, text),) = caplog.record_tuples
    assert (logger, level) == ("pyomo.solvers", logging.WARNING)
    assert "feed" in text


def test_limits_that_cross_by_rounding_make_an_equality():
    m = pyo.ConcreteModel()
    m.least = pyo.Param(initialize=0.1 + 0.2, mutable=True)
    m.x = pyo.Var()
    m.band = pyo.Constraint(expr=(m.least, m.x, 0.3))
    solve(m)
    assert m.x.value == near(0.3)


def test_each_variable_has_its_own_bounds_whatever_its_neighbour():
    m = pyo.ConcreteModel()
    m.floor = pyo.Param(initialize=-3, mutable=True)
    m.x = pyo.Var(range(5), bounds=(m.floor, 9))
    m.x[1].domain = pyo.NonNegativeReals
    m.x[3].setlb(2)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    solver = solve(m)
    m.floor = -4
    solver.solve(m)
    assert values(*m.x.values()) == near([-4, 0, -4, 2, -4])


@pytest.mark.parametrize("sign", [1, -1])
def test_huge_limits_on_one_side_stay(sign):
    m = pyo.ConcreteModel()
    m.dose, m.atoms = pyo.Var(initialize=1), pyo.Var(bounds=(sign * 1e20, sign * 1e20))
    m.carriers = pyo.Constraint(expr=sign * 1e19 * m.dose == sign * 3e19)
    m.cost = pyo.Objective(expr=(m.dose - 5) ** 2 - sign * m.atoms / 1e20)
    solve(m)
    assert values(m.dose, m.atoms) == near([3, sign * 1e20])


def test_scaling_does_not_make_a_limit_infinite():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cap = pyo.Constraint(expr=1e9 * m.x <= 2e9)
    m.cost = pyo.Objective(expr=(m.x - 5) ** 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cap] = 1e3
    solve(m, options={"nlp_scaling_method": "user-scaling", "nlp_upper_bound_inf": 1e10})
    assert m.x.value == near(2)
