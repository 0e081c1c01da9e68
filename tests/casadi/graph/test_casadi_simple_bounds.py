import casadi as ca
import numpy as np
import pytest
from casadi_cases import QUIET, Scalar, Watch, close, quiet_solver, solved
from hypothesis import given, settings
from hypothesis import strategies as st

import casadi_bridge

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


def detected(solver):
    bounds = solver._runner.simple_bounds
    return [] if bounds is None else bounds._rows.tolist()


STEPS = [
    lambda x: ca.if_else(x > 2, 7, 0),
    lambda x: 7 * ca.floor(x / 2),
    lambda x: 3.5 + 3.5 * ca.sign(x - 2),
    lambda x: ca.Function("jump", [s := ca.SX.sym("s")], [7 * (s > 2)])(x),
]


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("step", STEPS)
def test_row_with_a_step_does_not_cut_off_the_feasible_set(kind, step):
    """The first row holds for x >= 2.5, though its line near 0 would ask for x >= 9.5."""
    x = kind.sym("x")
    nlp = {"x": x, "f": (x - 3) ** 2, "g": ca.vertcat(x + step(x), x**2, 2 * x)}
    solver = quiet_solver(nlp, DETECT)
    assert detected(solver) == [2]
    close(solved(solver, x0=3.4, lbg=[9.5, 0, 0], ubg=[np.inf, 15, 30])["x"], 3)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_any_function_of_p_may_be_a_coefficient(kind):
    x, p = kind.sym("x", 2), kind.sym("p")
    g = ca.horzcat(ca.floor(p) * x[0] + ca.sqrt(p), x[0] * x[1], ca.if_else(p > 0, x[1], -x[1]))
    solver = quiet_solver({"x": x, "p": p, "f": ca.sumsqr(x - 9), "g": g}, DETECT)
    assert detected(solver) == [0, 2]
    close(solved(solver, p=2.25, ubg=[5.5, 99, 4])["x"], [2, 4])


@pytest.mark.parametrize("scale", [1, 4])
@pytest.mark.parametrize("inline", [True, False])
def test_finding_bounds_evaluates_nothing(inline, scale):
    """One Function gives a bound and a row that is undefined beyond it. On uv = 9, u = v = 3."""
    seen = []
    table = Scalar(lambda u: seen.append(u) or u)
    opti = casadi_bridge.Opti()
    u, v = opti.variable(), opti.variable()
    model = ca.Function("model", [u, v], [3 * u, table(u) * v], {"never_inline": not inline})
    tripled, product = model(u, v)
    opti.subject_to(tripled >= 3, scale)
    opti.subject_to([product == 9, v <= 8])
    opti.minimize(u**2 + v**2)
    opti.set_initial(opti.x, 0 if inline else 4)
    opti.solver("meritlag", QUIET, {"hessian": "lbfgs", "tol": 1e-6})
    close(opti.solve().value(opti.x), [3, 3], 1e-4)
    assert detected(opti.casadi_solver) == ([0, 2] if inline else [2])
    assert min(seen) > 0.99


def test_bound_beyond_infinity_stays_a_row():
    x = ca.SX.sym("x")
    nlp = {"x": x, "f": (1e-19 * x - 5) ** 2, "g": 1e-19 * x}
    answer = solved(quiet_solver(nlp, DETECT), x0=4e19, ubg=2)
    assert float(answer["g"]) == pytest.approx(2)


def test_rounding_in_a_bound_does_not_make_a_model_infeasible():
    """x = 0.1 meets both rows exactly in floating point, but 1e15 + 0.1 - 1e15 is 0.125."""
    x = ca.SX.sym("x")
    solver = quiet_solver({"x": x, "f": x**2, "g": ca.vertcat(x + 1e15, x**3)}, DETECT)
    limits = [0.1 + 1e15, 0.1**3]
    close(solved(solver, x0=0.2, lbg=limits, ubg=limits)["x"], 0.1)
