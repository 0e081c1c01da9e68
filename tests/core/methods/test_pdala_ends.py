"""The default method on each kind of problem, and how it ends."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from merit_cases import solve
from scipy.optimize import linprog

from meritlag import PointKind, Status

X = ca.SX.sym("x", 2)
A, B = X[0], X[1]
ROSENBROCK = {"x": X, "f": (1 - A) ** 2 + 100 * (B - A**2) ** 2}


def phases(result):
    return {record.phase for record in result.history}


@pytest.mark.parametrize(
    ("nlp", "inputs", "expected"),
    [
        (ROSENBROCK, {"x0": [-1.2, 1]}, [1, 1]),
        ({"x": X, "g": ca.vertcat(A**2 - 4, A * B - 6)}, {"x0": 1, "lbg": 0, "ubg": 0}, [2, 3]),
        ({"x": X, "f": ca.sumsqr(X), "g": (A + B) * ca.DM([1, 2, 3])},
         {"lbg": [2, 4, 6], "ubg": [2, 4, 6]}, [1, 1]),
        ({"x": X, "f": A, "g": ca.vertcat(A * B - 12, A - B - 1, A + B - 7, A**2 + B**2 - 25)},
         {"x0": [1, 2], "lbg": 0, "ubg": 0}, [4, 3]),
        ({"x": X, "f": ca.sumsqr(X), "g": ca.vertcat(A + B, A + B)},
         {"lbg": [2, -np.inf], "ubg": [np.inf, 2]}, [1, 1]),
        ({"x": X, "f": 1e7 * (A - 1) ** 2 + (B - 2) ** 2, "g": 1e7 * (A + B)},
         {"ubg": 2e7}, [1, 1]),
    ],
    ids=["no rows", "no objective", "dependent", "more rows", "no interior", "badly scaled"],
)  # fmt: skip
def test_kinds_of_problem(nlp, inputs, expected):
    result = solve(nlp, inputs)
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx(expected, abs=1e-6)


def test_a_gradient_that_rounding_keeps_from_vanishing_counts_as_zero():
    result = solve({"x": A, "f": 1e10 * (A**2 - 2) ** 2}, {"x0": 3})
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx([np.sqrt(2)], rel=1e-15)


def test_recovery_solves_the_example_that_stalls_line_search_barrier_methods():
    """The counterexample of Wächter and Biegler (2000)."""
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": x[0], "g": ca.vertcat(x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5)}
    result = solve(nlp, {"x0": [-2, 3, 1], "lbx": [-np.inf, 0, 0], "lbg": 0, "ubg": 0})
    assert result.x == pytest.approx([1, 0, 0.5])
    assert "recovery" in phases(result)


def test_infeasible_end_is_the_point_of_least_violation():
    nlp = {"x": X, "f": A**2 + B**2, "g": ca.vertcat(A, A)}
    result = solve(nlp, {"lbg": [3, -np.inf], "ubg": [np.inf, 1]})
    assert (result.status, result.point) == (Status.INFEASIBLE, PointKind.INFEASIBLE)
    assert result.x[0] == pytest.approx(2, abs=1e-5)


def test_infeasible_problem_whose_objective_runs_away():
    result = solve({"x": X, "f": B, "g": ca.vertcat(B - A, A - B)}, {"lbg": [0, 1]})
    assert result.status is Status.INFEASIBLE


@pytest.mark.parametrize(
    ("row", "size"), [(ca.sumsqr(X), 1), (1e-8 * A, 1e8)], ids=["saddle", "flat"]
)
def test_a_feasible_problem_is_not_called_infeasible_where_the_violation_is_level(row, size):
    result = solve({"x": X, "f": 0 * A, "g": row}, {"lbg": 1, "ubg": 1})
    assert result.success
    assert np.linalg.norm(result.x) == pytest.approx(size)


def test_other_strategies_are_tried_within_the_limits_before_the_verdict(capsys):
    nlp, inputs = {"x": X, "f": A, "g": ca.sumsqr(X)}, {"x0": 1.0, "ubg": -1}
    whole = solve(nlp, inputs, print_level=5)
    assert capsys.readouterr().out.count("Starting again") == 1
    cut_short = solve(nlp, inputs, max_iter=whole.iterations - 3)
    assert (whole.status, cut_short.status) == (Status.INFEASIBLE, Status.ITERATION_LIMIT)
    assert cut_short.iterations == whole.iterations - 3


@pytest.mark.parametrize("f", [-A, -(A**2), -A - ca.log(1 + B**2)])
def test_unbounded(f):
    result = solve({"x": X, "f": f, "g": A - 2 * B}, {"x0": 1, "lbg": 0, "ubg": 0})
    assert result.status is Status.UNBOUNDED


def test_an_ever_smaller_slope_on_an_ever_larger_variable_is_no_optimum():
    assert not solve({"x": A, "f": -ca.log(A)}, {"x0": 1, "lbx": 0}).success


def test_a_far_minimum_is_not_called_unbounded():
    result = solve({"x": A, "f": (A - 1e13) ** 2 / 1e13}, {})
    assert result.success
    assert result.x == pytest.approx([1e13])


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iter": 0}, Status.ITERATION_LIMIT, 0),
        ({"max_iter": 3}, Status.ITERATION_LIMIT, 3),
        ({"max_wall_time": 0}, Status.WALL_TIME_LIMIT, 0),
        ({"max_cpu_time": 0}, Status.CPU_TIME_LIMIT, 0),
    ],
)
def test_a_limit_ends_the_run_at_a_feasible_point(options, status, iterations):
    result = solve(ROSENBROCK, {"x0": [-1.2, 1]}, **options)
    assert (result.status, result.point) == (status, PointKind.FEASIBLE)
    assert result.iterations == iterations


def test_nan_at_a_trial_point_means_a_shorter_step():
    result = solve({"x": A, "f": A - 2 * ca.log(A)}, {"x0": 10})  # Newton's step is to −30
    assert result.x == pytest.approx([2])
    assert result.history[1].trials > 1


def test_a_model_that_is_undefined_near_its_start():
    result = solve({"x": A, "f": ca.sqrt(A)}, {"x0": -5, "ubx": -1})
    assert (result.status, result.point) == (Status.EVALUATION_ERROR, PointKind.UNDEFINED)


def test_a_tiny_multiplier_on_a_steep_slack_row_is_no_proof():
    """At x → 0 the row's slope is infinite, so any multiplier at all could balance ∇f."""
    nlp = {"x": A, "f": (A + 1) ** 2, "g": ca.sqrt(A)}
    assert not solve(nlp, {"x0": 1e-4, "lbg": -1000, "ubg": 1000}).success


