"""Saddles are left, and the result says what is known about the curvature."""

import casadi as ca
import numpy as np
import pytest
from merit_cases import solve

from meritlag import SecondOrder

X = ca.SX.sym("x", 2)
A, B = X[0], X[1]
DOUBLE_WELL = {"x": X, "f": A**2 + (B**2 - 1) ** 2}

every_route = pytest.mark.parametrize(
    "options",
    [
        {},
        {"barrier": "never"},
        {"warm_start": True},
        {"step": "truncated"},
        {"line_search": "curvilinear"},
    ],
    ids=str,
)


@every_route
@pytest.mark.parametrize(
    ("nlp", "inputs", "least"),
    [
        (DOUBLE_WELL, {}, 0),
        (DOUBLE_WELL, {"x0": [3, 0]}, 0),
        ({"x": X, "f": A * B}, {"lbx": -1, "ubx": 1}, -1),
        ({"x": X, "f": -(A**2) - B**2}, {"lbx": 0, "ubx": 1}, -2),
        ({"x": X, "f": A, "g": ca.sumsqr(X)}, {"x0": [1, 0], "lbg": 1, "ubg": 1}, -1),
        ({"x": X, "f": 2 * A**2 + B**2, "g": ca.sumsqr(X)}, {"x0": [2, 0], "lbg": 1}, 1),
    ],
    ids=["at the saddle", "on its axis", "box", "corner", "top of a circle", "outside a disc"],
)
def test_a_symmetric_start_ends_at_a_minimum(nlp, inputs, least, options):
    result = solve(nlp, inputs, **options)
    assert result.success
    assert result.f == pytest.approx(least, abs=1e-7)
    assert result.history == solve(nlp, inputs, **options).history


@pytest.mark.parametrize("points", [20, 21], ids=["between two points", "through a point"])
def test_a_straight_path_through_an_obstacle_goes_round_it(points):
    inner = ca.SX.sym("path", 2, points)
    path = ca.horzcat(ca.DM([-2, 0]), inner, ca.DM([2, 0]))
    nlp = {"x": ca.vec(inner), "f": ca.sumsqr(ca.diff(path, 1, 1)), "g": ca.sum1(inner**2).T}
    straight = np.column_stack((np.linspace(-2, 2, points + 2)[1:-1], np.zeros(points)))
    result = solve(nlp, {"x0": straight.ravel(), "lbg": 1})
    taut = 2 * np.sqrt(3) + np.pi / 3  # two tangents and the arc between them
    assert result.f == pytest.approx(taut**2 / (points + 1), rel=5e-3)
    assert result.second_order is SecondOrder.SUFFICIENT


@pytest.mark.parametrize(
    ("nlp", "inputs", "options", "expected"),
    [
        (DOUBLE_WELL, {}, {}, SecondOrder.SUFFICIENT),
        ({"x": X, "f": A**2 - B**2}, {"lbx": [-1, 0.5], "ubx": 1}, {}, SecondOrder.SUFFICIENT),
        ({"x": X, "f": (A - B) ** 2}, {"x0": [1, 0]}, {}, SecondOrder.NECESSARY),
        ({"x": X, "f": A + B, "g": A + B}, {"lbx": -5, "lbg": 1}, {}, SecondOrder.NECESSARY),
        (DOUBLE_WELL, {}, {"step": "truncated"}, SecondOrder.NECESSARY),
        (DOUBLE_WELL, {}, {"max_iter": 0}, SecondOrder.VIOLATED),
        (DOUBLE_WELL, {"x0": 2}, {"hessian": "lbfgs"}, SecondOrder.UNCHECKED),
    ],
)
def test_what_is_said_about_the_curvature(nlp, inputs, options, expected):
    assert solve(nlp, inputs, **options).second_order is expected


def test_without_the_option_the_saddle_is_returned_unchecked():
    result = solve(DOUBLE_WELL, {"x0": [3, 0]}, second_order=False)
    assert (result.f, result.second_order) == (pytest.approx(1), SecondOrder.UNCHECKED)


def test_factors_from_wrong_multipliers_certify_nothing():
    """The guess λ = 1 makes the top of the circle look convex; its true λ is −1/2."""
    nlp = {"x": X, "f": A, "g": ca.sumsqr(X)}
    result = solve(nlp, {"x0": [1, 0], "lam_g0": 1, "lbg": 1, "ubg": 1})
    assert result.x == pytest.approx([-1, 0], abs=1e-6)


def test_a_saddle_is_seen_after_a_steep_start_has_scaled_the_objective_down():
    result = solve({"x": X, "f": A**4 + A**2 + (B**2 - 1) ** 2}, {"x0": [1e3, 0]})
    assert result.f == pytest.approx(0, abs=1e-10)
    assert result.second_order is SecondOrder.SUFFICIENT
