"""The factorisation against dense eigenvalues and products, in any order of pivots."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag.kernels.ldl import Ldl

seeded = settings(derandomize=True, max_examples=150, deadline=None)
SEEDS, SIZES = st.integers(0, 10**6), st.sampled_from([1, 2, 5, 12, 40, 64, 65, 90])


def random_matrix(rng, size):
    """Return repeated entries from both triangles, and a diagonal with many zeros."""
    count = int(size * rng.choice([1, 2, 4, 20]))
    rows, columns = rng.integers(size, size=(2, count))
    diagonal = rng.standard_normal(size) * (rng.random(size) < rng.choice([0.1, 0.6, 1]))
    return rows, columns, rng.standard_normal(count), diagonal


def dense(rows, columns, values, diagonal):
    matrix = np.zeros((diagonal.size,) * 2)
    np.add.at(matrix, (rows, columns), values * (rows != columns))
    return matrix + matrix.T + np.diag(diagonal)


@seeded
@given(SEEDS, SIZES, st.sampled_from([10.0, 1e3]), st.sampled_from([0, 100]))
def test_inertia_and_solution(seed, size, most_growth, spare):
    rng = np.random.default_rng(seed)
    rows, columns, values, diagonal = random_matrix(rng, size)
    ldl = Ldl(rows, columns, rng.permutation(size))
    for added in (0.0, 0.3):  # the second call reuses the analysis
        matrix = dense(rows, columns, values, diagonal + added)
        ldl.factor(values, diagonal + added, rng.uniform(0.5, 2, size), most_growth, spare)
        eigenvalues = np.linalg.eigvalsh(matrix)
        if abs(eigenvalues).min() > 1e-6:
            assert (ldl.factors.negatives, ldl.factors.zeros) == (
                np.count_nonzero(eigenvalues < 0),
                0,
            )
            x = rng.standard_normal(size)
            assert matrix @ ldl.solve(matrix @ x) == pytest.approx(matrix @ x, abs=1e-7)
            assert spare == 0 or ldl.factors.growth <= most_growth
        elif abs(eigenvalues).min() < 1e-15:
            assert ldl.factors.least_pivot < 1e-9


@seeded
@given(SEEDS, SIZES)
def test_wild_values_end_and_leave_no_trace(seed, size):
    rng = np.random.default_rng(seed)
    rows, columns, values, diagonal = random_matrix(rng, size)
    order, ones = rng.permutation(size), np.ones(size)
    used, fresh = Ldl(rows, columns, order), Ldl(rows, columns, order)
    wild = rng.choice([0, 0, 0, 1, -1, 1e-320, 1e300, np.inf, np.nan], 6)
    used.factor(rng.choice(wild, values.size), rng.choice(wild, size), ones, wild[0], seed % 3 - 1)
    assert used.factors.negatives + used.factors.zeros <= size == used.solve(ones).size
    for ldl in (used, fresh):
        ldl.factor(values, diagonal, ones, 100.0, 4)
    assert used.solve(ones).tolist() == fresh.solve(ones).tolist()


@pytest.mark.parametrize("count", [2_000, 40_000])
def test_wide_fronts(count):
    rng, size = np.random.default_rng(count), 300
    rows, columns = rng.integers(size, size=(2, count))
    values, diagonal = rng.standard_normal(count), rng.integers(-1, 2, size) * 5.0
    matrix, ldl = dense(rows, columns, values, diagonal), Ldl(rows, columns, np.arange(size))
    ldl.factor(values * 1e300, diagonal, np.full(size, 1e3), 10.0, 100)  # overflows in silence
    ldl.factor(values, diagonal, np.ones(size), 10.0, 100)
    assert ldl.factors.negatives == np.count_nonzero(np.linalg.eigvalsh(matrix) < 0)
    assert matrix @ ldl.solve(diagonal) == pytest.approx(diagonal, abs=1e-8)


@pytest.mark.parametrize("diagonal", [0.0, 1e-12])
def test_delays_cannot_make_a_front_dense(diagonal):
    """Every variable would like to wait for the one row that they share."""
    n = 20_000
    ldl = Ldl(np.full(n, n), np.arange(n), np.arange(n + 1))
    ldl.factor(np.ones(n), np.append(np.full(n, diagonal), 0), np.ones(n + 1), 1e3, 16)
    assert ldl.factors.entries < 50 * n
    assert (ldl.factors.negatives, ldl.factors.zeros) == (1, 0 if diagonal else n - 1)


def test_bad_arguments_are_refused():
    for rows, order in [([2], [0, 1]), ([1], [0, 0]), ([1], [0, 2]), ([1, 1], [0, 1])]:
        with pytest.raises((IndexError, ValueError)):
            Ldl(rows, [0], order)
    ldl, two = Ldl([1], [0], [0, 1]), np.ones(2)
    with pytest.raises(RuntimeError, match="no factors"):
        ldl.solve(two)
    with pytest.raises(ValueError, match="Expected 2 entries"):
        ldl.factor(two, np.ones(1), two, 10.0, 0)


def test_an_empty_matrix():
    ldl, none = Ldl([], [], []), np.zeros(0)
    ldl.factor(none, none, none, 10.0, 0)
    assert ldl.solve(none).size == ldl.factors.negatives == 0


def test_a_link_that_has_decayed_to_almost_nothing_pairs_no_columns():
    """Both first pivots are poor, and the determinant of their block overflows."""
    rows, columns, values = np.array([0, 0, 1]), np.array([1, 2, 2]), np.array([1e-300, 1.0, 1.0])
    diagonal, rhs = np.array([1e-3, 1e-3, 1.0]), np.array([1.0, 2.0, 3.0])
    matrix = dense(rows, columns, values, diagonal)
    for last in range(3, 40, 12):  # a longer border keeps the third column out of the first front
        ring = np.arange(3, last)
        order, ones = np.arange(last), np.ones(ring.size)
        ldl = Ldl(np.r_[rows, 0 * ring + 2], np.r_[columns, ring], order)
        ldl.factor(np.r_[values, 0 * ones], np.r_[diagonal, ones], np.ones(last), 1e4, 16)
        assert matrix @ ldl.solve(np.r_[rhs, ones])[:3] == pytest.approx(rhs)


@pytest.mark.parametrize("blocks", [1, 3, 40])
def test_a_square_system_keeps_its_blocks_of_zeros(blocks):
    """[0 J'; J 0] with a bidiagonal J needs no more entries than LU does, and many are apart."""
    size = 10 * blocks
    chain = np.flatnonzero(np.arange(size) % 10)
    rows, columns = size + np.r_[np.arange(size), chain], np.r_[np.arange(size), chain - 1]
    values, zeros = np.r_[np.full(size, 2.0), np.ones(chain.size)], np.zeros(2 * size)
    ldl = Ldl(rows, columns, np.arange(2 * size).reshape(2, -1).T.ravel())
    ldl.factor(values, zeros, zeros + 1, 1e4, 16)
    assert (ldl.factors.negatives, ldl.factors.entries) == (size, chain.size)
    rhs = np.arange(2.0 * size)
    assert dense(rows, columns, values, zeros) @ ldl.solve(rhs) == pytest.approx(rhs)


@seeded
@given(SEEDS, st.sampled_from([-1.0, 0.3, 3.0]), st.sampled_from([0.0, 0.5]))
def test_it_stops_early_only_if_the_inertia_is_wrong(seed, curvature, kappa):
    """Each of 80 rows joins three neighbours among 120 variables."""
    rng, n, m = np.random.default_rng(seed), 120, 80
    rows = n + np.repeat(np.arange(m), 3)
    columns = np.repeat(np.sort(rng.choice(n - 2, m, replace=False)), 3) + np.tile([0, 1, 2], m)
    values = rng.uniform(1, 2, rows.size)
    diagonal = np.r_[curvature + rng.uniform(-0.4, 0.4, n), np.full(m, -kappa)]
    ldl = Ldl(rows, columns, np.argsort(np.r_[np.arange(n), columns[::3] + 1.5]), n)
    ldl.factor(values, diagonal, np.ones(n + m), 1e4, 16, True)
    eigenvalues = np.linalg.eigvalsh(dense(rows, columns, values, diagonal))
    assert (ldl.factors.negatives == m) == (np.count_nonzero(eigenvalues < 0) == m)
    if curvature < 0:
        with pytest.raises(RuntimeError, match="no factors"):
            ldl.solve(diagonal)
