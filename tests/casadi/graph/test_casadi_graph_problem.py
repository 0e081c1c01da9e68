import casadi as ca
import numpy as np
import pytest
from casadi_cases import close, disc, quiet_solver
from scipy.sparse import coo_array

from casadi_bridge.graph.functions import NlpFunctions
from casadi_bridge.graph.problem import GraphProblem
from casadi_bridge.settings import Settings


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_dense_row_and_column_cost_linear_work(kind):
    n = 400
    x = kind.sym("x", n)
    rows = x[0] * ca.sin(x[1:])
    problem = GraphProblem({"x": x, "g": ca.vertcat(rows[:5], ca.sumsqr(x) ** 2, rows[5:])})
    at = np.linspace(1, 2, n)
    expected = np.c_[np.sin(at[1:]), np.diag(at[0] * np.cos(at[1:]))]
    expected = np.insert(expected, 5, 4 * (at @ at) * at, axis=0)
    close(coo_array((problem.evaluate(at)[3], problem.jacobian_pattern())).toarray(), expected)
    # CasADi 3.7 itself assembles a row from reverse mode with two instructions an entry.
    for_mx = 100 + (2 * n if ca.__version__.startswith("3.7") else 0)
    assert problem.functions.first_order.n_instructions() < (20 * n if kind is ca.SX else for_mx)


@pytest.mark.parametrize("nested", [False, True])
def test_unused_branch_stays_out_of_a_dense_row(nested):
    n = 100
    x = ca.MX.sym("x", n)
    terms = ca.if_else(x > 0, ca.sqrt(x)[::-1], x**2)
    if nested:
        terms = ca.Function("terms", [x], [terms], {"never_inline": True})(x)
    problem = GraphProblem({"x": x, "g": ca.vertcat(terms * x[0], ca.sum1(terms))})
    jacobian = coo_array((problem.evaluate(-np.ones(n))[3], problem.jacobian_pattern()))
    close(jacobian.toarray()[-1], np.full(n, -2.0))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("n", [2, 100])
def test_unused_branch_stays_out_of_the_hessian(kind, n):
    x, at, none = kind.sym("x", n), -np.ones(n), np.zeros(0)
    total = ca.sum1(x)
    problem = GraphProblem({"x": x, "f": ca.if_else(total > 0, ca.sqrt(total), total**2)})
    close(problem.evaluate(at)[2], 2 * n * at)
    close(problem.hessian(at, 1.0, none), np.full(n * (n + 1) // 2, 2.0))
    close(problem.hessian_product(at, 1.0, none, at), 2 * n * at)


@pytest.mark.parametrize("own_hessian", [False, True])
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_hessian_and_its_product(kind, own_hessian):
    x = kind.sym("x", 2)
    nlp = {"x": x, "f": x[0] ** 2 * x[1], "g": x[1] ** 3}
    cache = {"nlp_hess_l": quiet_solver(nlp).get_function("nlp_hess_l")} if own_hessian else {}
    problem = GraphProblem(nlp, Settings(cache=cache))
    at, lam, v = np.array([2.0, 3.0]), np.array([5.0]), np.array([1.0, -2.0])
    expected = np.array([[3.0, 2.0], [2.0, 90.0]])
    close(problem.hessian_product(at, 0.5, lam, v), expected @ v)
    upper = coo_array((problem.hessian(at, 0.5, lam), problem.hessian_pattern())).toarray()
    close(upper, np.triu(expected))


@pytest.mark.parametrize(("kind", "n"), [(ca.SX, 70), (ca.MX, 70), (ca.SX, 200)])
def test_hessian_with_a_dense_block(kind, n):
    x, at = kind.sym("x", n), np.linspace(1, 2, n)
    problem = GraphProblem({"x": x, "f": ca.sumsqr(x[:70]) ** 2 / 4 + ca.sumsqr(x)})
    expected = 2 * np.eye(n)
    expected[:70, :70] += 2 * np.outer(at[:70], at[:70]) + at[:70] @ at[:70] * np.eye(70)
    upper = coo_array((problem.hessian(at, 1.0, np.zeros(0)), problem.hessian_pattern()))
    close(upper.toarray(), np.triu(expected))


def test_truncated_steps_need_no_hessian(monkeypatch):
    monkeypatch.setattr(NlpFunctions, "hessian", None)
    solver = quiet_solver(disc(), {"meritlag.step": "truncated"})
    close(solver(p=[3, 4], ubg=1)["x"], [0.6, 0.8])


@pytest.mark.parametrize("own_rows", [False, True])
def test_values_come_alone_from_an_mx_graph(own_rows):
    x = ca.MX.sym("x", 2)
    nlp = {"x": x, "f": x[0] ** 2 * x[1], "g": x[1] ** 3}
    cache = {"nlp_g": quiet_solver(nlp).get_function("nlp_g")} if own_rows else {}
    problem = GraphProblem(nlp, Settings(cache=cache))
    f, g = problem.values(np.array([2.0, 3.0]))
    assert (f, *g) == (12.0, 27.0)
    assert {name: each.calls for name, each in problem.evaluators if each.calls} == {"nlp_g": 1}


@pytest.mark.parametrize(("n", "dear"), [(3, False), (100, True)])
def test_values_come_alone_from_an_sx_graph_only_if_derivatives_are_dear(n, dear):
    x = ca.SX.sym("x", n)
    problem = GraphProblem({"x": x, "f": x[0], "g": ca.sin(x * ca.sumsqr(x))})
    assert (problem.values(np.ones(n)) is not None) == dear
