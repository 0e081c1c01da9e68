"""The passes over a start and its limits, against their NumPy formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_cases import check_refusals, for_random_sizes, most, only, random_model, same
from numpy.testing import assert_allclose, assert_equal

from meritlag.kernels import sizes as kernel
from meritlag.kernels.sizes import decades_from_one, free_or_limited, moved_within, open_huge_limits

seeded = settings(derandomize=True, max_examples=100, deadline=None)
limit = st.sampled_from([-np.inf, -1e20, -1.0, 0.0, 2.0, 1e19, np.inf, np.nan])


@seeded
@given(st.lists(st.tuples(limit, limit), max_size=4), st.integers(0, 4))
def test_limits_are_checked_opened_and_marked(pairs, n):
    lower, upper = np.array(pairs).reshape(-1, 2).T.copy()
    senseless = ~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))
    low, high = lower.copy(), upper.copy()
    first = open_huge_limits(low, high, -1e19, 1e19)
    assert first == (senseless.argmax() if senseless.any() else -1)
    if first < 0:
        assert_equal(low, np.where((lower <= -1e19) & (lower < upper), -np.inf, lower))
        assert_equal(high, np.where((upper >= 1e19) & (lower < upper), np.inf, upper))
    marks = np.r_[(low < high)[:n], ((low > -np.inf) | (high < np.inf))[n:]]
    assert_equal(free_or_limited(low, high, n), marks)


@seeded
@given(st.lists(st.sampled_from([0.0, -1.0, 1.0, 1e-7, 3.0, 1e12, 0.25, 2.0**70])))
def test_decades_from_one(sizes):
    decades = np.log10([size for size in sizes if size > 0] or [1.0])
    assert decades_from_one(sizes) == pytest.approx(np.sqrt(np.mean(decades**2)))


@seeded
@given(st.integers(0, 1000))
def test_a_move_goes_at_most_halfway_to_a_bound(seed):
    x, move, below, above = np.random.default_rng(seed).normal(size=(4, 9))
    lower, upper = x - np.maximum(below, 0), x + np.maximum(above, 0)
    forth, back = (np.clip(x + 2 * sign * move, lower, upper) - x for sign in (1, -1))
    expected = x + 0.5 * np.where(abs(back) > 2 * abs(forth), back, forth)
    assert_allclose(moved_within(x, move, lower, upper), expected)


def test_short_limits_are_refused():
    with pytest.raises(ValueError, match="Expected 3 entries"):
        moved_within(np.ones(3), np.ones(3), np.ones(3), np.ones(2))


def test_two_parts_are_stacked_unless_one_needs_converting():
    two, masked = np.array([1.0, 2.0]), np.ma.ones(2)
    assert kernel.stacked(two, 2, 7.0, 3).tolist() == [1, 2, 7, 7, 7]
    assert kernel.stacked(two[1:], 3, two[:, None], 2).tolist() == [2, 2, 2, 1, 2]
    for odd in (1, [1.0, 2.0], two[::-1], np.ones(3), two[:0], two.astype("f"), masked, None):
        assert kernel.stacked(odd, 2, two, 2) is kernel.stacked(two, 2, odd, 2) is None
    with pytest.raises(ValueError, match="at least 0"):
        kernel.stacked(1.0, 5, 1.0, -3)


@for_random_sizes
def test_rows_are_counted(seed, n, m):
    rng = np.random.default_rng(seed)
    model, g = only(random_model(rng, n, m), "n lower upper"), 3 * rng.normal(size=m)
    model.sizes = rng.uniform(0.1, 2, n + m)
    assert kernel.count_equalities(model.lower, model.upper) == sum(model.lower == model.upper)
    miss = abs(g - np.clip(g, model.lower[n:], model.upper[n:]))
    count = sum(miss > 0.5 * np.maximum(abs(g), model.sizes[n:]))
    same(kernel.rows_missed(model, g, 0.5), (count, most(miss)))
    check_refusals(kernel.rows_missed, model, g, 0.5, sizing=[g])
    check_refusals(kernel.count_equalities, model.lower, model.upper, sizing=[model.lower])


@for_random_sizes
def test_units_stand_in_for_a_start_of_zero(seed, n, m):
    rng = np.random.default_rng(seed)
    x, units = rng.normal(size=n) * rng.choice([0, 1e-3, 1], n), rng.uniform(0.1, 2, n + m)
    vouched = np.r_[x != 0, np.zeros(m, bool)]
    same(kernel.floored(units, x, 1.0), np.where(vouched, units, np.maximum(units, 1)))
    unknown = abs(x) <= 0.01 * units[:n]
    sizes, marks = kernel.guessed_sizes(x, units, 0.01)
    same(sizes, np.where(unknown, units[:n], abs(x)))
    assert marks.tolist() == unknown.tolist() if unknown.any() else marks is None
    others = rng.uniform(0.1, 2, n)
    factor = np.exp(most(abs(np.log(sizes / others))[unknown]))
    same(kernel.largest_factor(sizes, others, 1.0 * unknown), factor)
    check_refusals(kernel.floored, units, x, 1.0, sizing=[units, x])
    check_refusals(kernel.guessed_sizes, x, others, 1.0, sizing=[x])
    check_refusals(kernel.largest_factor, sizes, others, x, sizing=[sizes])


@for_random_sizes
def test_no_multiplier_points_at_an_absent_limit(seed, n, m):
    rng = np.random.default_rng(seed)
    model, y = random_model(rng, n, m), rng.normal(size=n + m)
    absent = np.isinf(np.where(y > 0, model.upper, model.lower))
    same(kernel.towards_limits(y, model.lower, model.upper), y * ~absent)
    check_refusals(kernel.towards_limits, y, model.lower, model.upper, sizing=[y])
