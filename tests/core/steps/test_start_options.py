"""The options for the first iterate and for μ mean what they do in Ipopt."""

import casadi as ca
import numpy as np
import pytest
from merit_cases import solve

from meritlag import Status

X = ca.SX.sym("x", 3)
BOWL = {"x": X, "f": ca.sumsqr(X - 1)}
# At a lower bound below 1, at an upper one above 1, and at one of two that are close.
BOUNDS = {"x0": [0, 4, 0.5], "lbx": [0, -np.inf, 0.5], "ubx": [np.inf, 4, 0.7]}
WARM = {"warm_start": True, "barrier": "always"}


def first_iterate(nlp, inputs, **options):
    seen = []
    assert solve(nlp, inputs, seen.append, **options).success
    return seen[0]


@pytest.mark.parametrize(("prefix", "mode"), [("", {}), ("warm_start_", WARM)])
@pytest.mark.parametrize(("push", "fraction"), [(0.2, 0.1), (1e-3, 0.4), (1e-7, 1e-7)])
def test_push_of_the_variables(prefix, mode, push, fraction):
    options = {f"{prefix}bound_push": push, f"{prefix}bound_frac": fraction}
    moves = first_iterate(BOWL, BOUNDS, **mode, **options).x - BOUNDS["x0"]
    assert moves == pytest.approx([push, -4 * push, min(push, 0.2 * fraction)], rel=1e-6)


@pytest.mark.parametrize(("prefix", "mode"), [("", {}), ("warm_start_", WARM)])
@pytest.mark.parametrize(
    ("limits", "push", "fraction", "move"),
    [
        ({"lbg": 3}, 0.2, 0.01, 0.6),
        ({"ubg": 3}, 1e-3, 0.5, 3e-3),
        ({"lbg": 3, "ubg": 5}, 0.2, 0.1, 0.2),
    ],
)
def test_push_of_the_slacks(prefix, mode, limits, push, fraction, move):
    """The row starts on its limit, so the first violation is the slack's move."""
    options = {f"{prefix}slack_bound_push": push, f"{prefix}slack_bound_frac": fraction}
    inputs = {"x0": [3, 0, 0], **limits}
    first = first_iterate(BOWL | {"g": ca.sum1(X)}, inputs, **mode, **options)
    assert first.history[0].inf_pr == pytest.approx(move, rel=1e-4)
    assert first.x.tolist() == [3, 0, 0]


def test_each_kind_of_start_keeps_to_its_own_push():
    options = {"bound_push": 0.3, "warm_start_bound_push": 0.1}
    assert first_iterate(BOWL, BOUNDS, **options).x[0] == pytest.approx(0.3)
    assert first_iterate(BOWL, BOUNDS, **options, **WARM).x[0] == pytest.approx(0.1)


def test_least_multiplier_of_a_warm_start():
    inputs = {"x0": 2, "lbx": 0, "lam_x0": [-5, -1e-4, 0]}
    first = first_iterate(BOWL, inputs, **WARM, warm_start_mult_bound_push=0.25)
    assert first.lam_x == pytest.approx([-5, -0.25, -0.25])


@pytest.mark.parametrize("mode", [{}, WARM])
@pytest.mark.parametrize("mu", [5.0, 1e-5])
def test_first_mu(mode, mu):
    result = solve(BOWL, BOUNDS, mu_init=mu, **mode)
    assert result.history[0].mu == mu >= max(record.mu for record in result.history)
    assert result.x == pytest.approx([1, 1, 0.7])


@pytest.mark.parametrize("mu", [0.5, 1e-2, 1e-5])
def test_mu_target_gives_the_point_of_the_central_path(mu):
    """c·s − μ log s is least at s = μ/c, for a bound and for a row."""
    nlp = {"x": X, "f": 2 * X[0] + 4 * (X[1] + X[2]) + (X[2] - 1) ** 2, "g": X[1] + X[2]}
    result = solve(nlp, {"x0": 1, "lbx": [0, -np.inf, -np.inf], "lbg": 0}, mu_target=mu)
    assert result.status is Status.SOLVED
    assert [result.x[0], *result.g] == pytest.approx([mu / 2, mu / 4], rel=1e-3)


def test_a_small_mu_and_push_keep_the_minimum_at_the_start():
    """At its bound the slope is 8, and the next minimum, near 0.6, is higher."""
    nlp = {"x": X[0], "f": 2 * X[0] + 0.8 * ca.sin(7.5 * X[0])}
    near = dict.fromkeys(("mu_init", "bound_push", "bound_frac"), 1e-7)
    for barrier in ("auto", "always"):
        result = solve(nlp, {"lbx": 0, "ubx": 4}, barrier=barrier, **near)
        assert result.success and result.x == pytest.approx([0], abs=1e-7)
