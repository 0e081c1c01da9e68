"""Fletcher's method with `step="truncated"`: products alone, and never a factorisation."""

import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from merit_cases import solve
from product_cases import MATRIX_FREE, ByProducts, solve_by_products

import meritlag
from meritlag import Status
from meritlag.linalg.kkt_matrix import KktMatrix

X = ca.SX.sym("x", 2)
INF = np.inf
either_way = pytest.mark.parametrize(
    "run",
    [solve_by_products, lambda *case, **options: solve(*case, **MATRIX_FREE, **options)],
    ids=["products", "entries"],
)


@pytest.fixture(autouse=True)
def no_matrix(monkeypatch):
    made = []  # the diagnosis would swallow an exception
    monkeypatch.setattr(KktMatrix, "__init__", lambda *arguments: made.append(arguments))
    yield
    assert not made


@either_way
@pytest.mark.parametrize("number", sorted(set(PROBLEMS) - {13}))
def test_published_optimum(run, number):
    result = run(*PROBLEMS[number].casadi())
    assert result.status is Status.SOLVED
    assert result.f == pytest.approx(PROBLEMS[number].objective, rel=1e-6, abs=1e-6)


@either_way
def test_a_fixed_variable_and_a_row_without_limits(run):
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(x[0] * x[1], x[0] + x[1] + 3 * x[2])}
    limits = {"lbx": [-INF, -INF, 1], "ubx": [INF, INF, 1], "lbg": [-INF, 7], "ubg": [INF, 7]}
    result = run(nlp, limits)
    np.testing.assert_allclose(result.x, [2, 2, 1], atol=1e-7)
    np.testing.assert_allclose(result.lam_g, [0, -4], atol=1e-7)
    np.testing.assert_allclose(result.lam_x, [0, 0, 10], atol=1e-6)


@either_way
def test_a_saddle_is_left(run):
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": x[0] ** 2 + (x[1] ** 2 - 1) ** 2, "g": x[0] - x[2]}
    assert run(nlp, {"x0": [1, 0, 0], "lbg": 0, "ubg": 0}).f == pytest.approx(0, abs=1e-12)


@either_way
def test_a_warm_start_at_a_solution_takes_no_step(run):
    nlp, inputs = PROBLEMS[71].casadi()
    cold = run(nlp, inputs)
    warm = run(nlp, inputs | {"x0": cold.x, "lam_x0": cold.lam_x, "lam_g0": cold.lam_g})
    assert (warm.status, warm.iterations) == (Status.SOLVED, 0)


@either_way
def test_each_failure_gets_its_verdict(run):
    rows = {"x": X, "f": X[0], "g": ca.vertcat(ca.sumsqr(X), ca.sum1(X))}
    apart = run(rows, {"x0": [0.3, 2], "lbg": [-INF, 4], "ubg": [1, INF]})
    assert apart.status is Status.INFEASIBLE and "g[1]" in apart.diagnosis
    slope = {"x": X, "f": -X[0], "g": X[0] - 3 * X[1]}
    assert run(slope, {"x0": 1, "lbx": 0, "lbg": 1, "ubg": 1}).status is Status.UNBOUNDED
    assert run(*PROBLEMS[77].casadi(), max_iter=2).status is Status.ITERATION_LIMIT
    root = {"x": X, "f": X[0], "g": ca.sqrt(-1 - ca.sumsqr(X))}
    assert run(root, {"lbg": 0}).status is Status.EVALUATION_ERROR


@either_way
def test_a_maximum_of_the_violation_is_not_infeasible(run):
    nlp = {"x": X, "f": X[0] ** 2 + 2 * X[1] ** 2, "g": ca.sumsqr(X)}
    assert run(nlp, {"x0": 0, "lbg": 1, "ubg": 1}).f == pytest.approx(1)


@either_way
@pytest.mark.parametrize(("objective", "row"), [(1e-12, 1.0), (1.0, 1e-12), (1e-10, 1e-10)])
def test_small_units_do_not_pass_for_a_solution(run, objective, row):
    nlp = {"x": X, "f": objective * ca.sum1(X), "g": row * (ca.sumsqr(X) - 2)}
    result = run(nlp, {"x0": [-2, 0.5], "lbg": 0, "ubg": 0})
    assert result.success
    np.testing.assert_allclose(result.x, -1, atol=1e-6)


def test_plots_of_a_model_without_entries_are_refused():
    plots = pytest.importorskip("meritlag.plots")
    solver = meritlag.Solver(ByProducts({"x": X, "f": ca.sumsqr(X), "g": X[0]}), MATRIX_FREE)
    solver.solve(lbg=1)
    with pytest.raises(ValueError, match="needs the Jacobian's entries"):
        plots.iterates(solver)


def chain(size):
    """Second differences, whose J J' has a condition of about size⁴."""
    x = ca.SX.sym("x", size + 2)
    rows = 1e3 * (x[2:] - 2 * x[1:-1] + x[:-2])
    return {"x": x, "f": ca.sumsqr(x - np.cos(np.arange(size + 2))), "g": rows}


def test_the_preconditioner_is_asked_in_the_users_units_and_saves_products():
    counts = {}

    class Plain(ByProducts):
        def jacobian_product(self, x, v):
            counts[type(self)] = counts.get(type(self), 0) + 1
            return super().jacobian_product(x, v)

    class Exact(Plain):
        def preconditioner(self, x, weights, shifts):
            assert weights[0] == 0 and shifts[0] > 1e20 * weights.max()
            inverse = np.linalg.inv(self.matrix(x) * weights @ self.matrix(x).T + np.diag(shifts))
            return lambda residual: inverse @ residual

    free, limit = np.r_[0, np.full(61, INF)], np.r_[INF, np.zeros(59)]
    inputs = {"x0": 10 * np.arange(62), "lbx": -free, "ubx": free, "lbg": -limit, "ubg": limit}
    plain, exact = (solve_by_products(chain(60), inputs, kind) for kind in (Plain, Exact))
    assert plain.success and exact.success
    np.testing.assert_allclose(plain.x, exact.x, atol=1e-6)
    assert counts[Exact] < counts[Plain] / 3


@pytest.mark.parametrize(
    ("methods", "options", "reason"),
    [
        ({}, {"step": "direct"}, "gives no entries"),
        ({}, {"derivative_test": "first-order"}, "needs the Jacobian's entries"),
        ({"jacobian_product": meritlag.Problem.jacobian_product}, {}, "needs jacobian_product"),
        ({"jacobian_transpose_product": lambda *_: np.zeros(7)}, {}, r"shape \(7,\)"),
        ({"preconditioner": lambda *_: np.negative}, {}, "positive definite"),
        ({"preconditioner": lambda *_: lambda r: r[1:]}, {}, "preconditioner gave"),
    ],
)
def test_a_faulty_problem_is_refused_with_the_cause(methods, options, reason):
    with pytest.raises(ValueError, match=reason):
        solve_by_products(*PROBLEMS[71].casadi(), type("Faulty", (ByProducts,), methods), **options)
