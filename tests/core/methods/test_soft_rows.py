import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

import meritlag
from benchmarks import soft_rows
from benchmarks.suite.problem import Problem
from casadi_bridge.graph.problem import GraphProblem
from meritlag import Status

both_methods = pytest.mark.parametrize("method", ["pdala", "penalty"])
x = ca.SX.sym("x", 2)


def solve(nlp, inputs, **options):
    return meritlag.Solver(GraphProblem(nlp), {"print_level": 0, **options}).solve(**inputs)


@both_methods
@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 2**32 - 1), st.integers(1, 9), st.integers(-10, 2))
def test_linear_rows_give_weighted_least_squares(method, seed, m, exponent):
    rng, v = np.random.default_rng(seed), ca.SX.sym("v", 4)
    rows = rng.standard_normal((m, 4)) * 10 ** rng.uniform(0, 3, (m, 1))
    right, omega = 10 * rng.standard_normal(m), 10.0**exponent * rng.uniform(1, 10, m)
    nlp = {"x": v, "f": 200 * ca.sumsqr(v - 1), "g": ca.DM(rows) @ v}
    result = solve(nlp, {"lbg": right, "ubg": right}, method=method, omega=omega)
    stacked = np.vstack((rows / np.sqrt(omega)[:, None], 20 * np.eye(4)))
    expected = np.linalg.lstsq(stacked, np.append(right / np.sqrt(omega), [20] * 4), rcond=None)[0]
    assert result.success
    assert result.x == pytest.approx(expected, abs=1e-6)
    assert result.lam_g * omega == pytest.approx(result.g - right, abs=1e-6)


@both_methods
@pytest.mark.parametrize("omega", [1.0, 1e-3, 1e-6, 1e-10])
def test_inconsistent_inequalities_share_the_violation(method, omega):
    nlp = {"x": x, "f": x[0] + x[1] ** 2, "g": ca.vertcat(x[0], x[0], x[1])}
    limits = {"lbg": [3, -np.inf, -1], "ubg": [np.inf, 1, 1]}
    result = solve(nlp, limits, method=method, omega=omega)
    assert result.success
    assert result.x == pytest.approx([2 - omega / 2, 0], abs=1e-7)
    assert result.f == pytest.approx(2 - omega / 2)


@both_methods
@pytest.mark.parametrize("omega", [1.0, 1e-5, 1e-10])
def test_hard_rows_and_bounds_hold_against_soft_ones(method, omega):
    nlp = {"x": x, "f": 0, "g": ca.vertcat(ca.sumsqr(x), x)}
    inputs = {"x0": 0.1, "lbg": [1, 5, 5], "ubg": [1, 5, 5], "ubx": [0.6, np.inf]}
    result = solve(nlp, inputs, method=method, omega=[0, omega, omega])
    assert result.success
    assert result.x == pytest.approx([0.6, 0.8], abs=1e-7)


@both_methods
def test_only_hard_rows_can_make_a_problem_infeasible(method):
    nlp = {"x": x, "f": 0, "g": ca.vertcat(x[0], x[0], x[0] + x[1])}
    inputs = {"lbg": [0, 2, 9], "ubg": [0, 2, 9], "ubx": [np.inf, 1]}
    assert solve(nlp, inputs, method=method, omega=[0, 1, 1]).success
    result = solve(nlp, inputs, method=method, omega=[0, 0, 1])
    assert result.status is Status.INFEASIBLE
    assert result.x[0] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("number", [39, 71, 100])
def test_the_modified_alm_with_no_omega_is_the_alm(number):
    nlp, inputs = PROBLEMS[number].casadi()
    plain = solve(nlp, inputs, method="alm")
    # A soft row without limits changes nothing, but it selects the modified ALM.
    nlp["g"] = ca.vertcat(nlp["g"], nlp["x"][0])
    inputs |= {"lbg": [*inputs["lbg"], -np.inf], "ubg": [*inputs["ubg"], np.inf]}
    modified = solve(nlp, inputs, omega=[0] * plain.g.size + [1])
    assert modified.history == plain.history
    nearly = solve(nlp, inputs, omega=1e-13)
    assert nearly.x == pytest.approx(plain.x, abs=1e-7)


def test_iterations_do_not_grow_as_omega_falls_unlike_the_penalty_methods():
    _, nlp, start = next(soft_rows.examples())
    inputs = {"x0": start, "lbg": 0, "ubg": 0}
    (loose, tight), (loose_penalty, tight_penalty) = (
        [solve(nlp, inputs, method=method, omega=omega).iterations for omega in (1e-2, 1e-10)]
        for method in ("alm", "penalty")
    )
    assert tight <= loose + 1
    assert tight_penalty > max(tight, loose_penalty + 1)


def test_the_benchmarks_check_knows_a_stationary_point():
    nlp = {"x": x, "p": ca.SX(0, 1), "f": x[0], "g": ca.vertcat(x[0], x[1])}
    limits = {"lbg": [3, 5], "ubg": [3, np.inf], "lbx": [0, 0], "ubx": [9, 4], "p": []}
    problem = Problem(nlp, {key: np.array(value) for key, value in limits.items()})
    assert soft_rows.stationarity(problem, np.array([2.5, 4]), omega=0.5) == 0
    for wrong in ([3, 4], [2.5, 3], [2.5, 5]):
        assert soft_rows.stationarity(problem, np.array(wrong), omega=0.5) > 0.1


@both_methods
def test_steep_inconsistent_rows_with_a_tiny_omega_give_the_least_squares_fit(method):
    times = np.linspace(80, 760, 14)

    def curve(height, rate, times=times):
        return height * (1 - (1 + rate * times / 2) ** -2)

    data = curve(340, 4e-4) + 0.1 * np.sin(times)
    fit = least_squares(lambda v: curve(*v) - data, [340, 4e-4], x_scale="jac", xtol=1e-14).x
    nlp = {"x": x, "f": 0, "g": curve(x[0], x[1], ca.DM(times))}
    result = solve(nlp, {"x0": [500, 1e-4], "lbg": data, "ubg": data}, method=method, omega=1e-10)
    assert result.success
    assert result.x == pytest.approx(fit, rel=1e-5)
