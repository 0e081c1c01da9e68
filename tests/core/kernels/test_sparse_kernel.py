"""The sparse products against dense ones."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag.kernels.sparse import Pattern


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 9), st.sampled_from([0, 7, 20_000]))
def test_products_match_the_dense_matrix(seed, m, n, count):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(m, size=count), rng.integers(n, size=count)
    values, u, v = (rng.standard_normal(size) for size in (count, m, 2 * n))
    dense, norms = np.zeros((m, n)), np.zeros(m)
    np.add.at(dense, (rows, columns), values)
    np.maximum.at(norms, rows, abs(values))
    pattern = pickle.loads(pickle.dumps(Pattern(rows, columns, (m, n))))
    assert pattern.times(values, v[::2]) == pytest.approx(dense @ v[::2])
    assert pattern.transpose_times(values, u) == pytest.approx(u @ dense)
    assert pattern.row_norms(values).tolist() == norms.tolist()
    transposed = Pattern(columns, rows, (n, m))
    assert transposed.column_norms(values).tolist() == norms.tolist()
    out = v.copy()
    pattern.add_transpose_times(values, u, out)
    assert out == pytest.approx(v + np.append(u @ dense, np.zeros(n)))


@pytest.mark.parametrize(
    ("rows", "columns"), [([2], [0]), ([0], [-1]), ([0, 1], [0]), ([0.5], [0]), ([2**32], [0])]
)
def test_a_bad_pattern_is_refused(rows, columns):
    with pytest.raises((IndexError, TypeError, ValueError)):
        Pattern(rows, columns, (2, 2))


def test_short_and_unfit_arrays_are_refused():
    pattern, two = Pattern([0, 1], [1, 0], (2, 2)), np.ones(2)
    with pytest.raises(ValueError, match="Expected 2 entries, but got 1"):
        pattern.times(np.ones(1), two)
    with pytest.raises(TypeError, match="contiguous array of float64"):
        pattern.add_times(two, two, np.ones(2, dtype=int))
    with pytest.raises(ValueError, match="read-only"):
        pattern.add_times(two, two, np.frombuffer(bytes(16)))
    with pytest.raises(ValueError, match="read-only"):
        pattern.rows[0] = 5
