"""Each method's "optimal", "infeasible" and "unbounded", on problems that invite a wrong one."""

import casadi as ca
import numpy as np
import pytest
from merit_cases import model_of, solve

from meritlag import Options, PointKind, SecondOrder, Status
from meritlag.run.log import Log
from meritlag.run.progress import Pair, Run

X = ca.SX.sym("x", 2)
A, B = X[0], X[1]
every_method = pytest.mark.parametrize("method", ["pdala", "fletcher", "alm", "penalty", "sqp"])
# Of the two variables, the rows and f.
in_any_units = pytest.mark.parametrize(
    "units", [(1, 1, 1, 1), (1e5, 1e-4, 1e-6, 1e3), (1e-5, 1e-3, 1e6, 1e-5)], ids=str
)
cold_and_warm = pytest.mark.parametrize("warm", [False, True], ids=["cold", "warm"])


@every_method
@in_any_units
@cold_and_warm
def test_a_line_that_misses_a_disc_is_infeasible(method, units, warm):
    a, b, row = A / units[0], B / units[1], units[2]
    nlp = {"x": X, "f": units[3] * (a - b), "g": row * ca.vertcat(a**2 + b**2, a + b)}
    inputs = {"x0": units[:2], "lbg": [-np.inf, 4 * row], "ubg": [2 * row, np.inf]}
    result = solve(nlp, inputs, method=method, warm_start=warm)
    assert (result.status, result.point) == (Status.INFEASIBLE, PointKind.INFEASIBLE)


@every_method
@in_any_units
@cold_and_warm
def test_a_profit_along_a_ray_is_unbounded(method, units, warm):
    a, b = A / units[0], B / units[1]
    nlp = {"x": X, "f": units[3] * ((b - 1) ** 2 - a), "g": units[2] * (a + b)}
    inputs = {"x0": units[:2], "lbx": 0, "lbg": units[2]}
    assert solve(nlp, inputs, method=method, warm_start=warm).status is Status.UNBOUNDED


def test_unbounded_beyond_a_curved_row():
    nlp = {"x": X, "f": A + 4 * B, "g": 2 * A**2 + B**2}
    assert solve(nlp, {"x0": [2, 1], "lbg": 3}, max_iter=200).status is Status.UNBOUNDED


@every_method
def test_a_huge_objective_in_a_box_is_not_unbounded(method):
    result = solve({"x": A, "f": -3e25 * A}, {"lbx": 0, "ubx": 2}, method=method)
    assert result.status is not Status.UNBOUNDED
    assert result.x == pytest.approx([2])


def test_a_limit_that_cuts_any_attempt_short_is_a_limit(capsys):
    nlp, inputs = {"x": X, "f": A + B, "g": A**2 + ca.cosh(B)}, {"x0": [2, 1], "ubg": 0}
    whole = solve(nlp, inputs, print_level=5)
    assert whole.status is Status.INFEASIBLE and "Starting again" in capsys.readouterr().out
    for limit in range(whole.iterations):
        result = solve(nlp, inputs, max_iter=limit)
        assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, limit)


@cold_and_warm
@pytest.mark.parametrize(("fine", "gain"), [(1e10, 0.2), (1e7, 1e-4)])
def test_a_heavy_fine_does_not_hide_a_small_gain(fine, gain, warm):
    """Water A earns little, and what exceeds the permit, B, is fined."""
    nlp = {"x": X, "f": fine * B - gain * A, "g": A - B}
    result = solve(nlp, {"lbx": 0, "ubg": 640, "lam_x0": [0, -fine * warm]})
    assert result.success and result.x == pytest.approx([640, 0], abs=1e-4)


def test_a_guess_that_balances_only_the_largest_force_is_no_solution():
    nlp = {"x": X, "f": 1e-5 * (A + 70) ** 2 - 1e10 * B}
    result = solve(nlp, {"ubx": [np.inf, 0], "lam_x0": [0, 1e10]})
    assert result.success and result.x == pytest.approx([-70, 0])


@every_method
@pytest.mark.parametrize("unit", [1e-6, 1e-10])
def test_a_row_in_tiny_units_is_not_met_by_just_any_point(method, unit):
    nlp = {"x": X, "f": ca.sumsqr(X), "g": unit * (A + B)}
    result = solve(nlp, {"lbg": 8 * unit, "ubg": 8 * unit}, method=method)
    assert result.success and result.x == pytest.approx([4, 4], rel=1e-5)


def test_a_warm_start_where_the_violation_has_a_saddle_is_not_infeasible():
    """On ab = 18, a + 2b is least where a = 2b."""
    nlp = {"x": X, "f": A + 2 * B, "g": A * B}
    result = solve(nlp, {"lbx": 0, "lbg": 18, "lam_x0": [-1, -2]})
    assert result.success and result.x == pytest.approx([6, 3])


def test_an_inflection_is_no_strict_minimum():
    result = solve({"x": A, "f": (2 - A) ** 3}, {"x0": 0.5, "lbx": 0, "ubx": 5})
    assert result.success
    assert result.x == pytest.approx([5]) or result.second_order is not SecondOrder.SUFFICIENT


def test_a_warm_start_leaves_a_corner_whose_bounds_exert_no_force():
    nlp = {"x": X, "f": 3 * A * B - 0.25 * B**2}
    result = solve(nlp, {"lbx": 0, "ubx": 2}, warm_start=True)
    assert result.success and result.x == pytest.approx([0, 2], abs=1e-6)


def test_the_rounding_of_a_far_larger_start_excuses_no_steep_slope():
    x = ca.SX.sym("x")
    nlp, options = {"x": x, "f": 240 * x + 1e25 * x**2}, Options()
    model = model_of(nlp, {"x0": 1e-3, "lbg": 0.0, "ubg": 0.0})
    run = Run(model, options, Log(options, None, set()), None)
    beside, least = (Pair(model.evaluate(np.array([at])), np.zeros(1)) for at in (1e-30, -1.2e-23))
    assert run.success_at(beside) is None
    assert run.success_at(least).success
