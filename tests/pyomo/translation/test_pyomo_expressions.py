"""Translations against Pyomo's own values and derivatives, and against differences."""

import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pyomo.core.expr import differentiate
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo_derivatives import Translated, check_translation, model_with, slope
from pyomo_support import legacy_solver, near, solve, values


def named(m, expression):
    component = pyo.Expression(expr=expression)
    m.add_component(f"named{len(list(m.component_objects()))}", component)
    return component


UNARY = [
    lambda m, a: -a,
    lambda m, a: abs(a),
    lambda m, a: a**2,
    lambda m, a: a**3,
    lambda m, a: a ** m.p[0] + a ** m.p[1] + a ** m.p[2],
    lambda m, a: pyo.sin(a),
    lambda m, a: pyo.exp(pyo.tanh(a)),
    lambda m, a: pyo.log(1 + a**2),
    lambda m, a: 2 ** pyo.cos(a),
    lambda m, a: a / m.p[2],
    lambda m, a: a * pyo.units.m,
    lambda m, a: pyo.Expr_if(a >= 0.1, a**1.5 - a**0.5, a**2),
    named,
]
BINARY = [
    lambda m, a, b: a + b,
    lambda m, a, b: a - b,
    lambda m, a, b: a * b,
    lambda m, a, b: a / (1 + b**2),
    lambda m, a, b: (1 + a**2) ** pyo.sin(b),
    lambda m, a, b: MaxExpression((a, b, 0.05)),
    lambda m, a, b: MinExpression((a, b)),
    lambda m, a, b: pyo.Expr_if(a < b, a * b, b),
    lambda m, a, b: pyo.Expr_if(pyo.inequality(-0.51, a, 0.52, strict=True), b, a),
    lambda m, a, b: sum(pyo.sin(k * a) for k in range(1, 30)) * b,
]
LEAVES = [
    *(lambda m, i=i: m.x[i] for i in range(4)),
    *(lambda m, i=i: m.p[i] for i in range(3)),
    lambda m: m.held,
    lambda m: np.float64(0.7) * m.x[0],
    lambda m: 2 * m.x[1] - m.p[2] * m.x[2] + 1,
]
RECIPES = st.recursive(
    st.tuples(st.sampled_from(LEAVES)),
    lambda inner: (
        st.tuples(st.sampled_from(UNARY), inner) | st.tuples(st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


def build(m, recipe):
    make, *parts = recipe
    return make(m, *(build(m, part) for part in parts))


@settings(max_examples=120, deadline=None, derandomize=True)
@given(recipes=st.lists(RECIPES, min_size=2, max_size=4), seed=st.integers(0, 99))
def test_random_expressions_agree_with_pyomo(recipes, seed):
    m = model_with(np.random.default_rng(seed).uniform(-1, 1, 4).tolist())
    m.p = pyo.Param(range(3), initialize={0: 0, 1: 1, 2: 2}, mutable=True)
    m.held = pyo.Var(initialize=0.3)
    m.held.fix()
    objective, *rows = (named(m, build(m, recipe)) for recipe in recipes)
    m.cost = pyo.Objective(expr=objective + m.x[0])
    m.rows = pyo.ConstraintList()
    for row in rows * 3:
        m.rows.add(row + objective * m.x[len(m.rows) % 4] <= 1)
    check_translation(m, require=assume)


CIRCULAR = ["sin", "cos", "tan", "asin", "acos", "atan"]
HYPERBOLIC = [f"{name}h" for name in CIRCULAR]


@pytest.mark.parametrize("name", ["exp", "log", "log10", "sqrt", *CIRCULAR, *HYPERBOLIC])
def test_each_function_has_pyomos_value_and_derivative(name):
    function, start = getattr(pyo, name), 1.4 if name == "acosh" else 0.4
    m = model_with([start])
    m.p = pyo.Param(initialize=start, mutable=True)
    m.cost = pyo.Objective(expr=function(m.x[0]) + function(m.p))
    translated = Translated(m)
    value, gradient = translated.first(translated.x)
    assert value == near([2 * getattr(math, name)(start)], 1e-12)
    if name in HYPERBOLIC:  # Pyomo has no rule for these.
        expected = slope(lambda t: getattr(math, name)(start + t))[0]
    else:
        expected = differentiate(m.cost.expr, wrt=m.x[0])
    assert gradient[0, 0] == near(expected, 1e-8)


def test_steps_and_the_strictness_of_comparisons():
    m = model_with([1.0, 2.5])
    x = m.x[0]
    tests = [x < 1, x <= 1, x == 1, pyo.inequality(1, x, 2), pyo.inequality(0, x, 1, strict=True)]
    m.rows = pyo.Constraint(range(5), rule=lambda m, i: pyo.Expr_if(tests[i], 1, 0) <= 1)
    m.cost = pyo.Objective(expr=10 * pyo.ceil(m.x[1]) + pyo.floor(m.x[1]))
    translated = Translated(m)
    assert translated.first(translated.x)[0].tolist() == [32, 0, 1, 1, 1, 0]


def test_zero_factors_and_trivial_powers_are_folded_before_they_can_give_nan():
    m = model_with([0.0, 0.0])
    m.zero, m.one = pyo.Param(initialize=0, mutable=True), pyo.Var(initialize=1)
    m.one.fix()
    x = m.x[0]
    m.cost = pyo.Objective(expr=(m.one - 1) * pyo.log(m.x[1]) + x**m.zero + x**m.one + m.zero / x)
    translated = Translated(m)
    assert translated.translation.variables == [x]
    assert [part.tolist() for part in translated.first(translated.x)] == [[1], [[1]]]
    assert translated.hessian(np.ones(1)) == 0


def test_a_branch_not_taken_hides_its_nan_from_every_derivative():
    m = model_with([-1.0, 2.0])
    x, y = m.x.values()
    root = named(m, x**0.5)  # Pyomo's own value() takes both branches, and sqrt would raise.
    inner = pyo.Expr_if(x >= 0, root * y, x**2) - pyo.Expr_if(x >= 1, 1 / root, y**3)
    m.cost = pyo.Objective(expr=pyo.sin(inner) * y)
    check_translation(m)


@pytest.mark.parametrize("branch", [lambda x, p: x / p, lambda x, p: x + pyo.log(p)])
def test_a_branch_not_taken_may_be_undefined_by_its_parameters(branch):
    m, solver = model_with([1.0]), legacy_solver()
    x = m.x[0]
    m.rate = pyo.Param(initialize=0, mutable=True)
    m.cost = pyo.Objective(expr=pyo.Expr_if(x >= -1, (x - 2) ** 2, branch(x, m.rate)))
    solver.solve(m)
    assert x.value == near(2)
    translated = Translated(m)
    assert np.isnan(translated.first(np.array([-3.0]))[0][0])
    m.rate, x.value = 1, -3
    x.setlb(-4)
    solver.solve(m)
    assert x.value == near(-4)


def test_a_parameter_without_a_value_is_named_in_any_branch():
    m = model_with([1.0])
    m.rate = pyo.Param(mutable=True)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x[0] >= -1, m.x[0] ** 2, m.x[0] / m.rate))
    with pytest.raises(ValueError, match="rate has no numeric value"):
        Translated(m)


def test_a_recurrence_used_at_every_step_is_translated_in_linear_size():
    steps, m = 200, model_with([0.3, 0.8])
    m.state = pyo.Expression(range(steps))
    m.state[0] = m.x[0]
    for t in range(1, steps):
        m.state[t] = 0.9 * pyo.sin(m.state[t - 1]) + m.x[1]
    m.cost = pyo.Objective(expr=sum((m.state[t] - 1) ** 2 for t in range(0, steps, 2)))
    assert check_translation(m).problem._inner.graph.size < 100 * steps


def test_an_unnamed_expression_that_doubles_at_each_step_is_walked_once():
    m = model_with([0.5])
    state, plain = m.x[0], 0.5
    for _ in range(2000):
        state, plain = 0.9 * state + pyo.cos(state), 0.9 * plain + math.cos(plain)
    m.cost = pyo.Objective(expr=state)
    translated = Translated(m)
    assert translated.first(translated.x)[0] == near([plain], 1e-12)


def test_a_variable_times_a_long_sum_costs_linear_work():
    m = model_with(np.linspace(1, 2, 100).tolist())
    total = sum(pyo.exp(m.x[i]) + m.x[i] for i in range(1, 100)) + 3
    m.cost = pyo.Objective(expr=m.x[0] * total - total / m.x[0] ** 2)
    problem = check_translation(m).problem
    assert problem.hessian_pattern()[0].size < 2 * 100
    assert problem._inner.graph.size < 50 * 100


def test_a_dense_hessian_is_exact_while_it_fits_in_memory(caplog):
    def norm(n):
        m = model_with(np.linspace(1, 2, n).tolist())
        m.cost = pyo.Objective(expr=pyo.sqrt(sum(x**2 for x in m.x.values())))
        return m

    check_translation(norm(100))
    assert Translated(norm(5000)).problem.hessian_pattern() is None
    assert "Hessian of the objective is dense" in caplog.text


def test_a_pickled_problem_keeps_its_values_and_names():
    m = model_with([0.5, 2.0])
    m.cost = pyo.Objective(expr=m.x[0] * m.x[1])
    m.row = pyo.Constraint(expr=pyo.exp(m.x[1]) >= 1)
    translated = Translated(m)
    copy = pickle.loads(pickle.dumps(translated.problem))
    copy.set_parameters(translated.p)
    f, g, _, _ = copy.evaluate(translated.x)
    assert (f, *g) == near((1, math.exp(2)))
    assert (copy.variable_name(1), copy.row_name(0)) == ("x[1]", "row")


def test_a_chain_far_deeper_than_the_recursion_limit_is_solved():
    depth, m = 4000, model_with([1.0])
    m.balance = pyo.Expression(range(depth))
    m.balance[0] = m.x[0]
    for t in range(1, depth):
        m.balance[t] = 1.0001 * m.balance[t - 1]
    m.cost = pyo.Objective(expr=(pyo.log(m.balance[depth - 1]) - 1) ** 2)
    solve(m)
    assert m.x[0].value == near(math.e / 1.0001 ** (depth - 1))


def test_max_and_min_are_solved_where_they_are_smooth():
    m = model_with([3.0, -3.0])
    x, y = m.x.values()
    m.cost = pyo.Objective(
        expr=(MaxExpression((x, y, 0)) - 2) ** 2 + (MinExpression((x, y)) + 1) ** 2
    )
    solve(m)
    assert values(x, y) == near([2, -1])
