"""A solver that is used again must answer as a fresh one does, and reuse what it can."""

import math

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.common.errors import InvalidValueError
from pyomo_support import add_suffixes, legacy_solver, near, new_solver, projection, values


def editable():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(-4, 4), initialize=0.5)
    m.p = p = pyo.Param(range(4), initialize={0: 0, 1: 1, 2: 2, 3: 1}, mutable=True)
    m.limit = pyo.Param(initialize=3, mutable=True)
    m.inner = pyo.Expression(expr=p[0] * x[3])
    m.outer = pyo.Expression(expr=m.inner + x[0])
    m.part = pyo.Block()
    m.part.ball = pyo.Constraint(expr=x[0] ** 2 + x[1] ** 2 / p[2] <= m.limit)
    m.rows = pyo.ConstraintList()
    m.rows.add(m.outer + x[1] * x[2] >= -p[1])
    m.rows.add(pyo.Expr_if(p[3] >= 1, x[2], x[1]) <= 1)
    m.rows.add(p[0] * x[1] <= 1)
    distance = sum((x[i] - 2) ** 2 for i in range(3))
    m.cost = pyo.Objective(expr=distance + (x[0] + 5) ** p[1] / 9 + m.outer**2)
    m.other = pyo.Objective(expr=sum((x[i] + 1) ** 2 for i in x))
    m.other.deactivate()
    add_suffixes(m, "dual")
    add_suffixes(m, "scaling_factor", direction=pyo.Suffix.EXPORT)
    return m


def toggle(component):
    (component.deactivate if component.active else component.activate)()


def replace_block(m, i, number):
    m.del_component(m.part)
    m.part = pyo.Block()
    m.part.ball = pyo.Constraint(expr=m.x[i] ** 2 <= 2 + number)


def add_to_named(m, i, number):
    m.inner += number * m.x[i]


EDITS = [
    lambda m, i, number: m.p[i].set_value(number),
    lambda m, i, number: m.p[0].set_value(number),
    lambda m, i, number: m.limit.set_value(number or math.inf),
    lambda m, i, number: m.x[i].fix(number, skip_validation=True),
    lambda m, i, number: m.x[i].unfix(),
    lambda m, i, number: m.x[i].set_value(number, skip_validation=True),
    lambda m, i, number: m.x[i].setlb(number),
    lambda m, i, number: m.x[i].setub(m.limit),
    lambda m, i, number: setattr(m.x[i], "domain", [pyo.Reals, pyo.NonPositiveReals][i % 2]),
    lambda m, i, number: m.inner.set_value(number * m.x[i] if i else number),
    add_to_named,
    lambda m, i, number: m.rows[1 + i % 3].set_value(m.x[i] == number),
    lambda m, i, number: m.rows.add(m.x[i] + m.x[0] <= number),
    lambda m, i, number: toggle(m.rows[1 + i % 3]),
    lambda m, i, number: toggle(m.part),
    replace_block,
    lambda m, i, number: (toggle(m.cost), toggle(m.other)),
    lambda m, i, number: m.cost.set_value(m.cost.expr + number * m.x[i]),
    lambda m, i, number: m.other.set_sense(-int(m.other.sense)),
    lambda m, i, number: m.scaling_factor.set_value(m.x[i], 2 + number),
]
STEPS = st.tuples(st.sampled_from(EDITS), st.integers(0, 3), st.sampled_from([0, 1, 2, 0.5, -1]))


def answer(solver, model):
    """Return all that a user could see of a solve."""
    options = {"max_iter": 25, "nlp_scaling_method": "user-scaling"}
    try:
        results = solver.solve(model, options=options, load_solutions=False)
    except InvalidValueError as refusal:
        return str(refusal)
    if len(results.solution):
        model.solutions.load_from(results)
    duals = {row.name: dual for row, dual in model.dual.items()}
    return str(results.solver.termination_condition), values(*model.x.values()), duals


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(STEPS, min_size=2, max_size=6))
def test_after_any_edits_the_answer_is_a_fresh_solvers(steps):
    m, solver = editable(), legacy_solver()
    answer(solver, m)
    for edit, index, number in steps:
        edit(m, index, number)
        expected = answer(legacy_solver(), m.clone())
        assert answer(solver, m) == expected


@pytest.mark.parametrize("make", [legacy_solver, new_solver])
def test_new_numbers_reuse_the_translation(make):
    m, solver = projection(), make()
    m.shift = pyo.Var(initialize=0)
    m.shift.fix()
    m.disc.set_value((m.x - m.shift) ** 2 + m.y**2 <= 1)
    solver.solve(m)
    core = solver._core_solver()
    m.target = 0
    solver.solve(m)
    assert values(m.x, m.y) == near([0, 1])
    m.shift.fix(3)
    solver.solve(m)
    assert values(m.x, m.y) == near([2.4, 0.8])
    m.y.setub(0)
    m.x.value = 3.5
    solver.solve(m)
    assert values(m.x, m.y) == near([2, 0])
    assert solver._core_solver() is core


def test_a_parameter_that_was_folded_as_zero_is_noticed():
    m, solver = projection(), legacy_solver()
    m.weight = pyo.Param(initialize=0, mutable=True)
    m.floor = pyo.Constraint(expr=m.weight * (m.x - 0.8) >= 0)
    for weight, x in [(0, 0.6), (2, 0.8), (0, 0.6)]:
        m.weight = weight
        solver.solve(m)
        assert m.x.value == near(x)


def test_a_variable_that_turns_integer_is_noticed():
    m, solver = projection(), legacy_solver()
    solver.solve(m)
    m.x.domain = pyo.Integers
    with pytest.raises(ValueError, match="discrete"):
        solver.solve(m)


def test_results_of_an_earlier_solve_keep_their_values():
    m, solver = projection(), legacy_solver()
    first = solver.solve(m, load_solutions=False)
    m.target = -3
    solver.solve(m)
    m.solutions.load_from(first)
    assert m.x.value == near(0.6)
