import casadi as ca
import numpy as np
import pytest
from casadi_cases import Scalar, check_disc, close, disc, quiet_solver, solved, valley
from hypothesis import given, settings
from hypothesis import strategies as st

import casadi_bridge

INF = np.inf


def shifted_bowl():
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p", 3)
    return quiet_solver({"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x[0] + x[1]})


def test_signature_and_defaults():
    solver = shifted_bowl()
    assert solver.name_in() == ["x0", "p", "lbx", "ubx", "lbg", "ubg", "lam_x0", "lam_g0"]
    assert solver.name_out() == ["x", "f", "g", "lam_x", "lam_g", "lam_p"]
    close(solved(solver, p=[-1, 2, 3])["x"], [-1, 2, 3])
    close(solved(solver, p=[-1, 2, 3], lbx=[])["x"], [0, 2, 3])
    close(solved(solver, p=[-1, 2, 3], lbx=-1e20, ubx=1e20, lbg=-2e19)["x"], [-1, 2, 3])


def test_limits_beyond_1e19_are_infinite():
    x = ca.SX.sym("x")
    solver = quiet_solver({"x": x, "f": (x / 1e10 - 3e9) ** 2, "g": x})
    assert float(solved(solver, x0=3e19, ubx=2e19, ubg=2e19)["x"]) == pytest.approx(3e19)


def test_slack_limits_have_no_multiplier():
    outputs = solved(shifted_bowl(), p=[1, 2, 3], lbx=-9, ubx=9, lbg=-9, ubg=9)
    assert outputs["lam_x"].is_zero()
    assert outputs["lam_g"].is_zero()


def test_positionals_and_extra_columns():
    solver = quiet_solver(disc())
    outputs = solver(0, [3, 4], -INF, INF, -INF, 1, 0, 0)
    assert isinstance(outputs, tuple)
    close(outputs[0], [0.6, 0.8])
    close(solver(p=ca.DM([[3, 0], [4, -2]]), ubg=1)["x"], ca.DM([[0.6, 0], [0.8, -1]]))


def test_numpy_inputs_of_every_kind():
    solver, p, symbol = quiet_solver(disc()), np.array([3.0, 9.0, 4.0])[::2], ca.MX.sym("symbol")
    for value in (p, p.astype(int), p.astype(np.float32), p[:, None]):
        close(solver(p=value, ubg=np.ones(1))["x"], [0.6, 0.8])
    close(solver(p=p, ubg=ca.DM([[1, 4]]))["x"], ca.DM([[0.6, 1.2], [0.8, 1.6]]))
    close(ca.Function("outer", [symbol], [solver(p=p, ubg=symbol)["x"]])(1), [0.6, 0.8])


def test_limits_change_between_calls():
    solver, p = shifted_bowl(), [1, 2, 3]
    close(solved(solver, p=p, lbg=1, ubg=1)["x"], [0, 1, 3])
    close(solved(solver, p=p, lbx=[5, -INF, -INF], ubx=[5, INF, INF], ubg=5)["x"], [5, 0, 3])
    close(solved(solver, p=p)["x"], p)


BOWL = shifted_bowl()


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(-4, 4), min_size=3, max_size=3), st.integers(-1, 1))
def test_signs_of_the_multipliers(target, fixed):
    p = np.array(target) + 0.25
    lower, upper = np.array([-2, -2, fixed]), np.array([2, 2, fixed])
    out = {k: v.full().ravel() for k, v in solved(BOWL, p=p, lbx=lower, ubx=upper, ubg=1).items()}
    x, lam_x, lam_g = out["x"], out["lam_x"], out["lam_g"][0]
    close(2 * (x - p) + lam_g * np.array([1, 1, 0]) + lam_x, np.zeros(3))
    close(out["lam_p"], 2 * (x - p))
    assert np.all((lower <= x) & (x <= upper))
    assert np.all(x[lam_x > 0] == upper[lam_x > 0])
    assert np.all(x[lam_x < 0] == lower[lam_x < 0])
    assert lam_g == 0 or (lam_g > 0 and abs(out["g"][0] - 1) < 1e-9)


def test_limits_are_not_widened():
    x = ca.SX.sym("x", 2)
    solver = quiet_solver({"x": x, "f": -3 * x[0] - x[1], "g": x[0] + x[1]})
    a, b = solved(solver, lbx=0, ubx=[4000, INF], ubg=9000)["x"].nonzeros()
    assert a == 4000
    assert b == pytest.approx(5000, abs=1e-7)


@pytest.mark.parametrize("max_iter", [0, 2, 100])
def test_f_and_g_are_those_of_the_returned_x(max_iter):
    x = ca.SX.sym("x", 2)
    f, g = 1e6 * x[0] + ca.cosh(x[1] - 1), 1e6 * x[0] + x[1]
    outputs = quiet_solver({"x": x, "f": f, "g": g}, {"ipopt.max_iter": max_iter})(x0=-1, lbx=0)
    expected = ca.Function("model", [x], [f, g])(outputs["x"])
    close([outputs["f"], outputs["g"]], ca.vertcat(*expected), 1e-9)


def test_earlier_solves_leave_no_trace():
    solver = quiet_solver(valley())

    def trace():
        x = solver(x0=[-1.2, 1], ubx=[0.5, INF])["x"].nonzeros()
        return x, {k: v for k, v in solver.stats().items() if not k.startswith("t_")}

    first = trace()
    solver(x0=[30, -7], lbx=[2, 0], ubx=[2, 9], lam_x0=1)
    assert trace() == first


