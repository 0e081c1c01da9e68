"""The kernels against CasADi: the same bits in every value, and the same derivatives."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array

from casadi_bridge.graph import tape
from casadi_bridge.graph.by_casadi import CasadiProblem
from casadi_bridge.graph.problem import GraphProblem
from casadi_bridge.settings import Settings
from meritlag.kernels.graph import Graph
from meritlag.kernels.operations import CODES
from meritlag.kernels.program import Memory, Program
from meritlag.tapes import inputs

NAMES = [name for name in (*CODES, "CONSTPOW") if name not in ("ASSIGN", "SLOPE_OF_LOG", "LOG10")]
BINARY = {"CONSTPOW", *(name for name in CODES if CODES[name] > CODES["NOT"])}
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, 0.5, -2.5, 1e-310, 1e308, np.inf, -np.inf, np.nan]
# C leaves open which of 0 and -0 is the less, and CasADi 3.7 has copysign's slope wrong for x < 0.
UNSETTLED = ("FMIN", "FMAX", "COPYSIGN")
SETTLED = [name for name in NAMES if name not in UNSETTLED]
STEPS = st.lists(
    st.tuples(
        st.sampled_from(SETTLED) | st.sampled_from(["ADD", "SUB", "MUL"]),
        st.integers(1, 9),
        st.integers(1, 9),
    ),
    min_size=1,
    max_size=40,
)
seeded = settings(derandomize=True, deadline=None, max_examples=150)


def apply(name, a, b):
    code = getattr(ca, f"OP_{name}")
    return ca.SX.binary(code, a, b) if name in BINARY else ca.SX.unary(code, a)


def grow(steps, x, p):
    nodes = [ca.SX(3), *ca.vertsplit(p), ca.SX(-0.7), *ca.vertsplit(x)]
    for name, i, j in steps:
        nodes.append(apply(name, nodes[-i], ca.SX(j / 2) if name == "CONSTPOW" else nodes[-j]))
    return nodes


def bits(values):
    values = values.full().ravel() if isinstance(values, ca.DM) else values
    return np.where(np.isnan(values), np.nan, values).view(np.int64).tolist()


def in_kernels(function):
    graph = Graph(*map(function.nnz_in, range(function.n_in())))
    blocks = range(function.n_in())
    outputs = tape.record(function, graph, [inputs(graph, block) for block in blocks])
    memory = Memory(graph)
    program = Program(memory, outputs)

    def run(*arguments):
        for block in blocks:
            memory.load(block, arguments[block])
        assert program.run() == np.isfinite(program.results).all()
        return program.results

    return run


def everything(problem, x, p, lam):
    n, m = problem.n, problem.m
    problem.set_parameters(p)
    hessian = coo_array((problem.hessian(x, 0.7, lam), problem.hessian_pattern()), (n, n))
    f, g, gradient, entries = problem.evaluate(x)
    jacobian = coo_array((entries, problem.jacobian_pattern()), (m, n))
    product = problem.hessian_product(x, 0.7, lam, np.arange(1.0, n + 1))
    parts = f, g, gradient, jacobian.toarray(), hessian.toarray(), product
    return np.concatenate([*map(np.ravel, parts), problem.parameter_gradient(x, lam)])


def both_ways(nlp, x, p=()):
    problem = GraphProblem(nlp)
    assert not isinstance(problem._inner, CasadiProblem)
    at = np.array(x, float), np.array(p, float), np.linspace(0.5, 1.5, problem.m)
    return everything(problem._inner, *at), everything(CasadiProblem(problem.functions, None), *at)


@pytest.mark.parametrize("name", NAMES)
def test_each_operation_gives_casadis_bits(name):
    a, b = (grid.ravel() for grid in np.meshgrid(SPECIAL, SPECIAL))
    if name in ("FMIN", "FMAX"):
        b = np.where(a == b, a, b)
    x, y = ca.SX.sym("x", a.size), ca.SX.sym("y", a.size)
    function = ca.Function("f", [x, y], [apply(name, x, y)])
    assert bits(in_kernels(function)(a, b)) == bits(function(a, b))


@seeded
@given(STEPS, st.lists(st.sampled_from(SPECIAL) | st.floats(-3, 3), min_size=14, max_size=14))
def test_any_graph_gives_casadis_bits_at_one_point_after_another(steps, numbers):
    x, p = ca.SX.sym("x", 5), ca.SX.sym("p", 2)
    function = ca.Function("f", [p, x], [ca.vertcat(*grow(steps, x, p)[::-4])])
    run = in_kernels(function)
    ps, xs = (numbers[:2], numbers[2:4]), (numbers[4:9], numbers[9:])
    for i, j in [(0, 0), (0, 1), (1, 1), (1, 1), (0, 0)]:
        assert bits(run(ps[i], xs[j])) == bits(function(ps[i], xs[j]))


def test_a_graph_of_many_windows_gives_casadis_bits():
    x = ca.SX.sym("x", 3000)
    y = x
    for k in range(6):
        y = y * y[::-1] - ca.sin(y) * (k + 0.1) + ca.sum1(y) / 1e4
    function, at = ca.Function("f", [ca.SX(0, 1), x], [y]), np.linspace(-1, 1, 3000)
    assert bits(in_kernels(function)([], at)) == bits(function([], at))


@pytest.mark.parametrize("at", [(0.3, 0.8), (1.7, -0.6), (-0.4, 2.0), (0.5, 0.5)])
@pytest.mark.parametrize("name", NAMES)
def test_each_operation_has_casadis_derivatives(name, at):
    if name == "COPYSIGN" and at[0] < 0 and ca.__version__.startswith("3.7"):
        pytest.skip("CasADi 3.7 leaves the sign of x out of this slope")
    x = ca.SX.sym("x", 2)
    value = apply(name, x[0], ca.SX(2.5) if name == "CONSTPOW" else x[1])
    ours, theirs = both_ways({"x": x, "f": value * x[1], "g": value}, at)
    if np.isfinite(theirs).all():
        assert ours == pytest.approx(theirs, rel=1e-12, abs=1e-14)
    else:
        assert not np.isfinite(ours).all()


@seeded
@given(STEPS, st.integers(0, 1000))
def test_any_graph_has_casadis_derivatives(steps, seed):
    x, p = ca.SX.sym("x", 5), ca.SX.sym("p", 2)
    nodes, at = grow(steps, x, p), np.random.default_rng(seed).uniform(0.2, 0.9, 7)
    values = ca.Function("f", [x, p], [ca.vertcat(*nodes)])(at[:5], at[5:]).full().ravel()
    tame = [node for node, value in zip(nodes, values, strict=True) if abs(value) < 1e3]
    nlp = {"x": x, "p": p, "f": tame[-1], "g": ca.vertcat(*tame[-2::-3])}
    ours, theirs = both_ways(nlp, at[:5], at[5:])
    assume(np.abs(theirs).max() < 1e6)
    assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("exponent", [2, 3, 4, 2.5])
def test_a_power_has_finite_derivatives_at_zero(exponent):
    x = ca.SX.sym("x")
    ours, theirs = both_ways({"x": x, "f": ca.SX.binary(ca.OP_POW, x, ca.SX(exponent))}, [0])
    assert ours.tolist() == theirs.tolist()


def test_branches_not_taken_stay_out_of_shared_and_nested_expressions():
    x = ca.SX.sym("x", 2)
    root = ca.sqrt(x[0]) * x[1]
    inner = ca.if_else(x[1] > 0, ca.if_else(x[0] > 0, ca.log(root), x[0] ** 3), x[1])
    rows = ca.vertcat(ca.if_else(x[0] > 1, 1 / root, x[0] * x[1]), ca.sin(inner))
    ours, _ = both_ways({"x": x, "f": inner**2, "g": rows}, [-1, 2])
    taken = {"x": x, "f": x[0] ** 6, "g": ca.vertcat(x[0] * x[1], ca.sin(x[0] ** 3))}
    assert ours == pytest.approx(both_ways(taken, [-1, 2])[1])


@pytest.mark.parametrize("many", ["inputs", "outputs"])
def test_a_long_recurrence_costs_linear_work_in_either_direction(many):
    steps = 300
    x = ca.SX.sym("x", steps if many == "inputs" else 2)
    a, b, states = x[0], x[1], []
    for k in range(steps):
        a, b = ca.sin(a + b) + x[k % x.numel()], ca.cos(a - b)
        states.append(a)
    problem = GraphProblem({"x": x, "g": ca.vertcat(*(states if many == "outputs" else (a, b)))})
    assert problem._inner.graph.size < 40 * steps


def test_an_arrowhead_hessian_behind_a_long_recurrence_costs_linear_work():
    steps = 1000
    rates, u = ca.SX.sym("rates", 2), ca.SX.sym("u", steps)
    a, b = ca.SX(1), ca.SX(0)
    for push in ca.vertsplit(u):
        a, b = rates[0] * a + 0.1 * b + push, rates[1] * b - 0.1 * a
    nlp = {"x": ca.vertcat(u[:500], rates, u[500:]), "f": a + b}
    ours, theirs = both_ways(nlp, np.linspace(0.9, 1, steps + 2))
    assert np.allclose(ours, theirs, rtol=1e-9, atol=1e-12)
    problem = GraphProblem(nlp)
    problem.hessian_pattern()
    assert problem._inner.graph.size < 200 * steps


def test_what_the_kernels_lack_or_an_option_steers_stays_with_casadi():
    x = ca.SX.sym("x")
    table = ca.interpolant("table", "linear", [[0, 1]], [1, 3])
    printed = Settings(common_options={"print_time": False})
    for f, options, slope in [
        (ca.erfinv(x), None, 1.1125848),
        (table(x), None, 2),
        (x**2, printed, 1),
    ]:
        problem = GraphProblem({"x": x, "f": f}, options)
        assert isinstance(problem._inner, CasadiProblem)
        assert problem.evaluate(np.array([0.5]))[2] == pytest.approx([slope])
