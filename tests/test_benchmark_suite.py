"""The benchmark judges answers by itself, and counts them rightly."""

import json
import math

import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS

from benchmarks.__main__ import main
from benchmarks.suite import growth, mpc, performance_profile, scores, side_by_side
from benchmarks.suite.plants import PLANTS
from benchmarks.suite.problem import Problem, Units
from benchmarks.suite.tracing import Traced, trace


def benchmark_problem(number):
    nlp, inputs = PROBLEMS[number].casadi()
    arrays = {key: np.array(values, dtype=float) for key, values in inputs.items()}
    return Problem(nlp | {"p": ca.SX(0, 1)}, arrays)


@pytest.mark.parametrize(
    ("x", "lam_x", "lam_g", "error"),
    [
        ([2, 0], [-0.04, 0], 0, 0),
        ([2, 0], [0, 0], 0, 0.04),  # not stationary
        ([0, 0], [0, 0], 0, 10),  # infeasible
        ([4, 0], [-0.08, 0], 0, 0.04 / 99.84),  # a multiplier on an inactive bound
        ([2, math.nan], [-0.04, 0], 0, math.inf),
    ],
)
def test_the_check_measures_each_kkt_condition(x, lam_x, lam_g, error):
    answer = {"x": x, "lam_x": lam_x, "lam_g": lam_g}
    assert benchmark_problem(21).check(answer)[1] == pytest.approx(error)


def test_tracing_keeps_every_branch():
    def huber(v):
        if v > 1:
            return 2 * v - 1
        return -2 * v - 1 if v < -1 else v**2

    x = ca.SX.sym("x")
    traced = ca.Function("traced", [x], [trace(lambda: huber(Traced(x)))])
    assert [float(traced(v)) for v in (-3, 0.5, 4)] == [5, 0.25, 7]


def solved(objective, seconds):
    verdict = {"status": "Solve_Succeeded", "claimed": True, "solved": True, "error": 0.0}
    costs = {"iterations": 9, "seconds": seconds, "first_seconds": seconds}
    return verdict | costs | {"objective": objective}


RESULTS = {
    "HS1": {"new": solved(0, 1.0), "old": solved(0, 8.0)},
    "HS2": {"new": solved(5, 2.0), "old": solved(4, 1.0)},
    "HS3": {"new": solved(0, 1.0) | {"solved": False, "error": 1.0}, "old": solved(0, 1.0)},
    "HS4": {"new": {"status": "Infeasible_Problem_Detected"}, "old": {"status": "crashed"}},
}


def test_scores():
    new, old = scores.score(RESULTS, "new"), scores.score(RESULTS, "old")
    assert (new["solved"], new["false_success"], new["false_infeasible"]) == (2, 1, 1)
    assert (new["better_minimum"], new["worse_minimum"], new["solve_time_ratio"]) == (0, 1, 0.5)
    assert (old["solved"], old["crashed"]) == (3, 1)
    assert list(scores.baseline_ahead(RESULTS, "new").values()) == [["HS3"], ["HS2"], [], []]


def test_far_slower_is_over_three_times_the_iterations_plus_30():
    results = {n: {"new": solved(0, 1) | {"iterations": n}, "old": solved(0, 1)} for n in (57, 58)}
    assert scores.score(results, "new")["far_slower"] == 1
    assert scores.baseline_ahead(results, "new")["takes far fewer iterations on"] == [58]


def test_an_answer_in_other_units_is_judged_in_the_first():
    problem = benchmark_problem(71)
    units = Units(np.array([0.1, 2, 30, 0.5]), np.array([7, 0.2]), 0.05)
    assert problem.in_units(units).inputs["ubx"] == pytest.approx([50, 2.5, 1 / 6, 10])
    result = side_by_side.measure("ipopt", problem, units)
    assert result["error"] < 1e-6
    assert result["objective"] == pytest.approx(PROBLEMS[71].objective)


def test_random_units_span_twelve_decades():
    units = Units.random(PLANTS["spring_chain"].problem(), 1)
    for sizes in (units.x, units.g):
        assert np.log10([sizes.min(), sizes.max()]) == pytest.approx([-6, 6], abs=0.1)


def test_seeds_change_the_run_and_name_its_results(tmp_path):
    benchmark_problem(71).save(tmp_path / "HS71.json.gz")
    errors = set()
    for flags, suffix in [("", ""), ("--start-seed 0", "@0"), ("--units-seed 0", "@units0")]:
        main([str(tmp_path), "--solvers", "ipopt", "--out", str(tmp_path), *flags.split()])
        saved = json.loads((tmp_path / f"{tmp_path.name}{suffix}.json").read_text())
        errors.add(saved["HS71"]["ipopt"]["error"])
    assert len(errors) == 3


@pytest.mark.skipif(not ca.has_nlpsol("uno"), reason="this CasADi has no Uno")
def test_uno_can_take_part():
    assert side_by_side.measure("uno:preset=filtersqp", benchmark_problem(21))["solved"]


def test_profile_ratios():
    ratios = performance_profile.time_ratios(RESULTS)
    assert ratios["new"].tolist() == [1, 2, math.inf, math.inf]
    assert ratios["old"].tolist() == [1, 1, 8, math.inf]


def test_command_runs_a_folder_and_redraws_its_results(tmp_path, capsys):
    benchmark_problem(71).save(tmp_path / "HS71.json.gz")
    main([f"{tmp_path}@1", "--solvers", "meritlag:tol=1e-9", "ipopt", "--out", str(tmp_path)])
    saved, table = tmp_path / f"{tmp_path.name}@1.json", capsys.readouterr().out.split("The ")[0]
    for result in json.loads(saved.read_text())["HS71"].values():
        assert result["solved"]
        assert result["objective"] == pytest.approx(PROBLEMS[71].objective)
    main([str(saved), "--out", str(tmp_path / "again")])
    assert capsys.readouterr().out.startswith(table)
    assert (tmp_path / "again" / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_closed_loop_costs_the_same_under_both_solvers():
    ours, theirs = (mpc.closed_loop(s, PLANTS["car_obstacle"], 4) for s in ("meritlag", "ipopt"))
    assert ours["failures"] == ours["unconfirmed"] == 0
    assert ours["cost"] == pytest.approx(theirs["cost"], rel=1e-5)


def test_a_loop_without_multipliers_takes_other_steps_to_the_same_cost():
    full, bare = (mpc.closed_loop("ipopt", PLANTS["car_obstacle"], 4, m) for m in (True, False))
    assert bare["iterations"] != full["iterations"]
    assert bare["cost"] == pytest.approx(full["cost"], rel=1e-5)


def test_scaling_problem_has_one_answer():
    ours, theirs = (growth.measure(solver, 150) for solver in ("meritlag", "ipopt"))
    assert ours["solved"]
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-5)