@pytest.mark.parametrize("of", ["x", "g"])
@pytest.mark.parametrize("limits", [(3, -3), (INF, INF), (-INF, -INF), (np.nan, 1), (0, np.nan)])
def test_ill_posed_limits(of, limits, capfd):
    solver = quiet_solver(disc())
    with pytest.raises(RuntimeError, match="Ill-posed problem detected"):
        solver(**{f"lb{of}": limits[0], f"ub{of}": limits[1]})
    assert capfd.readouterr() == ("", "")
    check_disc(solver)


def test_failure_raises_only_on_request():
    impossible = {"lbx": 2, "ubg": 1}
    solver = quiet_solver(disc())
    close(solver(**impossible)["x"], [2, 2], 1e-3)
    assert solver.stats()["return_status"] == "Infeasible_Problem_Detected"
    strict = quiet_solver(disc(), {"error_on_fail": True})
    with pytest.raises(RuntimeError, match="nlpsol process failed"):
        strict(**impossible)
    assert not strict.stats()["success"]


@pytest.mark.parametrize("warn", [True, False])
def test_undefined_row_is_named(warn, capsys):
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": x**2, "g": ca.vertcat(x, ca.sqrt(x))}
    solver = quiet_solver(nlp, {"show_eval_warnings": warn})
    solver(x0=-5, ubg=2)
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"
    text = "s:nlp_g failed: NaN detected for output g, at (row 1, col 0)"
    assert (text in capsys.readouterr().err) == warn


def test_nan_parameter_is_named():
    solver = quiet_solver(disc(), {"show_eval_warnings": False})
    solver(p=[3, np.nan])
    assert solver.stats()["diagnosis"].startswith("The parameter p[1] is nan.")


def test_message_of_the_model_is_shown(capsys):
    x = ca.MX.sym("x")
    solver = quiet_solver({"x": x, "f": x.attachAssert(x > 9, "tank {0} is dry") ** 2})
    solver()
    assert solver.stats()["return_status"] == "Invalid_Number_Detected"
    assert "tank {0} is dry" in capsys.readouterr().err


def test_nan_at_a_trial_point_shortens_the_step():
    x = ca.SX.sym("x")
    close(solved(quiet_solver({"x": x, "f": x - ca.log(x)}), x0=10)["x"], 1)


def test_derivative_that_is_undefined_at_the_start():
    nlp = disc()
    nlp["g"] = ca.norm_2(nlp["x"])
    close(solved(quiet_solver(nlp), p=[3, 4], ubg=1)["x"], [0.6, 0.8])


def test_more_equalities_than_variables():
    x = ca.SX.sym("x")
    solver = quiet_solver({"x": x, "f": x, "g": ca.vertcat(x**2 - 4, x**3 - 8, x - 2)})
    close(solved(solver, x0=1, lbg=0, ubg=0)["x"], 2)


def test_ctrl_c_in_the_model():
    presses = [KeyboardInterrupt, KeyboardInterrupt]

    def bowl(value):
        if value > 0.5 and presses:
            raise presses.pop()
        return (value - 1) ** 2

    x, model = ca.MX.sym("x"), Scalar(bowl)
    solver = quiet_solver({"x": x, "f": model(x)})
    with pytest.raises(KeyboardInterrupt):
        solver()
    with pytest.raises(RuntimeError, match=r"KeyboardInterrupt$"):
        ca.Function("outer", [x], [solver(x0=x)["x"]])(0)
    close(solved(solver)["x"], 1, 1e-5)


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        lambda v: np.array(v).reshape(2, 1),
        lambda v: np.array(v).reshape(1, 2),
        lambda v: np.array(v, dtype=">f8"),
        lambda v: np.array(v, dtype=np.float32),
        lambda v: np.array(v, dtype=int),
        lambda v: np.array(v[::-1])[::-1],
        ca.DM,
        list,
    ],
)
def test_every_form_of_a_vector_gives_the_same_answer(form):
    outputs = solved(quiet_solver(disc()), p=form([3.0, 4.0]), x0=ca.DM([0, 1]), ubg=1)
    close(outputs["x"], [0.6, 0.8])


@pytest.mark.parametrize(
    ("x", "p", "rows"),
    [
        (ca.SX.sym("x", 2), ca.SX.sym("p", 2), ca.vertcat),
        (ca.SX.sym("x", 1, 2), ca.SX.sym("p", 1, 2), ca.horzcat),
        (ca.MX.sym("x", 2), ca.MX(0, 1), lambda *_: ca.MX(0, 1)),
    ],
)
def test_plain_calls_give_what_casadis_own_would(x, p, rows):
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - 3) + ca.sumsqr(p), "g": rows(x[0] * x[1], x[0])}
    solver = quiet_solver(nlp)
    inputs = {"x0": [1, 0.5], "p": np.arange(float(p.numel())), "ubx": np.ones((2, 1)), "ubg": 0.5}
    first = solver(**inputs)
    assert "this" not in vars(solver)
    through_casadi = ca.Function(solver)(**inputs)
    assert list(first) == list(through_casadi)
    for name, value in first.items():
        assert value.sparsity() == through_casadi[name].sparsity()
        assert value.nonzeros() == through_casadi[name].nonzeros()


@pytest.mark.parametrize("inputs", [{"x0": np.zeros(4)}, {"x0": [1, 2]}, {"y0": 1.0}])
def test_a_first_call_with_bad_inputs_is_refused_by_casadi(inputs):
    with pytest.raises(RuntimeError, match=r"mismatching shape|y0"):
        shifted_bowl()(**inputs)


def test_a_bad_name_is_refused_at_once():
    with pytest.raises(RuntimeError, match="name is not valid"):
        casadi_bridge.nlpsol("my solver", "meritlag", disc())
