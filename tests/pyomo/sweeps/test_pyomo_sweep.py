import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas as pd
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo_support import legacy_solver, near, projection

from pyomo_meritsolver import sweep
from pyomo_meritsolver.translation.structure import Translation

TARGETS = [k / 4 for k in range(-12, 13)]
CASES = [{"target": target} for target in TARGETS]


def test_results_go_straight_into_a_table_and_the_model_is_left_alone():
    m = projection()
    table = pd.DataFrame(sweep(m, pd.DataFrame(CASES)))
    summary = ["success", "termination_condition", "objective", "iterations", "message"]
    assert list(table) == ["target", *summary, "x", "y"]
    assert table.success.all()
    assert set(table.termination_condition) == {"optimal"}
    distance = (table.target**2 + 16) ** 0.5
    assert list(table.x) == near(list(table.target / distance))
    assert list(table.objective) == near(list((distance - 1) ** 2))
    assert (m.target.value, m.x.value) == (3, 0)


def test_neighbours_start_each_other():
    solver = legacy_solver()
    solver.solve(projection())
    total = sum(line["iterations"] for line in sweep(projection(), CASES))
    assert total < 0.75 * len(CASES) * solver.result().iterations


def test_the_answers_do_not_depend_on_the_workers():
    alone = sweep(projection(), CASES)
    with ThreadPoolExecutor(3) as threads:
        assert sweep(projection(), CASES, threads) == alone
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert sweep(projection(), CASES, processes) == alone


def test_a_case_that_fails_is_a_result():
    m = projection()
    m.radius = pyo.Param(initialize=1, mutable=True, within=pyo.NonNegativeReals)
    m.floor = pyo.Param(initialize=-5, mutable=True)
    m.y.bounds = m.floor, 9
    m.disc.set_value((m.x**2 + m.y**2) / m.radius**2 <= 1)
    cases = [{"radius": -1}, {"radius": 0}, {"floor": 2}, {"floor": 10}, {"radius": 2.5}]
    lines = sweep(m, cases)
    ends = ["internalSolverError"] * 2 + ["infeasible"] * 2 + ["optimal"]
    assert [line["termination_condition"] for line in lines] == ends
    assert "radius" in lines[0]["message"]
    assert "disc" in lines[1]["message"]
    assert math.isnan(lines[3]["x"])
    assert [lines[4]["x"], lines[4]["y"]] == near([1.5, 2])


def test_each_pattern_of_zeros_is_translated_once(monkeypatch):
    m = pyo.ConcreteModel()
    m.weight = pyo.Param([1, 2], initialize=1, mutable=True)
    m.x = pyo.Var([1, 2], initialize=1)
    m.objective = pyo.Var(initialize=5)
    m.objective.fix()
    loss = sum(m.weight[i] * (m.x[i] - m.objective) ** 2 for i in m.x)
    m.gain = pyo.Objective(expr=7 - loss, sense=pyo.maximize)
    made, make = [], Translation.__init__
    monkeypatch.setattr(Translation, "__init__", lambda *args: made.append(make(*args)))
    cases = [{"weight": {2: k % 2}, "weight[1]": 2, "objective": k} for k in range(6)]
    table = pd.DataFrame(sweep(m, cases, variables=["x", m.objective]))
    assert len(made) == 2
    assert list(table["x[1]"]) == near(list(table["model.objective"])) == list(range(6))
    assert list(table["x[2]"].isna()) == [True, False] * 3
    assert list(table.objective) == near([7] * 6)


def test_a_kernel_model_is_swept_by_name_or_by_component():
    m = pmo.block()
    m.x, m.p = pmo.variable(), pmo.parameter(0)
    m.row = pmo.constraint(2 * m.x == m.p)
    assert [line["x"] for line in sweep(m, [{"p": 2}, ComponentMap([(m.p, 6)])])] == near([1, 3])


@pytest.mark.parametrize(
    ("cases", "keywords", "message"),
    [
        ({"target": [1, 2]}, {}, "list of dicts"),
        ([1.5], {}, "must be a dict"),
        ([{"taget": 1}], {}, "no component 'taget'"),
        ([{"x": 1}], {}, "cannot set x"),
        ([{"frozen": 1}], {}, "cannot set frozen"),
        (CASES, {"variables": ["disc"]}, "disc is none"),
        (CASES, {"options": {"tolerance": 1}}, "Unknown option"),
        (CASES, {"options": {"relax_integrality": False}}, "discrete"),
    ],
)
def test_a_mistake_in_the_call_or_the_model_is_raised_at_once(cases, keywords, message):
    m = projection()
    m.frozen = pyo.Param(initialize=1)
    m.y.domain = pyo.Integers
    with pytest.raises(ValueError, match=message):
        sweep(m, cases, **keywords)
