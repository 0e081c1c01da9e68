"""Steps by projected CG, for a Hessian that is too dense to form."""

import tracemalloc

import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from merit_cases import solve

import meritlag
from benchmarks.dense_hessian import dense_problem
from casadi_bridge.graph.problem import GraphProblem


@pytest.mark.parametrize("barrier", ["auto", "never"])
@pytest.mark.parametrize("number", [14, 32, 65, 71, 77, 100])
def test_published_optimum(number, barrier):
    result = solve(*PROBLEMS[number].casadi(), step="truncated", barrier=barrier)
    assert result.success
    assert result.f == pytest.approx(PROBLEMS[number].objective, rel=1e-6)


def test_agrees_with_the_direct_path():
    nlp, inputs = dense_problem(60)
    assert solve(nlp, inputs, step="truncated").x == pytest.approx(solve(nlp, inputs).x, abs=1e-6)


def test_the_hessian_is_never_formed():
    size = 4000
    nlp, inputs = dense_problem(size)
    problem = GraphProblem(nlp)
    problem.hessian_pattern = problem.hessian = None
    tracemalloc.start()
    result = meritlag.Solver(problem, {"step": "truncated", "print_level": 0}).solve(**inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert np.count_nonzero(result.lam_x) > 0
    assert peak < 8 * size**2 / 10


def test_curvature_in_the_slacks_alone_is_not_followed():
    x = ca.SX.sym("x", 2)
    rows = ca.vertcat(x[0], x[1] ** 2 - ca.sin(x[0]), ca.log(1000 * x[0]) ** 2)
    nlp = {"x": x, "f": ca.sqrt(ca.sin(ca.sqrt(x[0]))), "g": rows}
    bounds = {"lbx": [1, -np.inf], "ubx": [3, np.inf]}
    limits = {"lbg": [1, -np.inf, 0], "ubg": [1, np.inf, 0]}  # x₀ = 1 and x₀ = 0.001
    result = solve(nlp, {"x0": [0, 0], **bounds, **limits}, step="truncated")
    assert result.status is meritlag.Status.INFEASIBLE
