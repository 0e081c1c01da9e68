"""The reductions against NumPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_cases import check_refusals, for_random_sizes, same
from numpy.testing import assert_equal

from meritlag.kernels.vectors import (
    clip,
    dot,
    greater,
    is_finite,
    largest,
    lesser,
    magnitudes_at_least,
    norm_inf,
    smallest,
    weighed,
)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.floats(width=32), max_size=30), st.floats(width=32))
def test_reductions_match_numpy_with_nan_and_infinity(entries, limit):
    v = np.array(entries)
    assert_equal(norm_inf(v), abs(v).max(initial=0))
    assert_equal(smallest(v) + 0, v.min(initial=np.inf) + 0)
    assert_equal(largest(v[::-1]) + 0, v.max(initial=-np.inf) + 0)
    assert is_finite(v) == np.isfinite(v).all()
    for lower, upper in [(limit, v[::-1]), (v[::-1], limit), (-1, 1)]:
        assert_equal(clip(v, lower, upper) + 0, np.minimum(np.maximum(v, lower), upper) + 0)


@pytest.mark.parametrize("size", [0, 3, 8, 21, 100_001])
def test_dot_at_every_length(size):
    assert dot(np.arange(size), np.ones(size)) == size * (size - 1) / 2


def test_vectors_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="Expected 3 entries"):
        dot(np.ones(3), np.ones(2))
    with pytest.raises(ValueError, match="Expected 3 entries"):
        clip(np.ones(3), 0.0, np.ones(2))


@for_random_sizes
def test_entrywise_formulas(seed, n, m):
    u, v = np.random.default_rng(seed).normal(size=(2, n))
    same(magnitudes_at_least(u, np.r_[v, np.ones(m)]), np.maximum(abs(u), v))
    same(weighed(u, v, 3.0), u * v / 3)
    assert not np.signbit(weighed(0 * u, v, -1.0)).any()
    check_refusals(magnitudes_at_least, u, v, sizing=[u])
    check_refusals(weighed, u, v, 1.0, sizing=[u])


@pytest.mark.parametrize("a", [-1.0, 2.0, np.inf, np.nan])
@pytest.mark.parametrize("b", [0.0, -np.inf, np.nan])
def test_the_greater_and_the_lesser_are_those_of_the_built_ins(a, b):
    np.testing.assert_equal((greater(a, b), lesser(a, b)), (max(a, b), min(a, b)))


@pytest.mark.parametrize("keep", [lambda v: v, lambda v: v[1:], memoryview])
def test_a_vector_is_not_reused_while_anything_holds_its_memory(keep):
    ones = np.ones(5)
    held = [keep(weighed(k * ones, ones, 1.0)) for k in range(200)]
    assert [each[-1] for each in held] == list(range(200))


def test_a_vector_that_its_user_has_changed_is_not_reused():
    ones = np.ones(4)
    for k in range(300):
        made = weighed(ones, ones, 1.0)
        assert (made.shape, made.dtype, made.flags.writeable) == ((4,), float, True)
        if k % 2:
            made.flags.writeable = False
        else:
            made.resize((2, 2), refcheck=False)
