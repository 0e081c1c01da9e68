"""Where the objective flattens, a step may go beyond Newton's."""

import casadi as ca
import numpy as np
import pytest
from merit_cases import solve

from meritlag.steps.interior import barrier_search

X = ca.SX.sym("x", 2)
CASES = {
    "quartic": ({"x": X, "f": ca.sum1((X - 1) ** 4) + ca.sumsqr(X - 1)}, {"x0": [900, -700]}),
    "exponential": ({"x": X, "f": ca.sum1(ca.exp(X - 1) - X)}, {"x0": [25, 22]}),
    "linear row": (
        {"x": X, "f": ca.sum1((X - 1) ** 6) + ca.sumsqr(X - 1), "g": X[0] - X[1]},
        {"x0": [300, 300], "lbg": 0, "ubg": 0},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_far_start_takes_fewer_iterations(monkeypatch, name):
    extended = solve(*CASES[name])
    monkeypatch.setattr(barrier_search, "EXTENSIONS", ())
    plain = solve(*CASES[name])
    assert extended.success and extended.x == pytest.approx([1, 1])
    assert extended.iterations < 0.7 * plain.iterations


def test_a_quadratic_gets_newtons_step():
    result = solve({"x": X, "f": ca.sumsqr(X - 1) + X[0] * X[1]}, {"x0": [900, -700]})
    assert result.iterations == 1 and result.x == pytest.approx([2 / 3, 2 / 3])


def test_a_longer_step_stays_inside_the_bounds():
    seen = []
    nlp = {"x": X, "f": ca.sum1(X**4)}
    result = solve(nlp, {"x0": 900, "lbx": [50, -np.inf]}, seen.append)
    assert result.success and result.x[0] == pytest.approx(50)
    assert max(record.alpha_pr for record in result.history) > 1
    assert min(iterate.x[0] for iterate in seen) >= 50
