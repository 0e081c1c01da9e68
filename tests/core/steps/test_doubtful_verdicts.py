"""Problems that invite a stronger verdict than is true: dependent rows, flat directions, rays."""

import dataclasses

import casadi as ca
import numpy as np
import pytest
from merit_cases import solve
from planted import planted

from meritlag import SecondOrder, Status

INF, V = np.inf, ca.vertcat
X = ca.SX.sym("x", 2)
A, B = X[0], X[1]


def in_units(statement, exponents, x0, lbx=-INF, ubx=INF, lbg=-INF, ubg=INF, **options):
    """The exponents are of a, b, two rows and f. Returns the result, and x in plain units."""
    units = 10.0 ** np.array(exponents)
    d, (f, g) = units[:2], statement(A / units[0], B / units[1])
    e = units[2 : 2 + g.numel()]
    inputs = {"x0": x0 * d, "lbx": lbx * d, "ubx": ubx * d, "lbg": lbg * e, "ubg": ubg * e}
    result = solve({"x": X, "f": units[4] * f, "g": g * e}, inputs, **options)
    return result, result.x / d


def lp(rows, cost, x0=0, lbx=-INF, ubx=INF, lbg=-INF, ubg=INF, d=1.0, e=1.0, **options):
    x, d, e = ca.SX.sym("x", len(cost)), np.array(d), np.array(e)
    nlp = {"x": x, "f": ca.dot(ca.DM(cost), x / d), "g": e * (ca.sparsify(ca.DM(rows)) @ (x / d))}
    return solve(
        nlp,
        {"x0": x0 * d, "lbx": lbx * d, "ubx": ubx * d, "lbg": lbg * e, "ubg": ubg * e},
        **options,
    )


@pytest.mark.parametrize("exponents", [[3, 1, 3, -5, 2], [-3, -2, 4, -5, 1]])
def test_no_wrong_optimum_with_a_repeated_row(exponents):
    result, x = in_units(
        lambda a, b: (a * a + b * b, V(a + b, 3 * a + 3 * b)),
        exponents,
        [1, 3],
        lbg=[2, 6],
        ubg=[2, 6],
    )
    assert not result.success or x == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("exponents", [[0, 5, -4, 5, -2], [5, 0, 6, -5, 1]])
def test_not_infeasible_from_a_flat_corner_when_warm(exponents):
    result, _ = in_units(
        lambda a, b: (a + b, a * b), exponents, [0, 0], lbx=0, lbg=4, warm_start=True
    )
    assert result.status is not Status.INFEASIBLE


def test_infeasible_lp_is_not_called_unbounded():
    """The second row cannot be met."""
    result = lp(
        [[-1, 2, -2, 1], [0, 2, 1, 1]],
        [3, 0, -1, 1],
        lbx=[-INF, 0, 0, 0],
        ubx=[5, INF, INF, 5],
        lbg=[-4, -2],
        ubg=[INF, -2],
        d=[0.1, 1e-4, 100, 1],
        e=0.1,
    )
    assert result.status is not Status.UNBOUNDED


def test_rows_a_narrow_gap_apart_are_not_called_unbounded():
    result, _ = in_units(
        lambda a, b: (-a, V(a - b, a - b)),
        [1, -1, -5, -2, 1],
        [0, 0],
        lbg=[1.01, -INF],
        ubg=[INF, 1],
    )
    assert result.status is not Status.UNBOUNDED


def test_rounding_far_along_a_flat_ray_excuses_nothing():
    result = lp(
        [[0, 0, -2, 1], [2, 0, 1, 2], [0, 0, -1, 2], [2, 3, -1, 1], [0, 2, 0, 0]],
        [-2, -2, -3, 2],
        x0=[-2, 1, 2, -2],
        lbx=[-INF, 0, -INF, 0],
        ubx=[INF, 5, INF, INF],
        lbg=[-INF, -INF, 0, -INF, 3],
        ubg=[1, -2, INF, -1, 3],
    )
    assert not result.success or result.f == pytest.approx(-1, abs=1e-6)


def test_not_sufficient_on_a_face_of_an_lp():
    result = lp(
        [[-3, -3, -1], [2, -1, 2]], [0, -3, 0], lbx=[-INF, 0, -2], ubx=[INF, 5, INF], ubg=[-3, -2]
    )
    assert result.second_order is not SecondOrder.SUFFICIENT


def test_not_sufficient_on_a_circle_of_minima():
    result = solve({"x": X, "f": ca.sumsqr(X), "g": ca.sumsqr(X)}, {"x0": [1, 2], "lbg": 1})
    assert result.second_order is not SecondOrder.SUFFICIENT


def test_not_sufficient_on_a_ring_when_warm():
    result = solve({"x": X, "f": (ca.sumsqr(X) - 1) ** 2}, {"x0": [1, 2]}, warm_start=True)
    assert result.second_order is not SecondOrder.SUFFICIENT