def planted_qp(seed, n, m):
    """Return a strictly convex QP with every kind of limit, built around its solution."""
    rng = np.random.default_rng(seed)
    root, rows, x = rng.standard_normal((n, n)), rng.standard_normal((m, n)), rng.normal(size=n)
    hessian, value = root @ root.T + np.eye(n), np.concatenate((x, rows @ x))
    side = np.zeros(n + m)
    held = rng.choice(n + m, rng.integers(0, n), replace=False)
    side[held] = rng.choice([-1, 1], held.size)
    room = rng.choice([0.5, 2, np.inf], (2, n + m))
    lower, upper = (
        np.where(side < 0, value, value - room[0]),
        np.where(side > 0, value, value + room[1]),
    )
    y = side * rng.uniform(0.5, 2, n + m)
    linear, v = -hessian @ x - y[:n] - rows.T @ y[n:], ca.SX.sym("x", n)
    nlp = {"x": v, "f": ca.bilin(hessian, v, v) / 2 + ca.dot(linear, v), "g": ca.DM(rows) @ v}
    return nlp, {"lbx": lower[:n], "ubx": upper[:n], "lbg": lower[n:], "ubg": upper[n:]}, x, y


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 8), st.integers(1, 6), st.booleans())
def test_planted_solution_is_found_with_its_exact_active_set(seed, n, m, bad_guess):
    nlp, limits, x, y = planted_qp(seed, n, m)
    guess = {"x0": 10 * x[::-1], "lam_x0": -50.0, "lam_g0": 70.0} if bad_guess else {}
    result = solve(nlp, limits | guess)
    found = np.concatenate((result.lam_x, result.lam_g))
    assert result.x == pytest.approx(x, abs=1e-6)
    assert found == pytest.approx(y, abs=1e-5)
    assert not found[y == 0].any()
    assert result.x[y[:n] != 0].tolist() == x[y[:n] != 0].tolist()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 6))
def test_linear_programs_end_as_highs_says(seed, n, m):
    rng = np.random.default_rng(seed)
    rows = (
        rng.normal(size=(m, n)).round(1)
        * (rng.random((m, n)) < 0.6)
        * 10.0 ** rng.integers(-1, 3, (m, 1))
    )
    cost, upper, lbx = rng.normal(size=n).round(1), rng.normal(size=m), rng.choice([-np.inf, 0], n)
    limits = {"A_ub": rows, "b_ub": upper, "bounds": [(low, None) for low in lbx]}
    x = ca.SX.sym("x", n)
    nlp = {"x": x, "f": ca.dot(cost, x), "g": ca.densify(ca.DM(rows) @ x)}
    result, peer = solve(nlp, {"lbx": lbx, "ubg": upper}), linprog(cost, **limits)
    if not linprog(0 * cost, **limits).success:
        assert result.status is Status.INFEASIBLE
    elif peer.success:
        assert result.success
        assert result.f == pytest.approx(peer.fun, rel=1e-6, abs=1e-6)
    else:
        assert result.status is Status.UNBOUNDED


def test_a_consistent_system_at_the_end_of_a_long_valley():
    """Lukšan's chained serpentine: the variables reach 1 one after another."""
    x = ca.SX.sym("x", 100)
    rows = ca.vertcat(20 * x[:-1] / (1 + x[:-1] ** 2) - 10 * x[1:], x[:-1] - 1)
    result = solve({"x": x, "g": rows}, {"x0": -0.8, "lbg": 0, "ubg": 0})
    assert result.success
    assert result.x == pytest.approx(1)
