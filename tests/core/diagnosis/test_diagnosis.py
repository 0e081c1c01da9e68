"""A failed solve names its cause, and nothing else."""

import re

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import casadi_bridge
import meritlag
from meritlag import Status

INF = np.inf
X = ca.SX.sym("x", 4)
A, B, C, D = ca.vertsplit(X)
DISTANCE = ca.sumsqr(X - 7)


def solve(rows, f=DISTANCE, x=X, options=None, **inputs):
    """Rows are (lower, body, upper)."""
    lower, bodies, upper = zip(*rows, strict=True)
    limits = (
        np.concatenate([np.full(g.numel(), v) for g, v in zip(bodies, side, strict=True)])
        for side in (lower, upper)
    )
    quiet = {"print_time": False, "show_eval_warnings": False}
    quiet["meritlag"] = {"print_level": 0, **(options or {})}
    solver = casadi_bridge.nlpsol("s", "meritlag", {"x": x, "f": f, "g": ca.vcat(bodies)}, quiet)
    solver(**dict(zip(("lbg", "ubg"), limits, strict=True)), **inputs)
    result = solver.result()
    assert solver.stats()["diagnosis"] == result.diagnosis
    assert result.success or "Try " in result.diagnosis.splitlines()[-1]
    return result


def named(text):
    return set(re.findall(r"\b[xg]\[\d+\]", text))


def line_with(result, start):
    (line,) = (line for line in result.diagnosis.splitlines() if line.startswith(start))
    return line


CONFLICTS = {
    "disc and half-plane, which drag an innocent row along": (
        [(-INF, A**2 + B**2, 1), (3, A + B, INF), (0, A - 5 * B, 0), (1, A + C + D, 1)],
        {},
        {"g[0]", "g[1]"},
    ),
    "row against bounds, beside an innocent active bound": (
        [(3, A + B, INF), (1, A + C + D, 1)],
        {"ubx": [1, 1, 0, INF]},
        {"g[0]", "x[0]", "x[1]"},
    ),
    "two conflicts that share a row": (
        [(3, A, INF), (3, B, INF), (-INF, A + B, 1), (1, C * D, 1)],
        {"lbx": 0},
        {"g[0]", "g[1]", "g[2]"},
    ),
    "two separate conflicts of unlike size": (
        [(2, A, INF), (-INF, A, 1), (1, B + C, 1), (1.1, B + C, 1.1), (0, D - A, 0)],
        {},
        {"g[0]", "g[1]", "g[2]", "g[3]"},
    ),
    "a row that no point meets": ([(-INF, A**2 + B**2, -1), (5, A, 5)], {"x0": 1}, {"g[0]"}),
    "a steep row, which yields very little": (
        [(2e3, 1e3 * A, INF), (-INF, A / 1e3, 1e-3), (0, A + B, 0)],
        {},
        {"g[0]", "g[1]"},
    ),
}


@pytest.mark.parametrize(("rows", "inputs", "guilty"), CONFLICTS.values(), ids=CONFLICTS)
def test_infeasible_names_the_guilty_alone(rows, inputs, guilty):
    result = solve(rows, **inputs)
    assert result.status is Status.INFEASIBLE
    assert named(result.diagnosis) == guilty


@pytest.mark.parametrize(
    ("lbx", "line"),
    [(-INF, "x[0] is held by its upper bound 1"), (1, "x[0] is fixed at 1")],
)
def test_infeasible_says_by_how_much(lbx, line):
    result = solve([(3.5, A + B, INF)], lbx=[lbx, 0, 0, 0], ubx=1)
    assert "g[0] is 1.5 below its lower limit" in result.diagnosis
    assert line in result.diagnosis


@pytest.mark.parametrize("method", ["fletcher", "alm", "penalty", "sqp"])
def test_every_method_gets_the_same_conflict(method):
    rows = [(-INF, A**2 + B**2, 1), (3, A + B, INF), (1, A + C + D, 1), (-INF, C, 0)]
    result = solve(rows, options={"method": method})
    assert result.status is Status.INFEASIBLE
    assert named(result.diagnosis) == {"g[0]", "g[1]"}


def test_a_soft_row_is_never_blamed():
    rows = [(2, A, INF), (-INF, A, 1), (50, A + B, 50), (-50, A + B, -50)]
    result = solve(rows, options={"omega": [0, 0, 1, 1]})
    assert named(result.diagnosis) == {"g[0]", "g[1]"}


def test_infeasible_with_every_variable_fixed():
    result = solve([(0, A - B, 0), (5, C + D, 5)], lbx=1, ubx=1)
    assert named(result.diagnosis) == {"g[1]", "x[2]", "x[3]"}
    assert "g[1] is off by 3" in result.diagnosis


