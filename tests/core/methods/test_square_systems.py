"""As many equalities as variables: a few Newton steps from the start as given."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from merit_cases import solve

from meritlag import Status

X = ca.SX.sym("x", 2)
A, B = X[0], X[1]
ROOT = {"lbg": 0, "ubg": 0}


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 8), st.booleans())
def test_few_steps_in_any_units(seed, n, linear):
    """A dominant diagonal makes the root unique."""
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", n)
    root, (columns, rows) = rng.uniform(1, 2, n), 10 ** rng.uniform(-6, 6, (2, n))
    matrix, u = np.eye(n) + rng.uniform(-0.9, 0.9, (n, n)) / n, x / columns
    g = ca.DM(matrix) @ (u - root) + (0 if linear else u**3 - root**3)
    result = solve({"x": x, "g": rows * g}, {"x0": columns, "lbx": 0, **ROOT})
    assert result.status is Status.SOLVED
    assert result.x == pytest.approx(root * columns, rel=1e-13 if linear else 1e-9, abs=0)
    assert result.iterations <= (2 if linear else 7)


def test_a_start_on_a_bound_is_taken_as_given_and_leads_to_the_nearest_root():
    seen, nlp = [], {"x": A, "g": (A - 3e-5) * (A - 8e-3)}
    result = solve(nlp, {"lbx": 0, **ROOT}, seen.append)
    assert seen[0].x.tolist() == [0]
    assert result.x == pytest.approx([3e-5], rel=1e-9)


def test_multipliers_balance_an_objective():
    nlp = {"x": X, "f": 3 * A + B, "g": ca.vertcat(A**2 - 4, A + B - 5)}
    result = solve(nlp, {"x0": 1, **ROOT})
    assert [*result.x, *result.lam_g] == pytest.approx([2, 3, -0.5, -1])


@pytest.mark.parametrize(("beyond", "status"), [(1e-11, Status.SOLVED), (1e-2, Status.INFEASIBLE)])
def test_a_root_outside_its_bounds_counts_only_if_it_is_a_hair_away(beyond, status):
    """Two mole fractions, of which one comes out just below 0."""
    nlp = {"x": X, "g": ca.vertcat(A + B - 1, A**2 - (1 + beyond) ** 2)}
    result = solve(nlp, {"x0": 0.5, "lbx": 0, **ROOT})
    assert result.status is status
    assert result.x.min() >= 0 and result.x == pytest.approx([1, 0], abs=2 * beyond)
    assert not result.success or result.iterations <= 10


def test_a_singular_start():
    result = solve({"x": X, "g": ca.vertcat(A * B - 6, A - 2)}, ROOT)
    assert result.success and result.x == pytest.approx([2, 3])
    assert result.iterations <= 6


@pytest.mark.parametrize("hessian", ["exact", "lbfgs"])
def test_steps_that_overshoot_are_cut(hessian):
    result = solve({"x": A, "g": ca.asinh(A - 1)}, {"x0": 300, **ROOT}, hessian=hessian)
    assert result.success and result.x == pytest.approx([1])
    assert result.history[1].trials > 1


def test_a_flow_of_nearly_zero_does_not_send_newton_out_of_the_domain():
    x = ca.SX.sym("x", 4)
    feed, flow, enthalpy, root = ca.vertsplit(x)
    g = ca.vertcat(feed - 200, 2 * flow - feed, flow * enthalpy - 25, root - ca.sqrt(enthalpy))
    result = solve({"x": x, "g": g}, {"x0": [200, 1e-11, 1, 1], "ubx": 1e3, **ROOT})
    assert result.x == pytest.approx([200, 100, 0.25, 0.5])
    assert {record.phase for record in result.history} == {"newton"}


def test_dependent_rows_that_leave_f_a_choice_soon_go_to_the_barrier():
    """Hock and Schittkowski's problem 55, whose minima are at the two ends of a segment."""
    x = ca.SX.sym("x", 6)
    rows = [x[0] + 2 * x[1] + 5 * x[4], ca.sum1(x[:3]), ca.sum1(x[3:]), x[:3] + x[3:]]
    f = x[0] + 2 * x[1] + 4 * x[4] + ca.exp(x[0] * x[3])
    targets, upper = [6, 3, 2, 1, 2, 2], [1, np.inf, np.inf, 1, np.inf, np.inf]
    inputs = {"x0": [1, 2, 0, 0, 0, 2], "lbx": 0, "ubx": upper, "lbg": targets, "ubg": targets}
    result = solve({"x": x, "f": f, "g": ca.vertcat(*rows)}, inputs)
    assert result.success and result.iterations < 25
    assert min(abs(result.f - 19 / 3), abs(result.f - 20 / 3)) < 1e-7
