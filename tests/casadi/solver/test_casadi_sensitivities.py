import gc

import casadi as ca
import numpy as np
import pytest
from casadi_cases import Scalar, Watch, close, disc, quiet_solver, solved

TIGHT = {"ipopt.tol": 1e-12}


def every_kind_of_limit(kind, opts):
    """Return t -> all outputs, where t moves p and the limits, and a t to look at.

    x0 is on its lower bound, x1 on its upper, x2 fixed, x3 and x4 free. The rows are an equality,
    an active and a slack inequality, and a simple one that is active.
    """
    x, p = kind.sym("x", 6), kind.sym("p", 2)
    sense = np.sign(opts.get("ipopt.obj_scaling_factor", 1))
    f = ca.sumsqr(x - ca.DM([-3, 4, 0, 2, 3, -2])) + p[0] * x[3] * x[4] + ca.sin(p[1] * x[0])
    g = ca.vertcat(x[3] - p[1] * x[2] ** 2, x[4] ** 2 + x[1] * p[0], x[0] + x[3], p[1] * x[5])
    solver = quiet_solver({"x": x, "p": p, "f": sense * f, "g": g}, TIGHT | opts)
    t = ca.MX.sym("t", 8)
    outputs = solver(
        x0=1,
        p=t[:2],
        lbx=ca.vertcat(t[2], -9, t[3], -9, -9, -9),
        ubx=ca.vertcat(9, t[4], t[3], 9, 9, 9),
        lbg=ca.vertcat(t[5], -9, -9, t[7]),
        ubg=ca.vertcat(t[5], t[6], 9, 9),
    )
    return t, ca.vertcat(*outputs.values()), np.array([0.3, 0.7, -1, 0.5, 1.5, 0.4, 2, -0.2])


def differences(function, at, step=1e-5):
    return ca.hcat(
        [(function(at + d) - function(at - d)) / (2 * step) for d in step * np.eye(at.size)]
    )


@pytest.mark.parametrize(
    ("kind", "opts"),
    [
        (ca.SX, {}),
        (ca.MX, {"detect_simple_bounds": True}),
        (ca.SX, {"ipopt.obj_scaling_factor": -1}),
        (ca.SX, {"sens_linsol": "lapacklu", "sens_linsol_options": {"equilibration": False}}),
        (ca.SX, {"meritlag.omega": [0.1, 0.2, 0, 0]}),
    ],
)
def test_first_derivatives_in_both_modes(kind, opts):
    t, outputs, at = every_kind_of_limit(kind, opts)
    forward = ca.jtimes(outputs, t, ca.DM.eye(t.numel()))
    reverse = ca.jtimes(outputs, t, ca.DM.eye(outputs.numel()), True).T
    expected = differences(ca.Function("values", [t], [outputs]), at)
    for slopes in ca.Function("slopes", [t], [forward, reverse])(at):
        close(slopes, expected, 1e-5)


def test_second_derivatives():
    t, outputs, at = every_kind_of_limit(ca.SX, {})
    hessian, gradient = ca.hessian(ca.sum1(outputs), t)
    expected = differences(ca.Function("gradient", [t], [gradient]), at)
    close(ca.Function("hessian", [t], [hessian])(at), expected, 1e-4)


def test_equalities_with_zero_multipliers_are_active():
    """At p = 1 the free minimum happens to satisfy both, yet neither x0 nor x1 follows p."""
    x, p = ca.MX.sym("x", 3), ca.MX.sym("p")
    solver = quiet_solver({"x": x, "p": p, "f": ca.sumsqr(x - p), "g": x[1]}, {"min_lam": 1e-8})
    inputs = {"x0": 1, "lbx": [1, -9, -9], "ubx": [1, 9, 9], "lbg": 1, "ubg": 1}
    close(solved(solver, p=1, **inputs)["lam_g"], 0, 1e-9)
    slope = ca.jacobian(solver(p=p, **inputs)["x"], p)
    close(ca.Function("slope", [p], [slope])(1), [0, 0, 1])


def test_linear_solver_gets_its_options():
    p = ca.MX.sym("p", 2)
    solver = quiet_solver(disc(), {"sens_linsol_options": {"no_such_option": 1}})
    with pytest.raises(RuntimeError, match="no_such_option"):
        ca.jacobian(solver(p=p, ubg=1)["x"], p)


def test_min_lam():
    x, p = ca.MX.sym("x"), ca.MX.sym("p")
    for threshold, expected in ((0, 0), (1, 1)):
        solver = quiet_solver({"x": x, "p": p, "f": (x - p) ** 2}, {"min_lam": threshold})
        close(ca.Function("slope", [p], [ca.jacobian(solver(p=p, ubx=1)["x"], p)])(1.1), expected)


def test_guesses_have_no_derivative():
    guess = ca.MX.sym("guess", 2)
    x = quiet_solver(disc())(x0=guess, lam_x0=guess, lam_g0=guess[0], p=[3, 4], ubg=1)["x"]
    slopes = [ca.jacobian(x, guess), ca.gradient(x[0], guess)]
    close(ca.veccat(*ca.Function("slopes", [guess], slopes)(0.1)), np.zeros(6), 0)


