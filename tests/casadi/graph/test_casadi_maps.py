"""Maps that go to the kernels, against CasADi's derivatives of the whole graph."""

import casadi as ca
import numpy as np
import pytest
from casadi_cases import quiet_solver
from scipy.sparse import coo_array

from casadi_bridge.graph.by_casadi import CasadiProblem
from casadi_bridge.graph.mapped import MappedProblem
from casadi_bridge.graph.problem import GraphProblem

STAGES = 401  # a prime, so that the last tile is padded


def stage(last=ca.tanh, **options):
    x, u, h = ca.SX.sym("x", 2), ca.SX.sym("u"), ca.SX.sym("h")
    end = x
    for _ in range(4):
        end = end + h * ca.vertcat(end[1] * u, u - ca.sin(end[0]))
    return ca.Function("stage", [x, u, h], [end, ca.log(h), last(x[0] * u / 9)], options)


def model(change):
    x, u, time = ca.MX.sym("x", 2, STAGES + 1), ca.MX.sym("u", 1, STAGES), ca.MX.sym("time")
    p, steps = ca.MX.sym("p", 2), stage().map(STAGES)

    def rows(start=x[:, :-1], push=u, h=p[0], steps=steps, around=lambda y: y):
        end, _, cost = steps(start, push, h)
        return ca.sum2(cost), ca.vec(x[:, 1:] - around(end))

    f, g = change(rows, x, u, time, p)
    return {"x": ca.veccat(time, x, u), "p": p, "f": f + ca.sumsqr(u) + time**2, "g": g}


def two_maps(rows, x, u, time, p):
    (f, g), (more, others) = rows(), rows(start=x[:, 1:], h=0.3)
    return f * p[1], ca.vertcat(g * others, more)


def a_call_beside(rows, x, u, time, p):
    f, g = rows()
    end, _, cost = stage()(g[:2], u[3], time)
    return f + cost, ca.vertcat(g, end)


SUITED = {
    "plain": lambda rows, *_: rows(),
    "free time": lambda rows, x, u, time, p: rows(h=time / 7),
    "scaled by p": lambda rows, x, u, time, p: rows(push=p[1] * u + 2),
    "a variable twice": lambda rows, x, u, *_: rows(push=x[0, :-1]),
    "a fixed start": lambda rows, x, u, time, p: rows(start=ca.horzcat(p, x[:, 1:-1])),
    "nonlinear outside": lambda rows, x, u, time, p: rows(around=lambda y: time * y * y[::-1, :]),
    "two maps": two_maps,
    "a call beside": a_call_beside,
}
DIFFERENCES = {"enable_fd": True, "enable_forward": False, "enable_reverse": False}
UNSUITED = {
    "differences": lambda rows, *_: rows(steps=stage(**DIFFERENCES).map(STAGES)),
    "no slope": lambda rows, *_: rows(steps=stage(is_diff_in=[True, False, True]).map(STAGES)),
    "a nonlinear argument": lambda rows, x, u, *_: rows(push=u**2),
    "a sum as argument": lambda rows, x, u, time, p: rows(push=u + time),
    "nested": lambda rows, *_: rows(push=rows()[1][::2].T),
    "a branch": lambda rows, *_: rows(around=lambda y: ca.if_else(y > 0, y, 0)),
    "few variables": lambda rows, x, u, time, p: rows(start=x[:, 0], push=time),
    "unknown operation": lambda rows, *_: rows(steps=stage(ca.erfinv).map(STAGES)),
}


def results(problem, seed):
    rng, n, m = np.random.default_rng(seed), problem.n, problem.m
    x, lam = rng.uniform(0.1, 1, n), rng.standard_normal(m)
    problem.set_parameters(rng.uniform(0.1, 0.3, 2))
    problem.evaluate(x / 2)
    hessian = coo_array((problem.hessian(x, 0.7, lam).copy(), problem.hessian_pattern()), (n, n))
    alone = np.append(*problem.values(x))
    f, g, gradient, entries = problem.evaluate(x)
    assert alone.tolist() == [f, *g]
    jacobian = coo_array((entries.copy(), problem.jacobian_pattern()), (m, n))
    vectors = gradient, problem.hessian_product(x, 0.7, lam, x), problem.parameter_gradient(x, lam)
    return alone, np.concatenate(vectors), jacobian.tocsr(), hessian.tocsr()


@pytest.mark.parametrize("name", SUITED)
def test_values_have_casadis_bits_and_derivatives_agree(name):
    problem = GraphProblem(model(SUITED[name]))
    assert isinstance(problem._inner, MappedProblem)
    left = problem._inner._outer._functions.oracle.find_functions()
    assert all(function.class_name() != "Map" for function in left)
    whole = CasadiProblem(problem.functions, None)
    for seed in range(2):
        (values, *ours), (expected, *theirs) = results(problem._inner, seed), results(whole, seed)
        assert values.tolist() == expected.tolist()
        for mine, other in zip(ours, theirs, strict=True):
            assert abs(mine - other).max() <= 1e-12 * abs(other).max()


@pytest.mark.parametrize("name", UNSUITED)
def test_a_map_that_does_not_suit_stays_with_casadi(name):
    assert type(GraphProblem(model(UNSUITED[name]))._inner) is CasadiProblem


def test_a_solve_counts_its_calls_and_names_a_faulty_row(capsys):
    nlp = model(SUITED["plain"])
    inputs = {"p": [0.01, 1], "lbg": 0, "ubg": 0, "lbx": -1, "ubx": 1, "x0": 0.1}
    solver = quiet_solver(nlp, {"show_eval_warnings": True})
    answer, stats = solver(**inputs), solver.stats()
    expected = quiet_solver(nlp, {"expand": True})(**inputs)
    assert stats["success"]
    assert stats["n_call_nlp_jac_g"] > stats["iter_count"] > 0
    assert float(answer["f"]) == pytest.approx(float(expected["f"]), rel=1e-6)
    solver(**inputs | {"p": [np.nan, 1]})
    assert "NaN detected for output g, at (row 0, col 0)" in capsys.readouterr().err
