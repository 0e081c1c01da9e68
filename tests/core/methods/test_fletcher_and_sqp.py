"""Fletcher's method and SQP as solvers."""

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from hock_schittkowski import PROBLEMS
from hypothesis import given, settings
from hypothesis import strategies as st
from merit_cases import CASES, solve

import pyomo_meritsolver  # noqa: F401  registers the solver
from meritlag import Status
from meritlag.merit.fletcher import FletcherPenalty

VARIANTS = {
    "fletcher": {"method": "fletcher"},
    "explicit": {"method": "fletcher", "fletcher_explicit_linear": True},
    "truncated": {"method": "fletcher", "step": "truncated"},
    "l1": {"method": "sqp"},
    "di_pillo_grippo": {"method": "sqp", "sqp_merit": "di_pillo_grippo"},
    "fletcher_class": {"method": "sqp", "sqp_merit": "fletcher"},
}
every_variant = pytest.mark.parametrize("options", VARIANTS.values(), ids=VARIANTS)
X = ca.SX.sym("x", 2)
INF = np.inf


@every_variant
@pytest.mark.parametrize("number", sorted(set(PROBLEMS) - {13}))  # 13 has no multipliers
def test_published_optimum_is_reached_within_the_bounds(options, number):
    problem, seen = PROBLEMS[number], []
    result = solve(*problem.casadi(), callback=lambda iterate: seen.append(iterate.x), **options)
    assert result.success
    assert result.f == pytest.approx(problem.objective, rel=1e-6, abs=1e-6)
    assert np.all((problem.lower <= seen) & (seen <= problem.upper))
    phases = {record.phase for record in result.history}
    assert options["method"] in phases and "barrier" not in phases


@every_variant
def test_multipliers_are_the_published_ones_and_zero_where_inactive(options):
    result = solve(*PROBLEMS[43].casadi(), **options)
    np.testing.assert_allclose(result.lam_g, [-1, 0, -2], atol=1e-6)
    assert result.lam_g[1] == 0
    bounds = solve(*PROBLEMS[71].casadi(), **options).lam_x
    assert bounds[0] < -1 and not bounds[1:].any()


@every_variant
def test_a_warm_start_saves_iterations(options):
    nlp, inputs = PROBLEMS[100].casadi()
    cold = solve(nlp, inputs, **options)
    start = {"x0": cold.x, "lam_x0": cold.lam_x, "lam_g0": cold.lam_g}
    warm = solve(nlp, inputs | start, **options)
    assert warm.f == pytest.approx(cold.f)
    assert warm.iterations <= (0 if options["method"] == "sqp" else cold.iterations // 2)


@every_variant
def test_dependent_rows(options):
    circle = ca.sumsqr(X) - 2
    nlp = {"x": X, "f": ca.sum1(X), "g": ca.vertcat(circle, 2 * circle, circle)}
    result = solve(nlp, {"x0": [-2, 0.5], "lbg": 0, "ubg": 0}, **options)
    assert result.success
    np.testing.assert_allclose(result.x, -1, atol=1e-6)


@every_variant
def test_inconsistent_linearisation(options):
    """The example of Wächter and Biegler, whose rows cannot be linearised at the start."""
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": x[0], "g": ca.vertcat(x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5)}
    result = solve(nlp, {"x0": [-2, 1, 1], "lbx": [-INF, 0, 0], "lbg": 0, "ubg": 0}, **options)
    assert result.success
    np.testing.assert_allclose(result.x, [1, 0, 0.5], atol=1e-6)


@every_variant
def test_a_maximum_of_the_violation_is_not_called_infeasible(options):
    nlp = {"x": X, "f": X[0] ** 2 + 2 * X[1] ** 2, "g": ca.sumsqr(X)}
    result = solve(nlp, {"x0": 0, "lbg": 1, "ubg": 1}, **options)
    assert result.success
    assert result.g == pytest.approx(1)


@every_variant
def test_indefinite_hessian(options):
    nlp = {"x": X, "f": -X[0] * X[1] - ca.sumsqr(X), "g": X[0] + 2 * X[1]}
    result = solve(nlp, {"x0": [0.8, 0.3], "lbx": 0, "ubx": 1, "ubg": 2}, **options)
    assert result.success
    np.testing.assert_allclose(result.x, [1, 0.5], atol=1e-6)


@every_variant
def test_infeasible_is_reported_at_the_least_violation(options):
    nlp = {"x": X, "f": X[0], "g": ca.vertcat(ca.sumsqr(X), ca.sum1(X))}
    result = solve(nlp, {"x0": [0.3, 2], "lbg": [-INF, 4], "ubg": [1, INF]}, **options)
    assert result.status is Status.INFEASIBLE
    # On the diagonal, (2t² − 1)² + (2t − 4)² is least where t³ = 1.
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@every_variant
@pytest.mark.parametrize("slope", [1e-3, 1.0])
def test_unbounded(options, slope):
    nlp = {"x": X, "f": -slope * X[0], "g": X[0] - 3 * X[1]}
    result = solve(nlp, {"x0": [1, 1], "lbx": 0, "lbg": 1, "ubg": 1}, **options)
    assert result.status is Status.UNBOUNDED


@every_variant
def test_an_infeasible_problem_with_a_falling_objective_is_not_unbounded(options):
    nlp = {"x": X, "f": -X[0], "g": X[1] ** 2}
    assert solve(nlp, {"x0": [1, 1], "ubg": -1}, **options).status is Status.INFEASIBLE


@every_variant
def test_steps_are_shortened_where_the_model_is_undefined(options):
    nlp = {"x": X, "f": X[0] - ca.log(X[0]) + X[1] ** 2, "g": X[1] - 1}
    result = solve(nlp, {"x0": [30, 0], "lbg": 0, "ubg": 0}, **options)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@every_variant
@pytest.mark.parametrize("limit", [0, 1, 3])
def test_iteration_limit(options, limit):
    result = solve(*PROBLEMS[77].casadi(), max_iter=limit, **options)
    assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, limit)


