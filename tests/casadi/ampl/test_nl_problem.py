import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nl_files import free, nl, o, pairs, problem_of, records_of
from scipy.sparse import coo_array

from casadi_bridge.ampl.operators import OPERATORS, SYNONYMS

A, B = 0.7, 0.4
NAMED = {37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log"}
NAMED |= {44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin"}
NAMED |= {53: "acos", 13: "floor", 14: "ceil"}
TRUE, FALSE = o(22, 1, 0), o(22, 0, 1)
CASES = [
    *((o(code, 0), getattr(math, name)(A)) for code, name in NAMED.items()),
    (o(52, o(0, 0, 1)), math.acosh(A + B)),
    (o(0, 0, 1), A + B),
    (o(1, 0, 1), A - B),
    (o(2, 0, 1), A * B),
    (o(3, 0, 1), A / B),
    (o(4, o(16, 0), 1), math.fmod(-A, B)),
    (o(5, 0, 1), A**B),
    (o(6, 0, 1), A - B),
    (o(6, 1, 0), 0),
    (o(11, 0, 1, 0.5, counted=True), B),
    (o(12, 1, 0, 0.5, counted=True), A),
    (o(15, o(1, 1, 0)), A - B),
    (o(16, 0), -A),
    (o(20, FALSE, TRUE), 1),
    (o(21, TRUE, FALSE), 0),
    (TRUE, 1),
    (o(23, 0, 0), 1),
    (o(24, 0, 1), 0),
    (o(28, 1, 0), 0),
    (o(29, 0, 1), 1),
    (o(30, 0, 1), 1),
    (o(34, FALSE), 1),
    (o(35, FALSE, 0, o(77, 1)), B**2),
    (o(48, 1, o(16, 0)), math.atan2(B, -A)),
    (o(54, 0, 1, 0, counted=True), 2 * A + B),
    (o(55, o(16, 0), 1), -1),
    (o(57, o(3, 0, -1.5), 2.0), -0.47),
    (o(58, o(3, 0, -1.5), 2.0), -0.46),
    # <<-1, 0.5; 5, 2, 3>> x
    ([("o", 64), ("", 3), *(("n", v) for v in (5.0, -1.0, 2.0, 0.5, 3.0)), ("v", 0)], 1 + 0.6),
    (o(70, TRUE, TRUE, FALSE, counted=True), 0),
    (o(71, FALSE, FALSE, TRUE, counted=True), 1),
    (o(72, TRUE, FALSE, TRUE), 0),
    (o(73, FALSE, FALSE), 1),
    (o(76, 0, 2.5), A**2.5),
    (o(77, 0), A**2),
    (o(78, 3.0, 1), 3**B),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("problem") / "model.nl"


def model(rows, objective, n, before=()):
    records = [record for k, row in enumerate(rows) for record in [("C", k), *records_of(row)]]
    records += [("O", 0, 0), *records_of(objective), *free("r", len(rows)), *free("b", n)]
    return nl([*before, *records], n, len(rows))


def check_derivatives(problem, x):
    """Compare them with central differences along one direction."""
    rng, n, m = np.random.default_rng(0), problem.n, problem.m
    v, lam, h = rng.standard_normal(n), rng.standard_normal(m), 1e-6

    def lagrangian(at):
        f, g, gradient, jacobian = problem.evaluate(at)
        matrix = coo_array((jacobian, problem.jacobian_pattern()), (m, n))
        return 2 * f + lam @ g, 2 * gradient + matrix.T @ lam

    ahead, behind = lagrangian(x + h * v), lagrangian(x - h * v)
    slope, bend = ((a - b) / (2 * h) for a, b in zip(ahead, behind, strict=True))
    half = coo_array((problem.hessian(x, 2.0, lam), problem.hessian_pattern()), (n, n))
    near = {"rel": 1e-5, "abs": 1e-5}
    assert lagrangian(x)[1] @ v == pytest.approx(slope, **near)
    assert half @ v + half.T @ v - half.diagonal() * v == pytest.approx(bend, **near)
    assert problem.hessian_product(x, 2.0, lam, v) == pytest.approx(bend, **near)


def test_every_operator_has_its_value_and_derivatives(path):
    assert {records[0][1] for records, _ in CASES} == {*OPERATORS, *SYNONYMS}
    # Under atan each has second derivatives.
    rows = [*(row for row, _ in CASES), *(o(49, row) for row, _ in CASES)]
    problem, values = problem_of(path, model(rows, 0.0, 2)), [value for _, value in CASES]
    assert problem.evaluate(np.array([A, B]))[1] == pytest.approx([*values, *np.arctan(values)])
    check_derivatives(problem, np.array([A, B]))


def test_a_branch_that_is_not_taken_may_be_undefined(path):
    undefined = o(35, o(29, 1, 0.0), o(39, o(2, 0, 1)), o(43, 0))
    row = o(44, o(35, o(29, 0, 0.0), o(2, undefined, o(3, 1, 0.0)), o(2, 0, 1)))
    problem, x = problem_of(path, model([row], row, 2)), np.array([-0.5, 2])
    assert problem.evaluate(x)[0] == pytest.approx(math.exp(-1))
    check_derivatives(problem, x)


def test_small_whole_powers_are_smooth_at_zero(path):
    rows = [o(41, o(5, 0, float(power))) for power in range(7)]
    check_derivatives(problem_of(path, model(rows, 0.0, 1)), np.zeros(1))


FORMULAS = {0: np.add, 1: np.subtract, 2: np.multiply, 16: np.negative, 41: np.sin, 37: np.tanh}
TREES = st.recursive(
    st.integers(0, 3) | st.sampled_from([0.0, 1.0, 2.0, -0.5]),
    lambda tree: (
        st.tuples(st.sampled_from([0, 1, 2]), tree, tree)
        | st.tuples(st.sampled_from([16, 41, 37]), tree)
        | st.tuples(st.just(3), tree, st.just(4.0))
    ),
    max_leaves=8,
)


def expand(tree, leaf, apply):
    if type(tree) is not tuple:
        return leaf(tree)
    return apply(tree[0], *(expand(each, leaf, apply) for each in tree[1:]))


def formula(code, *operands):
    return FORMULAS.get(code, np.divide)(*operands)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.lists(TREES, min_size=1, max_size=4))
def test_any_model_has_the_values_of_its_formulas_in_any_units(path, trees):
    rng, n = np.random.default_rng(len(trees)), 3
    x = rng.uniform(-1, 1, n)
    defined, known = [("V", n, 1, 0), ("", 0, 0.5), *o(41, 1)], [*x, 0.5 * x[0] + math.sin(x[1])]
    rows = [expand(tree, records_of, o) for tree in trees]
    expected = [
        expand(tree, lambda t: known[t] if type(t) is int else t, formula) for tree in trees
    ]
    units, factors = 2.0 ** rng.integers(-2, 3, n), rng.uniform(0.5, 2, len(rows) + 1)
    data = model(rows, rows[0], n, before=[*defined, *pairs("G", 0, of={1: 3})])
    problem = problem_of(path, data, units, factors)
    f, g, _, _ = problem.evaluate(x * units)
    assert [*g, f] == pytest.approx(factors * [*expected, expected[0] + 3 * x[1]], abs=1e-9)
    check_derivatives(problem, x * units)


def test_depth_has_no_limit(path):
    depth, value = 5000, 1.0
    problem = problem_of(path, model([], [*[("o", 41)] * depth, ("v", 0)], 1))
    for _ in range(depth):
        value = math.sin(value)
    assert problem.evaluate(np.ones(1))[0] == pytest.approx(value)


def test_defined_variables_that_double_are_shared(path):
    """Written out, the last would have 2^200 leaves."""
    doubling = [r for k in range(200) for r in [("V", k + 1, 0, 0), *o(39, o(2, k, k))]]
    problem = problem_of(path, model([], 200, 1, before=doubling))
    assert problem.evaluate(np.array([3.0]))[0] == pytest.approx(3)


def test_a_huge_dense_hessian_gives_way_to_lbfgs(path, monkeypatch):
    monkeypatch.setattr("meritlag.linalg.differentiation.MOST_ENTRIES", 100)
    problem = problem_of(path, model([], o(41, o(54, *range(100), counted=True)), 100))
    with pytest.warns(UserWarning, match="L-BFGS"):
        assert problem.hessian_pattern() is None
