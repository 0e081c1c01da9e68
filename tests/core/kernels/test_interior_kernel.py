"""The sides and residuals of the barrier subproblem against their formulas."""

import numpy as np
import pytest
from kernel_cases import (
    check_refusals,
    dense,
    for_random_sizes,
    most,
    only,
    random_iterate,
    random_model,
    same,
)

from meritlag.kernels.interior import (
    Residuals,
    Sides,
    find_sides,
    inside,
    leaning_sides,
    least_contrast,
    moved_out,
)


def mean(values):
    return np.sum(values) / max(1, len(values))


@for_random_sizes
def test_sides_are_the_finite_limits_of_the_ranges(seed, n, m):
    model = random_model(np.random.default_rng(seed), n, m)
    lower, upper = model.lower, model.upper
    low, high = (np.flatnonzero((lower < upper) & np.isfinite(limit)) for limit in (lower, upper))
    index, sign, limit, lonely, ranges = find_sides(lower, upper)
    same(index, np.r_[low, high])
    same(sign, np.r_[np.ones(low.size), -np.ones(high.size)])
    same(limit, np.r_[lower[low], upper[high]])
    same(lonely, np.isinf(np.r_[upper[low], lower[high]]))
    same(ranges, lower < upper)


def test_limits_that_are_no_range_have_no_side():
    lower = np.array([np.nan, 0, np.inf, -np.inf, 2])
    upper = np.array([1, np.nan, np.inf, -np.inf, 1])
    index, *_, ranges = find_sides(lower, upper)
    assert (index.size, ranges.any()) == (0, False)


@for_random_sizes
def test_a_point_is_pushed_inside(seed, n, m):
    rng = np.random.default_rng(seed)
    model, v, (push, fraction) = random_model(rng, n, m), rng.normal(size=n + m), rng.random(2) / 2
    limits = np.array([model.lower, model.upper])
    room = np.minimum(push * np.maximum(1, abs(limits)), fraction * (limits[1] - limits[0]))
    room[np.isinf(limits)] = 0
    same(inside(v, *limits, push, fraction), np.clip(v, limits[0] + room[0], limits[1] - room[1]))


@for_random_sizes
def test_residuals(seed, n, m):
    rng = np.random.default_rng(seed)
    interior, point, w, lam, z = arguments = random_iterate(rng, n, m)
    point.x += 0.01 * rng.normal(size=n) * (seed % 2)
    state, jacobian = Residuals(*arguments), dense(interior.jacobian, point.jacobian)

    gap, beyond = interior.sign * (w[interior.index] - interior.limit), w[:n] - point.x
    r = point.g + jacobian @ beyond - w[n:]
    pull = np.r_[interior.weight * point.gradient + lam @ jacobian, -lam * interior.moves[n:]]
    dual = pull - np.bincount(interior.index, interior.sign * z, n + m)
    scale = max(1, np.sqrt(mean(np.r_[lam, z] ** 2)) / interior.force_unit)
    expected = {
        "gap": gap,
        "r": r,
        "pull": pull,
        "dual": dual,
        "f": point.f + point.gradient @ beyond,
        "barrier": np.sum(interior.damping * gap - np.log(gap)),
        "theta": abs(r).sum(),
        "inf_pr": most(abs(r)),
        "inf_du": most(abs(dual)),
        "dual_scale": scale,
        "least_product": np.min(gap * z, initial=np.inf),
        "mean_product": mean(gap * z),
        "most_product": np.max(gap * z, initial=-np.inf),
        "row_squares": mean(r**2),
        "dual_squares": mean(dual**2),
        "squares": mean(r**2) + mean(dual**2) + mean((gap * z) ** 2),
    }
    for name, value in expected.items():
        same(getattr(state, name), value)
    for mu in (0.0, 50.0):
        dual_error = most(abs(np.r_[dual, gap * z - mu])) / scale
        same(state.dual_error(mu), dual_error)
        same(state.error(mu), max(most(abs(r)), dual_error))


@for_random_sizes
def test_what_the_finish_reads_from_a_state(seed, n, m):
    state = Residuals(*random_iterate(np.random.default_rng(seed), n, m))
    interior, ratio = state.interior, state.z / state.gap
    same(state.multipliers(), np.r_[(state.dual - state.pull)[:n], state.lam])
    same(least_contrast(state), np.exp(np.min(abs(np.log(ratio)), initial=np.inf)))
    lean = np.bincount(interior.index, interior.sign * ratio * (ratio > 1), n + m)
    same(leaning_sides(interior, ratio), 1 - interior.moves - np.sign(lean))
    limit, sign = interior.limit, interior.sign
    same(moved_out(limit, sign, 0.1), limit - 0.1 * sign * np.maximum(1, abs(limit)))


def test_a_point_without_derivatives_gives_the_primal_quantities():
    interior, point, w, lam, z = random_iterate(np.random.default_rng(1), 4, 3)
    whole = Residuals(interior, point, w, lam, z)
    point.gradient = point.jacobian = np.zeros(0)
    primal = Residuals(interior, point, w, lam, z)
    assert (primal.theta, primal.barrier, primal.dual) == (whole.theta, whole.barrier, None)


@pytest.mark.parametrize("gap", [1e-90, 1e-7, 1e19])
def test_the_barrier_of_many_gaps_does_not_leave_the_range_of_doubles(gap):
    interior, point, w, lam, _ = random_iterate(np.random.default_rng(1), 1, 0)
    interior.sides, interior.sign = Sides([0] * 500, 1, 0), np.ones(500)
    interior.limit = interior.damping = np.zeros(500)
    w[0] = gap
    same(Residuals(interior, point, w, lam, np.ones(500)).barrier, -500 * np.log(gap))


def test_a_gap_stays_positive_and_nan_is_never_a_small_error():
    interior, point, w, lam, z = random_iterate(np.random.default_rng(1), 4, 3)
    w[interior.index] = interior.limit
    point.g[0] = point.gradient[0] = np.nan
    state = Residuals(interior, point, w, lam, z)
    assert state.gap.min() > 0 and np.isfinite(state.barrier)
    assert np.isnan(state.inf_pr) and state.inf_du == np.inf
    assert not state.error(0.0) < np.inf


@pytest.mark.parametrize(
    "arguments", [([3], 2, 1), ([-1], 2, 1), ([0.5], 2, 1), ([0], -1, 2), ([0], 2**62, 2**62)]
)
def test_bad_sides_are_refused(arguments):
    with pytest.raises((IndexError, TypeError, ValueError)):
        Sides(*arguments)


def test_unfit_arrays_are_refused():
    interior, point, w, lam, z = random_iterate(np.random.default_rng(1), 4, 3)
    lower, upper = interior.lower, interior.upper
    check_refusals(find_sides, lower, upper, sizing=[lower])
    check_refusals(inside, w, lower, upper, 0.1, 0.1, sizing=[w])
    check_refusals(moved_out, interior.limit, interior.sign, 0.1, sizing=[interior.limit])
    check_refusals(leaning_sides, only(interior, "sides sign moves"), z)
    state = only(Residuals(interior, point, w, lam, z), "gap z")
    check_refusals(least_contrast, state, sizing=[state.gap])
    interior = only(interior, "sides jacobian sign limit damping moves weight force_unit")
    check_refusals(Residuals, interior, point, w, lam, z, sizing=[point.gradient])
    for interior.sides in (None, "sides"):
        with pytest.raises(TypeError):
            Residuals(interior, point, w, lam, z)
