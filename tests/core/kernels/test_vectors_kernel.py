"""The reductions against NumPy's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_equal

from meritlag.kernels.vectors import clip, dot, is_finite, largest, norm_inf, smallest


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
