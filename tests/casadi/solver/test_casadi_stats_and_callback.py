from dataclasses import replace

import casadi as ca
import pytest
from casadi_cases import QUIET, Watch, check_disc, close, disc, quiet_solver, valley

import meritlag

DISC_SIZES = {"x": 2, "f": 1, "g": 1, "lam_x": 2, "lam_g": 1, "lam_p": 2}


def test_no_stats_before_a_solve():
    solver = quiet_solver(disc())
    for method in (solver.stats, solver.result):
        with pytest.raises(RuntimeError, match="No stats available"):
            method()


def test_stats_have_the_keys_of_ipopt():
    opts = {**QUIET, "record_time": True}
    ours, theirs = quiet_solver(disc(), opts), ca.nlpsol("s", "ipopt", disc(), opts)
    check_disc(ours)
    theirs(p=[3, 4], ubg=1)
    stats, reference = ours.stats(), theirs.stats()
    assert stats.keys() == reference.keys() | {"diagnosis", "second_order"}
    assert {key: type(stats[key]) for key in reference} == {
        k: type(v) for k, v in reference.items()
    }
    assert stats["unified_return_status"] == "SOLVER_RET_SUCCESS"
    assert stats["iterations"].keys() == reference["iterations"].keys()
    assert {len(column) for column in stats["iterations"].values()} == {stats["iter_count"] + 1}
    close(stats["iterations"]["obj"][-1], 16)
    assert stats["n_call_nlp_f"] > stats["iter_count"]
    assert 0 < stats["t_wall_nlp_jac_g"] < stats["t_wall_total"]
    assert ours.result().status is meritlag.Status.SOLVED


@pytest.mark.parametrize("status", meritlag.Status)
def test_unified_return_status(status):
    solver = quiet_solver(disc())
    check_disc(solver)
    solver._runner.latest.result = replace(solver.result(), status=status)
    stats = solver.stats()
    success = stats["return_status"] in ("Solve_Succeeded", "Solved_To_Acceptable_Level")
    limited = stats["return_status"].startswith("Maximum_")
    kind = "SUCCESS" if success else "LIMITED" if limited else "UNKNOWN"
    assert (stats["success"], stats["unified_return_status"]) == (success, f"SOLVER_RET_{kind}")


def test_stats_of_a_solve_inside_another_function():
    solver, radius = quiet_solver(disc()), ca.MX.sym("radius")
    outer = ca.Function("outer", [radius], [solver(p=[3, 4], lbx=1, ubg=radius**2)["x"]])
    outer(3)
    assert solver.stats()["success"]
    outer(1)
    stats = solver.stats()
    assert (stats["success"], stats["unified_return_status"]) == (False, "SOLVER_RET_UNKNOWN")
    assert stats["return_status"] == "Infeasible_Problem_Detected"


def test_diagnosis_uses_the_names_of_the_symbols():
    height, width = ca.SX.sym("height"), ca.SX.sym("width")
    solver = quiet_solver({"x": ca.vertcat(width, height), "f": width**2 - height})
    solver()
    assert "x[1] (height)" in solver.stats()["diagnosis"]


def test_callback_sees_every_iterate_in_the_units_of_the_user():
    watch = Watch(DISC_SIZES)
    solver = quiet_solver(disc(), {"iteration_callback": watch, "ipopt.obj_scaling_factor": 7})
    outputs = check_disc(solver)
    stats = solver.stats()
    assert len(watch.seen) == stats["iter_count"] + 1 == stats["n_call_callback_fun"]
    close(watch.seen[0]["f"], 25)
    for name in ("x", "f", "g", "lam_x", "lam_g"):
        close(watch.seen[-1][name], outputs[name])
    close(watch.seen[-1]["lam_p"], [0, 0], 0)


def test_callback_step():
    watch = Watch({"x": 2})
    solver = quiet_solver(valley(), {"iteration_callback": watch, "iteration_callback_step": 3})
    solver()
    assert len(watch.seen) == solver.stats()["iter_count"] // 3 + 1


def test_callback_of_the_wrong_shape():
    with pytest.raises(RuntimeError, match="Callback function input size mismatch"):
        quiet_solver(disc(), {"iteration_callback": Watch({"g": 2})})


@pytest.mark.parametrize(
    ("react", "ignore_errors", "expected"),
    [
        (lambda calls: calls == 3, False, "User_Requested_Stop"),
        (lambda calls: 0 / (calls - 3), False, "User_Requested_Stop"),
        (lambda calls: 0 / (calls - 3), True, "Solve_Succeeded"),
    ],
)
def test_callback_stops_the_solve(react, ignore_errors, expected):
    opts = {
        "iteration_callback": Watch({}, react),
        "iteration_callback_ignore_errors": ignore_errors,
    }
    solver = quiet_solver(valley(), opts)
    solver()
    assert solver.stats()["return_status"] == expected
    assert ignore_errors or solver.stats()["iter_count"] == 2


def test_ctrl_c_in_the_callback_is_never_ignored():
    def press(calls):
        raise KeyboardInterrupt

    opts = {"iteration_callback": Watch({}, press), "iteration_callback_ignore_errors": True}
    with pytest.raises(KeyboardInterrupt):
        quiet_solver(valley(), opts)()


def test_stats_so_far_inside_the_callback():
    lengths = []
    watch = Watch({}, lambda _: lengths.append(len(solver.stats()["iterations"]["inf_pr"])) or 0)
    solver = quiet_solver(valley(), {"iteration_callback": watch})
    solver()
    assert lengths == list(range(1, solver.stats()["iter_count"] + 2))
