"""The benchmark judges answers by itself, and counts them rightly."""

import json
import math

import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS

from benchmarks.__main__ import main
from benchmarks.suite import growth, mpc, performance_profile, scores
from benchmarks.suite.plants import PLANTS
from benchmarks.suite.problem import Problem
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
    costs = {"iterations": 9, "seconds": seconds, "setup_seconds": 0.0}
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
    assert list(scores.baseline_ahead(RESULTS, "new").values()) == [["HS3"], ["HS2"], []]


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


def test_scaling_problem_has_one_answer():
    ours, theirs = (growth.measure(solver, 150) for solver in ("meritlag", "ipopt"))
    assert ours["solved"]
    assert ours["objective"] == pytest.approx(theirs["objective"], rel=1e-5)
