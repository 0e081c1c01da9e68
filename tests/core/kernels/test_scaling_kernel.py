"""Selecting and scaling against NumPy's indexing."""

import numpy as np
import pytest
from kernel_cases import check_refusals, for_random_sizes, same

from meritlag.kernels.scaling import Selection
from meritlag.kernels.sparse import Pattern


@for_random_sizes
def test_vectors_are_selected_and_spread(seed, n, m):
    rng = np.random.default_rng(seed)
    kept, whole = rng.permutation(n + m)[:m], rng.normal(size=n + m)
    selection, (values, factors) = Selection(kept, n + m), rng.normal(size=(2, m))
    same(selection.scaled(whole.tolist(), factors, 3.0), whole[kept] * factors * 3)
    for base, expected in [(None, np.zeros(n + m)), (whole, whole.copy())]:
        expected[kept] = values * factors
        spread = selection.spread(values, factors, base)
        same(spread, expected)
        assert spread is not base


@for_random_sizes
def test_a_matrix_is_scaled_on_both_sides(seed, n, m):
    rng, count = np.random.default_rng(seed), [0, 5, 20_000][seed % 3]
    rows, columns = rng.integers(m + 1, size=count), rng.integers(n, size=count)
    kept, values = rng.permutation(count + 3)[:count], rng.normal(size=count + 3)
    left, right, pattern = rng.random(m + 1), rng.random(n), Pattern(rows, columns, (m + 1, n))
    entries, finite = Selection(kept, count + 3).scaled_entries(values, pattern, left, right)
    same(entries, values[kept] * left[rows] * right[columns])
    assert finite


@pytest.mark.parametrize("bad", [np.nan, -np.inf, 1e200])
def test_only_a_kept_value_can_be_undefined(bad):
    one, pattern = np.ones(1), Pattern([0], [0], (1, 1))
    assert Selection([0], 2).scaled([bad, 1], one, 1.0) is None
    assert Selection([1], 2).scaled([bad, 1], one, 1.0).tolist() == [1]
    assert not Selection([0], 2).scaled_entries([bad, 1], pattern, one, one)[1]
    assert Selection([1], 2).scaled_entries([bad, 1], pattern, one, one)[1]


@pytest.mark.parametrize(
    ("kept", "whole"), [([2], 2), ([-1], 2), ([0.5], 2), ([[0]], 2), ([0], -1)]
)
def test_bad_indices_are_refused(kept, whole):
    with pytest.raises((IndexError, TypeError, ValueError)):
        Selection(kept, whole)


def test_unfit_arrays_are_refused():
    selection, pattern = Selection([2, 0], 3), Pattern([0, 1], [1, 0], (2, 2))
    two, three = np.ones(2), np.ones(3)
    check_refusals(selection.spread, two, two, three, sizing=[three])
    check_refusals(selection.scaled, three, two, 1.0)
    check_refusals(selection.scaled_entries, three, pattern, two, two)
    with pytest.raises(ValueError, match="Expected 3 entries, but got 2"):
        selection.spread(two, two, two)
    with pytest.raises(ValueError, match="Expected 3 entries, but got 4"):
        selection.scaled(np.ones(4), two, 1.0)
    with pytest.raises(ValueError, match="Expected 2 entries, but got 1"):
        selection.scaled_entries(three, Pattern([0], [0], (2, 2)), two, two)
    with pytest.raises(TypeError, match="Pattern"):
        selection.scaled_entries(three, None, two, two)