def test_derivatives_do_not_solve_again():
    watch, p = Watch({}), ca.MX.sym("p", 2)
    solver = quiet_solver(disc(), {"iteration_callback": watch})
    best = solver(p=p, ubg=1)
    outputs = [best["x"], ca.jacobian(best["x"], p), ca.hessian(best["f"], p)[0]]
    everything = ca.Function("everything", [p], outputs)
    for solves in (1, 2):
        close(everything([3, 4])[1], ca.DM([[16, -12], [-12, 9]]) / 125)
        assert len(watch.seen) == solves * (solver.stats()["iter_count"] + 1)


def test_model_that_changed_is_solved_again():
    level = [1.0]
    x, p, gain = ca.MX.sym("x"), ca.MX.sym("p"), Scalar(lambda _: level[0])
    solver = quiet_solver({"x": x, "p": p, "f": (x - gain(ca.MX(0)) * p) ** 2})
    slope = ca.Function("slope", [p], [ca.jacobian(solver(p=p)["x"] ** 2, p)])
    close(slope(1), 2)
    level[0] = 3.0
    close(slope(1), 18)


def test_forward_reverse_and_factory():
    solver, inputs = quiet_solver(disc()), {"p": [3, 4], "ubg": 1}
    solution = {f"out_{name}": value for name, value in solved(solver, **inputs).items()}
    record = solver.result()
    close(solver.forward(2)(**inputs, **solution, fwd_p=np.eye(2))["fwd_f"], [4.8, 6.4])
    close(solver.reverse(1)(**inputs, **solution, adj_f=1)["adj_ubg"], -4)
    assert solver.result() is record
    curvature = solver.factory("curvature", solver.name_in(), ["hess:f:p:p"])
    expected = 2 * np.eye(2) - 2 * np.array([[16, -12], [-12, 9]]) / 125
    close(curvature(0, [3, 4], -9, 9, -9, 1, 0, 0), expected)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_rows_matrices_and_missing_parts(kind):
    x, p, t = kind.sym("x", 1, 2), kind.sym("p", ca.Sparsity.lower(2)), ca.MX.sym("t")
    matrix = quiet_solver({"x": x, "p": p, "f": ca.sumsqr(x - p[1, :])})
    bare = quiet_solver({"x": x, "f": ca.sumsqr(x), "g": x})
    found = ca.horzcat(matrix(p=t * ca.DM(p.sparsity(), [1, 2, 3]))["x"], bare(lbg=t)["x"]).T
    slopes = [ca.jtimes(found, t, 1), ca.jtimes(found, t, ca.DM.eye(4), True)]
    close(ca.veccat(*ca.Function("slopes", [t], slopes)(1)), [2, 3, 1, 1] * 2)


@pytest.mark.parametrize("unit", [2e8, 1, 1e-3])
def test_row_in_any_units(unit):
    """Below a limit of 25 the solution is its root, though rounding leaves the row a gap."""
    x, limit = ca.SX.sym("x"), ca.MX.sym("limit")
    solver = quiet_solver({"x": x, "f": (x - 5) ** 2, "g": unit * x**2})
    slope = ca.Function("slope", [limit], [ca.jacobian(solver(x0=1, ubg=unit * limit)["x"], limit)])
    for at in range(2, 22):
        close(slope(at), 0.5 / np.sqrt(at), 1e-5)
    close(slope(30), 0)


def test_dependent_rows_are_named():
    x, p = ca.SX.sym("x", 2), ca.MX.sym("p")
    solver = quiet_solver({"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(1, 3) * ca.sum1(x)})
    slope = ca.jacobian(solver(lbg=p * ca.DM([1, 3]), ubg=p * ca.DM([1, 3]))["x"], p)
    with pytest.raises(RuntimeError, match=r"dependent.*g\[0\], g\[1\]"):
        ca.Function("slope", [p], [slope])(1)


def test_derivative_outlives_its_solver():
    solver, inputs = quiet_solver(disc()), {"p": [3, 4], "ubg": 1}
    solution = {f"out_{name}": value for name, value in solved(solver, **inputs).items()}
    forward = solver.forward(1)
    del solver
    gc.collect()
    quiet_solver(disc())
    close(forward(**inputs, **solution, fwd_p=[1, 0])["fwd_x"], [16 / 125, -12 / 125])


def test_large_problem_with_a_dense_row():
    """The least sum of squares with a mean of t has every entry at t."""
    x, t = ca.MX.sym("x", 5000), ca.MX.sym("t")
    solver = quiet_solver({"x": x, "p": t, "f": ca.sumsqr(x), "g": ca.sum1(x) / 5000 - t})
    last = solver(p=t, lbg=0, ubg=0)["x"][-1]
    close(ca.Function("slope", [t], [ca.jacobian(last**3, t)])(2), 12)