@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(seed=st.integers(0, 1000), length=st.integers(2, 5))
def test_a_planted_cycle_is_found_among_innocent_rows(seed, length):
    """Differences round a cycle add up to 0, so they cannot all be positive."""
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", 20)
    weights = rng.uniform(0.2, 5, length)
    rows = [(w, w * (x[i] - x[(i + 1) % length]), INF) for i, w in enumerate(weights)]
    rows += [(1, x[i] + rng.normal() * x[rng.integers(i)], 1 + i % 2) for i in range(length, 20)]
    order = rng.permutation(len(rows))
    result = solve([rows[i] for i in order], ca.sumsqr(x - rng.normal(0, 5, 20)), x)
    assert result.status is Status.INFEASIBLE
    assert named(result.diagnosis) == {f"g[{i}]" for i in np.flatnonzero(order < length)}


def test_two_rows_are_found_among_a_hundred_thousand():
    x = ca.MX.sym("x", 100_001)
    rows = [(-INF, x[1:] + x[:-1], 9), (-INF, x[7] ** 2 + x[500] ** 2, 1), (3, x[7] + x[500], INF)]
    result = solve(rows, ca.sumsqr(x - 1), x)
    assert named(result.diagnosis) == {"g[100000]", "g[100001]"}


def test_a_long_conflict_is_cut_short_and_starts_with_what_can_give():
    x = ca.MX.sym("x", 201)
    state, push = x[:101], x[101:]
    rows = [(0, ca.diff(state) - push / 100, 0), (2, state[100], INF)]
    bound = np.r_[0, np.full(100, INF), np.ones(100)]
    lines = solve(rows, ca.sumsqr(push), x, lbx=-bound, ubx=bound).diagnosis.splitlines()
    assert lines[1].startswith("  g[100] is ")
    assert "  x[0] is fixed at 0" in lines
    assert lines.count("  and 95 more") == 2
    assert len(lines) <= 16


def test_unbounded_names_the_runaways_alone():
    f = -(A**2) + (C - 3e4) ** 2 + D**2
    result = solve([(0, A - 2 * B, 0)], f, x0=1)
    assert result.status is Status.UNBOUNDED
    assert named(result.diagnosis) == {"x[0]", "x[1]"}


def test_an_objective_that_outruns_its_variable_names_that_variable():
    result = solve([(1, C + D, INF)], -ca.exp(A) + B**2 + (C - 3e4) ** 2 + D**2, x0=1)
    assert result.status is Status.UNBOUNDED
    assert named(result.diagnosis) == {"x[0]"}


def test_nan_names_the_row_and_its_variables():
    result = solve([(0, A + B, 0), (0, ca.log(C) + D, 0), (-INF, ca.log(A - 9), INF)], x0=-3)
    assert result.status is Status.EVALUATION_ERROR
    assert "g[1] is nan at x[2] = -3, x[3] = -3" in result.diagnosis
    assert named(result.diagnosis) == {"g[1]", "x[2]", "x[3]"}


def test_nan_in_a_large_objective_names_the_variable():
    x = ca.SX.sym("x", 50)
    result = solve([(0, x[0], 9)], ca.sumsqr(x) + ca.sqrt(x[31] - 20), x, x0=2)
    assert "the objective is nan at x[31] = 2\n" in result.diagnosis


def test_an_undefined_derivative_is_told_from_an_undefined_value():
    result = solve([(0, ca.sqrt(ca.fmax(A, 0) * B) + C, 1)], x0=[-50, 1, 0.5, 0])
    assert "a derivative of g[0] is nan at x[0] = -50" in result.diagnosis


def test_limit_names_the_worst_row():
    result = solve([(1, A, 1), (1000, B**3, 1000)], x0=1, options={"max_iter": 0})
    assert result.diagnosis.startswith("Worst rows:\n  g[1] is off by 999\nWorst dual")
    assert "max_iter" in result.diagnosis
    assert "Dependent" not in result.diagnosis
    assert "scaling" not in result.diagnosis


def test_limit_names_the_variable_that_is_furthest_from_stationary():
    result = solve([(0, A, 0)], A**2 + B**2 + 50 * C**4, x0=[0, 1, 1, 0], options={"max_iter": 0})
    assert "Worst dual residual: 200, in x[2] = 1." in result.diagnosis


def test_limit_names_dependent_rows():
    rows = [(1, A * B, 1), (0, D**3 + A, 0), (1, C, 1), (3, 2 * A * B + C, 3)]
    result = solve(rows, x0=3, options={"max_iter": 2})
    assert named(line_with(result, "Dependent rows")) == {"g[0]", "g[2]", "g[3]"}


def test_limit_names_bad_scaling():
    rows = [(1, 1e9 * A + B, 1), (1, B + C, 1), (1, 1e-9 * D**3, 1)]
    result = solve(rows, x0=3, options={"max_iter": 0})
    assert named(line_with(result, "Bad scaling")) == {"g[0]", "x[0]", "g[2]"}


