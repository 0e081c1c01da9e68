"""Multipliers out, and starts, scaling and soft rows in."""

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo_support import (
    HS71_X,
    add_suffixes,
    hs71,
    legacy_solver,
    near,
    new_solver,
    projection,
    solve,
    values,
)

USER_SCALING = {"nlp_scaling_method": "user-scaling"}


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("interface", ["legacy", "new"])
def test_each_multiplier_is_the_slope_of_the_optimum_in_its_limit(interface, sense, scaled):
    """Holding x at b costs b⁴ / 4, whose slope is b³. With x² = b it is b / 2."""
    m, sign = pyo.ConcreteModel(), int(sense)
    m.x = pyo.Var(range(6), initialize=1)
    m.equal = pyo.Constraint(expr=m.x[0] ** 2 == 3)
    m.lower = pyo.Constraint(expr=m.x[1] >= 2)
    m.band = pyo.Constraint(expr=(-9, m.x[2], -1))
    m.slack = pyo.Constraint(expr=m.x[3] <= 50)
    m.x[3].setlb(3)
    m.x[4].bounds = -8, -2
    m.x[5].bounds = 0.5, 0.5
    m.cost = pyo.Objective(expr=sign * sum(x**4 for x in m.x.values()) / 4, sense=sense)
    add_suffixes(m, "dual", "rc", "ipopt_zL_out", "ipopt_zU_out")
    if scaled:
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(m.x, 0.3), (m.x[4], -7), (m.lower, 40), (m.cost, 5)])
    if interface == "legacy":
        solve(m, options=USER_SCALING)
    else:
        new_solver().solve(m)
    rows = m.equal, m.lower, m.band, m.slack
    assert [sign * m.dual[row] for row in rows] == near([1.5, 8, -1, 0])
    assert [sign * m.rc[x] for x in m.x.values()] == near([0, 0, 0, 27, -8, 0.125])
    assert [sign * m.ipopt_zL_out[x] for x in m.x.values()] == near([0, 0, 0, 27, 0, 0.125])
    assert [sign * m.ipopt_zU_out[x] for x in m.x.values()] == near([0, 0, 0, 0, -8, 0])


@pytest.mark.parametrize("pattern", ["dual", ".*"])
def test_suffixes_can_be_asked_for_by_keyword(pattern):
    """A disc with r² = b leaves the cost (5 - sqrt(b))², whose slope at b = 1 is -4."""
    m = projection()
    add_suffixes(m, "no pattern (")
    results = legacy_solver().solve(m, suffixes=[pattern], load_solutions=False)
    assert [entry["Dual"] for entry in results.solution(0).constraint.values()] == near([-4])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_warm_start_from_the_solution_has_next_to_nothing_to_do(sense):
    m = hs71()
    m.cost.expr, m.cost.sense = int(sense) * m.cost.expr, sense
    add_suffixes(m, "dual", direction=pyo.Suffix.IMPORT_EXPORT)
    add_suffixes(m, "ipopt_zL_out", "ipopt_zU_out")
    add_suffixes(m, "ipopt_zL_in", "ipopt_zU_in", "scaling_factor", direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 3), (m.sphere, 0.1), (m.cost, 2)])
    cold = solve(m, options=USER_SCALING).result()
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    warm = solve(m, options=USER_SCALING | {"warm_start_init_point": "yes"})
    run = warm._session.latest.run
    assert run.inputs["lam_x0"] * run.scaling.variables / run.scaling.objective == near(cold.lam_x)
    assert warm.result().iterations <= 1 < cold.iterations
    assert values(*m.x.values()) == near(HS71_X)


def tiny_row():
    """In its own units the row is met to 1e-8 at the start, far from x = 2."""
    m = pyo.ConcreteModel()
    m.unit = pyo.Block()
    m.unit.x = pyo.Var(initialize=1)
    m.unit.rows = pyo.Constraint([1], rule=lambda unit, i: 1e-12 * unit.x**3 == 8e-12)
    m.unit.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.unit.scaling_factor.set_value(m.unit.rows, 1e12, expand=False)
    return m


def test_tolerances_apply_to_scaled_rows():
    m = tiny_row()
    assert solve(m, options=USER_SCALING).result().g == pytest.approx([8e-12], rel=1e-7, abs=0)
    assert m.unit.x.value == near(2)
    m = tiny_row()
    new_solver().solve(m)
    assert m.unit.x.value == near(2)
    m.unit.x.fix(1)
    report = legacy_solver().solve(m, options=USER_SCALING).solver
    assert report.termination_condition == "infeasible"


def test_the_legacy_interface_scales_only_when_told_to():
    assert solve(tiny_row())._session.latest.run.scaling.rows == [1]


def test_a_kernel_suffix_scales_the_members_of_a_container():
    m = pmo.block()
    m.x = pmo.variable(value=1)
    m.rows = pmo.constraint_list([pmo.constraint(1e-12 * m.x**3 == 8e-12)])
    m.scaling_factor = pmo.suffix(direction=pmo.suffix.EXPORT)
    m.scaling_factor[m.rows] = 1e12
    solve(m, options=USER_SCALING)
    assert m.x.value == near(2)


@pytest.mark.parametrize(
    ("name", "value"),
    [("scaling_factor", 0), ("scaling_factor", float("nan")), ("omega", -1), ("omega", "soft")],
)
def test_a_bad_suffix_value_is_refused_by_name(name, value):
    m = hs71()
    add_suffixes(m, name, direction=pyo.Suffix.EXPORT)
    m.component(name)[m.sphere] = value
    with pytest.raises(ValueError, match=f"Suffix {name} of sphere must be"):
        solve(m, options=USER_SCALING)


def tug_of_war():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.left = pyo.Constraint(expr=m.x == 0)
    m.idle = pyo.Constraint(expr=(None, m.y, float("inf")))
    m.right = pyo.Constraint(expr=m.x >= 3)
    m.hard = pyo.Constraint(expr=m.y == m.x)
    m.cost = pyo.Objective(expr=m.y**2 / 2)
    return m


def test_omega_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="2 numbers, but the model has 4 active constraints"):
        solve(tug_of_war(), options={"omega": [1, 1]})


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("way", ["suffix", "list", "option and suffix"])
def test_omega_softens_rows_in_the_models_own_units(way, sense):
    """x²/2 + x²/(2 * 0.5) + (x - 3)²/(2 * 0.25) is least at 12/7."""
    m = tug_of_war()
    m.cost.expr, m.cost.sense = int(sense) * m.cost.expr, sense
    add_suffixes(m, "omega", "scaling_factor", direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.left, 30), (m.cost, 0.2)])
    omega, entries = {
        "suffix": (0, {m.left: 0.5, m.right: 0.25}),
        "list": ([0.5, 9, 0.25, 0], {}),
        "option and suffix": (0.5, {m.right: 0.25, m.hard: 0}),
    }[way]
    m.omega.update(entries)
    result = solve(m, options=USER_SCALING | {"omega": omega}).result()
    assert values(m.x, m.y) == near([12 / 7, 12 / 7])
    assert result.f == near(pyo.value(m.cost))


def test_a_soft_row_without_a_free_variable_may_be_violated():
    m = tug_of_war()
    m.x.fix(1)
    solve(m, options={"omega": 1})
    assert m.y.value == near(0.5)
