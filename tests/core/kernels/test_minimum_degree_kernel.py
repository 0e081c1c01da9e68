import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from meritlag.kernels.minimum_degree import minimum_degree_order


def adjacency(rows, columns, size):
    joined = np.zeros((size, size), bool)
    joined[rows, columns] = joined[columns, rows] = True
    np.fill_diagonal(joined, False)
    return joined


def eliminate(joined, pivot):
    """Join the pivot's neighbours, take it out, and return their number."""
    near = np.flatnonzero(joined[pivot])
    joined[np.ix_(near, near)] = True
    joined[near, near] = joined[pivot] = joined[:, pivot] = False
    return near.size


def entries_of_factor(rows, columns, order):
    joined = adjacency(rows, columns, len(order))
    return sum(eliminate(joined, pivot) for pivot in order)


def entries_by_exact_degrees(rows, columns, size):
    joined, left, total = adjacency(rows, columns, size), list(range(size)), 0
    while left:
        total += eliminate(joined, left.pop(joined[left].sum(axis=1).argmin()))
    return total


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(1, 60), st.integers(0, 400), st.sampled_from([0, 4, 12, 99]), st.integers(0, 99))
def test_any_pattern_gets_a_permutation_with_its_dense_rows_last(size, count, dense, seed):
    rows, columns = np.random.default_rng(seed).integers(size, size=(2, count))
    order = minimum_degree_order(rows, columns, size, dense)
    assert sorted(order) == list(range(size))
    is_dense = (adjacency(rows, columns, size).sum(axis=1) > dense)[order].tolist()
    assert is_dense == sorted(is_dense)


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(2, 80), st.integers(0, 99))
def test_a_tree_has_no_fill(size, seed):
    rng = np.random.default_rng(seed)
    label, children = rng.permutation(size), np.arange(1, size)
    rows, columns = label[children], label[rng.integers(children)]
    order = minimum_degree_order(rows, columns, size, size)
    assert entries_of_factor(rows, columns, order) == size - 1


def grid(side, unknowns):
    line = sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], (side, side))
    return sparse.kron(sparse.kronsum(line, line), np.ones((unknowns, unknowns))).nonzero()


@pytest.mark.parametrize(
    "pattern", [grid(18, 1), grid(9, 3), np.random.default_rng(0).integers(300, size=(2, 700))]
)
def test_fill_is_near_that_of_exact_degrees(pattern):
    size = np.max(pattern) + 1
    order = minimum_degree_order(*pattern, size, size)
    assert entries_of_factor(*pattern, order) <= 1.1 * entries_by_exact_degrees(*pattern, size)


def test_bad_patterns_are_refused():
    assert minimum_degree_order([], [], 0, 0).size == 0
    with pytest.raises(IndexError):
        minimum_degree_order([0], [3], 3, 3)
    with pytest.raises(ValueError, match="entries"):
        minimum_degree_order([0, 1], [1], 3, 3)