@pytest.mark.parametrize(
    ("exponents", "options"),
    [
        ([0, -2, -2, -2, 6], {}),
        ([0, 5, -4, 5, -2], {"warm_start": True}),
        ([0] * 5, {"method": "alm"}),
        ([0] * 5, {"method": "penalty"}),
    ],
)
def test_not_sufficient_at_an_inflection(exponents, options):
    result, x = in_units(
        lambda a, b: (a**3 + b**2, a + b), exponents, [1, 1], -1, 2, -9, 9, **options
    )
    assert x[0] == pytest.approx(-1) or result.second_order is not SecondOrder.SUFFICIENT


def test_not_sufficient_in_a_flat_valley():
    result, _ = in_units(
        lambda a, b: ((a + 2 * b - 1) ** 2, a - b), [-3, -2, 4, -5, 1], [1, 2], lbg=-9, ubg=9
    )
    assert result.second_order is not SecondOrder.SUFFICIENT


@pytest.mark.parametrize(
    ("seed", "units", "costs", "warm", "tol"),
    [(212, 0, 0, True, 1e-8), (139, 6, 0, True, 1e-8), (48, 6, 0, False, 1e-6)],
)
def test_linear_rows_hold_to_rounding(seed, units, costs, warm, tol):
    problem = planted(seed, units, costs)
    nlp, inputs = problem.casadi()
    result, n = solve(nlp, inputs | (problem.guess(seed) if warm else {}), tol=tol), problem.n
    g = problem.slopes @ (result.x / problem.units[:n])
    assert (
        np.maximum(problem.lower[n:] - g, g - problem.upper[n:])[problem.bends.sum(1) == 0].max()
        < 1e-13
    )


@pytest.mark.parametrize(("seed", "decades"), [(548, 0), (605, 0), (45, 6), (164, 6)])
def test_no_wrong_optimum_with_repeated_rows_not_square(seed, decades):
    """The active linear rows become equalities, and each is stated again, times 3."""
    p = planted(seed, decades, 0)
    k = np.flatnonzero((p.multipliers[p.n :] != 0) & ~p.bends.any(axis=1))
    lower, upper, v = p.lower.copy(), p.upper.copy(), p.slopes[k] @ p.solution
    lower[p.n + k] = upper[p.n + k] = v
    more = 10 ** (decades * np.random.default_rng(seed).uniform(-1, 1, k.size))
    p = dataclasses.replace(
        p,
        slopes=np.r_[p.slopes, 3 * p.slopes[k]],
        bends=np.r_[p.bends, p.bends[k]],
        lower=np.r_[lower, 3 * v],
        upper=np.r_[upper, 3 * v],
        units=np.r_[p.units, more],
    )
    result = solve(*p.casadi())
    assert not result.success or p.error(result.x) < 1e-3


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_bound_push_is_in_the_users_units(unit):
    """It is a share of max(1, |bound|)."""
    seen, nlp = [], {"x": A, "f": A / unit + (A / unit) ** 2}
    inputs = {"lbx": 0, "ubx": 100 * unit}
    solve(
        nlp,
        inputs,
        lambda at: seen.append(at.x[0]),
        barrier="always",
        bound_push=0.25,
        bound_frac=0.5,
    )
    assert seen[0] == pytest.approx(min(0.25, 50 * unit))


def test_diagnosis_names_the_bound_in_large_units():
    result = lp([[2, 0]], [-1000, -1000], lbx=[0, -INF], lbg=-3, ubg=-3, d=[1e6, 100], e=0.01)
    assert "x[0] is held" in result.diagnosis


def test_diagnosis_names_enough_to_conflict():
    """g[1] and g[2] hold at (0.5, -2); it takes g[0] or the bound on x[1] to conflict."""
    result = lp([[-1, -1], [2, -1], [2, 0]], [2, -1], lbx=0, lbg=[-INF, 3, 1], ubg=[-2, INF, 1])
    assert "g[0]" in result.diagnosis or "x[1]" in result.diagnosis


def test_a_root_that_breaks_an_inequality_is_passed_over():
    nlp = {"x": X, "g": ca.vertcat(A**2 - 4, B - A, A + B)}
    result = solve(nlp, {"x0": 0.5, "lbg": [0, 0, -np.inf], "ubg": 0})
    assert result.success and result.x == pytest.approx([-2, -2])


@pytest.mark.parametrize("method", ["pdala", "fletcher", "sqp", "alm"])
def test_a_contradiction_that_rounding_hides_far_out_is_not_unbounded(method):
    result = lp([[1, -1], [-1, 1]], [0, 1], ubg=[0, -1], method=method)
    assert result.status is Status.INFEASIBLE