@every_variant
@settings(derandomize=True, deadline=None, max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_a_convex_qp_built_around_its_solution(options, seed):
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", 6)
    root, a, best = rng.standard_normal((6, 6)), rng.standard_normal((4, 6)), rng.standard_normal(6)
    lam, g = rng.uniform(0.5, 2, 4) * [1, -1, 0, 1], a @ best
    f = ca.sumsqr(root @ (x - best)) + ca.sumsqr(x - best) - ca.dot(a.T @ lam, x)
    limits = {"lbg": g - [INF, 0, 1, 0], "ubg": g + np.array([0, 2, 1, 0]), "lbx": best - 1}
    result = solve({"x": x, "f": f, "g": a @ x}, limits, **options)
    np.testing.assert_allclose(result.x, best, atol=1e-6)
    np.testing.assert_allclose(result.lam_g, lam, atol=1e-5)


@every_variant
def test_a_long_chain(options):
    x = ca.SX.sym("x", 500)
    nlp = {"x": x, "f": ca.sumsqr(x - 2), "g": x[1:] ** 2 + x[:-1] ** 2}
    result = solve(nlp, {"x0": 0.5, "lbx": 0, "ubg": 2}, **options)
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@every_variant
def test_through_pyomo(options):
    model = PROBLEMS[71].pyomo()
    assert pyo.check_optimal_termination(
        pyo.SolverFactory("meritlag").solve(model, options=options)
    )
    assert pyo.value(model.objective) == pytest.approx(PROBLEMS[71].objective)


def test_sqp_with_a_quasi_newton_hessian():
    for hessian in ("bfgs", "lbfgs"):
        result = solve(*PROBLEMS[71].casadi(), method="sqp", hessian=hessian)
        np.testing.assert_allclose(result.x, PROBLEMS[71].solution, atol=1e-5)


@pytest.mark.parametrize("sigma", [10.0, 100.0])
def test_a_fixed_sigma_is_never_changed(sigma, monkeypatch):
    used, value = set(), FletcherPenalty.value
    monkeypatch.setattr(FletcherPenalty, "value", lambda phi: used.add(phi.sigma) or value(phi))
    result = solve(*PROBLEMS[71].casadi(), method="fletcher", fletcher_sigma=sigma)
    assert result.f == pytest.approx(PROBLEMS[71].objective)
    assert used == {sigma}


@pytest.mark.parametrize(("name", "row"), [("hs14", 1), ("bt11", 2)])
def test_explicit_linear_rows_hold_from_the_first_step(name, row):
    nlp, inputs = CASES[name].casadi()
    for explicit in (True, False):
        seen, options = (
            [],
            {"fletcher_explicit_linear": True} if explicit else {"fletcher_sigma": 9},
        )
        result = solve(nlp, inputs, seen.append, method="fletcher", **options)
        assert result.f == pytest.approx(CASES[name].objective)
        miss = max(abs(iterate.g[row] - inputs["lbg"][row]) for iterate in seen[1:])
        assert miss < 1e-9 if explicit else miss > 1e-3


def test_a_row_that_only_seemed_linear_returns_to_the_penalty():
    nlp = {"x": X, "f": (X[0] - 20) ** 2 + X[1] ** 2, "g": X[1] - ca.fmax(X[0] - 10, 0) ** 2}
    result = solve(nlp, {"lbg": 0, "ubg": 0}, **VARIANTS["explicit"])
    assert result.success
    t = result.x[0] - 10
    assert 2 * t**3 + t == pytest.approx(10)


def test_start_that_no_regularisation_mends_is_iteration_zero():
    rows = ca.vertcat(X[0] + X[1], ca.exp(1000 * X[1]))
    inputs = {"x0": [0.3, 0.3], "lbg": [1, 0], "ubg": [1, 1]}
    nlp = {"x": X, "f": ca.sumsqr(X), "g": rows}
    result = solve(nlp, inputs, max_iter=0, **VARIANTS["explicit"])
    assert not result.success
    assert result.iterations == 0
