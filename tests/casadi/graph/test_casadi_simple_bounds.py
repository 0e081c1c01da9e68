import casadi as ca
import numpy as np
import pytest
from casadi_cases import Watch, close, quiet_solver, solved
from hypothesis import given, settings
from hypothesis import strategies as st

DETECT = {"detect_simple_bounds": True}


def lines(opts):
    x, p = ca.MX.sym("x", 2), ca.MX.sym("p", 4)
    g = ca.vertcat(p[0] * x[0] + p[1], x[0] + x[1], -0.7 * x[0], p[2] * x[1])
    return quiet_solver({"x": x, "p": p, "f": ca.sumsqr(x - p[3]), "g": g}, opts)


AS_ROWS, AS_BOUNDS = lines({}), lines(DETECT | {"ipopt.warm_start_init_point": "yes"})
SLOPES = st.sampled_from([-3, -0.3, 0, 0.4, 5])


@settings(derandomize=True, deadline=None, max_examples=30)
@given(SLOPES, st.sampled_from([-0.5, 0.6]), SLOPES, st.sampled_from([-9, 0.1, 9]))
def test_detection_changes_no_output(first, offset, second, target):
    inputs = {"p": [first, offset, second, target], "lbg": -1, "ubg": [1, 3, 1, 2], "ubx": 1.3}
    expected, outputs = solved(AS_ROWS, **inputs), solved(AS_BOUNDS, **inputs)
    for name in expected:
        close(outputs[name], expected[name], 1e-5)
    guesses = {f"{name}0": outputs[name] for name in ("x", "lam_x", "lam_g")}
    solved(AS_BOUNDS, **inputs, **guesses)
    assert AS_BOUNDS.stats()["iter_count"] == 0


def test_no_iterate_leaves_a_simple_row():
    x, watch = ca.SX.sym("x"), Watch({"x": 1, "lam_x": 1, "lam_g": 1})
    solver = quiet_solver({"x": x, "f": x, "g": -2 * x}, DETECT | {"iteration_callback": watch})
    solved(solver, x0=-5, ubg=-4)
    assert min(float(seen["x"]) for seen in watch.seen) >= 2
    close([watch.seen[-1]["lam_x"], watch.seen[-1]["lam_g"]], [0, 0.5])


@pytest.mark.parametrize(("slope", "lower"), [(1, [2, -np.inf]), (0, [-np.inf, 0.5])])
def test_contradictions_are_infeasible(slope, lower):
    x, p = ca.SX.sym("x"), ca.SX.sym("p")
    solver = quiet_solver({"x": x, "p": p, "f": x**2, "g": ca.vertcat(x, p * x)}, DETECT)
    solver(p=slope, lbg=lower, ubg=[np.inf, 1])
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"


def test_row_with_a_step_is_not_taken_for_a_line():
    x = ca.SX.sym("x")
    solver = quiet_solver({"x": x, "f": (x - 9) ** 2, "g": x + 2 * (x > 1)}, DETECT)
    close(solved(solver, x0=2, ubg=5)["x"], 3)


def test_soft_rows_stay_rows():
    """x^2 / 2 + (1 - x)^2 / (2 omega) is least at 1 / (1 + omega)."""
    x = ca.SX.sym("x")
    solver = quiet_solver({"x": x, "f": x**2 / 2, "g": x}, DETECT | {"meritlag.omega": 3})
    close(solved(solver, lbg=1, ubg=1)["x"], 0.25)