def test_a_kink_is_suspected_when_more_iterations_would_not_help():
    f = ca.fabs(A - 1) + 3 * ca.fabs(B) + C**2 + D**2
    result = solve([(0.3, A + B + C, 0.3)], f, x0=3, options={"max_iter": 200})
    assert "smooth" in result.diagnosis


def test_a_wall_of_undefined_values_is_named():
    result = solve([(0, B + C, 0)], A + ca.sqrt(A) + B**2 + D**2, x0=1, options={"max_iter": 15})
    assert "bounds can prevent that:\n  the objective is nan at x[0] = -" in result.diagnosis


class Unreachable(meritlag.Problem):
    """Minimise x subject to x² <= -1."""

    n = m = 1

    def jacobian_pattern(self):
        return [0], [0]

    def evaluate(self, x):
        return x[0], x**2, np.ones(1), 2 * x

    def hessian_pattern(self):
        return [0], [0]

    def hessian(self, x, weight, lam):
        return 2 * lam


def diagnosis_of(problem, **inputs):
    return meritlag.Solver(problem, {"print_level": 0}).solve(1.0, ubg=-1, **inputs).diagnosis


def test_names_stay_plain_text_of_bounded_length():
    problem = Unreachable()
    problem.row_name = lambda _: "{0} %s $x$ \x1b[31m\nEXIT" + "y" * 10_000
    text = diagnosis_of(problem)
    assert r"{0} %s $x$ \x1b[31m\nEXIT" in text
    assert len(text) < 500


def test_a_fault_during_the_diagnosis_leaves_the_advice():
    problem = Unreachable()
    problem.row_name = lambda _: 1 / 0
    assert diagnosis_of(problem).startswith("Try relaxing")


def test_an_exception_is_quoted_with_the_point():
    problem = Unreachable()
    problem.evaluate = lambda _: {}["steam table"]
    assert "it raised KeyError: 'steam table'\n  at x[0] = 1\n" in diagnosis_of(problem)


def test_a_stop_by_the_callback_says_so():
    assert "callback" in diagnosis_of(Unreachable(), callback=lambda _: True)


def test_success_has_no_diagnosis():
    assert solve([(1, A + B, 1)]).diagnosis == ""


@pytest.mark.parametrize("hard_too", [False, True])
def test_a_missed_soft_row_is_not_called_met(hard_too):
    rows = [(-INF, A**2 + B**4, -1), (-50, C, 50)]
    options = {"omega": [1, 0 if hard_too else 1], "max_iter": 1}
    text = solve(rows, options=options, x0=1).diagnosis
    assert "soft rows, which need not be met:\n  g[0] is" in text
    assert "meets every row" not in text
    assert ("meets every hard row" in text) == hard_too


def test_large_variables_do_not_make_rows_dependent():
    rows = [(1, A + 1e-9 * B, 1), (5, A - 1e-9 * B, 5)]
    result = solve(rows, options={"max_iter": 0}, x0=[1, 1e9, 0, 0])
    assert result.status is Status.ITERATION_LIMIT
    assert "Dependent" not in result.diagnosis


def test_a_long_conflict_begins_with_the_rows_that_set_one_variable():
    x = ca.SX.sym("x", 30)
    rows = [(0, ca.diff(x), 0), (0, x[0], 0), (1, x[-1], 1)]
    text = solve(rows, f=0, x=x).diagnosis
    assert named("".join(text.splitlines()[1:3])) == {"g[29]", "g[30]"}


@pytest.mark.parametrize("culprit", [0, 13, 19])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("in_row", [False, True])
def test_the_one_variable_at_fault_is_found_among_many(culprit, sign, in_row):
    x = ca.SX.sym("x", 20)
    undefined = ca.sumsqr(x) + ca.log(sign * x[culprit] - 300)
    f, row = (0, undefined) if in_row else (undefined, ca.sum1(x))
    text = solve([(0, row, INF)], f=f, x=x, x0=1).diagnosis
    assert named(text) - {"g[0]"} == {f"x[{culprit}]"}


def test_a_long_conflict_shows_the_values_fixed_at_both_ends():
    x, u = ca.SX.sym("x", 21), ca.SX.sym("u", 20)
    lower, upper = [9, *[-INF] * 19, 0, *[-1] * 20], [9, *[INF] * 19, 0, *[1] * 20]
    rows = [(0, ca.diff(x) - 0.1 * u, 0)]
    text = solve(rows, f=0, x=ca.vertcat(x, u), lbx=lower, ubx=upper).diagnosis
    assert "x[0] is fixed at 9" in text
    assert "x[20] is fixed at 0" in text
