"""The passes over a start and its limits, against their NumPy formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_equal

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
@given(st.lists(st.sampled_from([0.0, -1.0, 1.0, 1e-7, 3.0, 1e12])))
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
