"""The KKT matrix's products, scaling and residuals against their dense formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag.kernels.saddle import SaddleMatrix
from meritlag.kernels.sparse import Pattern


def in_turn(rows, columns, size):
    return np.arange(size)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(0, 8))
def test_each_operation_matches_the_dense_matrix(seed, n, m):
    rng, size = np.random.default_rng(seed), n + m
    lower = rng.standard_normal((size, size)) * 10.0 ** rng.integers(-9, 9, (size, size))
    lower = np.tril(lower * (rng.random((size, size)) < 0.5) * (np.arange(size) < n))
    hessian, jacobian = lower[:n].nonzero(), lower[n:].nonzero()
    matrix = SaddleMatrix(Pattern(*hessian, (n, n)), Pattern(*jacobian, (m, n)), in_turn, 0.01)
    matrix.load(lower[:n][hessian], lower[n:][jacobian])
    dense, (added, x, rhs) = lower + np.tril(lower, -1).T, rng.standard_normal((3, size))
    assert matrix.times(x) == pytest.approx(dense @ x)

    assert matrix.shift(added)
    dense += np.diag(added)
    scale = matrix.scale
    scaled = abs(scale[:, None] * dense * scale)
    assert np.all(np.frexp(scale)[0] == 0.5)
    assert scaled.max() < 4
    assert np.all(scaled[n:].max(axis=1) >= 1)
    gain = matrix.weighted_scale(8.0) / scale
    assert np.all((gain >= 1) & (gain <= np.repeat([1, 8], [n, m])))

    across = abs(dense - np.diag(dense.diagonal())) @ abs(x)
    terms = abs(dense) @ abs(x) + abs(rhs) + 0.01 * max(across * scale) / scale
    error = matrix.backward_error(x, rhs)
    assert matrix.residual() == pytest.approx(rhs - dense @ x)
    assert error == pytest.approx(max(abs(rhs - dense @ x) / terms))


def test_short_vectors_are_refused():
    matrix, one = (
        SaddleMatrix(Pattern([0], [1], (2, 2)), Pattern([0], [0], (1, 2)), in_turn, 0.0),
        np.ones(1),
    )
    for call in (matrix.times, matrix.shift, lambda v: matrix.backward_error(v, v)):
        with pytest.raises(ValueError, match="Expected 3 entries"):
            call(one)
    with pytest.raises(RuntimeError, match="no factors"):
        matrix.solve(np.ones(3), 0.0)
    for call in (lambda v: matrix.solve(v, 0.0), lambda v: matrix.solve_both(np.ones(3), v)):
        with pytest.raises(ValueError, match="Expected 3 entries"):
            call(one)
    with pytest.raises(ValueError, match="Expected 1 entries"):
        matrix.load(one, one[:0])
    with pytest.raises(IndexError):
        SaddleMatrix(Pattern([2], [2], (3, 3)), Pattern([0], [0], (1, 2)), in_turn, 0.0)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 50), st.sampled_from([1.0, 8.0]))
def test_solves_match_the_dense_matrix(seed, m, weight):
    rng, n = np.random.default_rng(seed), m + 3
    jacobian = np.eye(m, n) + rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.1)
    added, none = np.r_[10 ** rng.uniform(-3, 3, n), np.zeros(m)], Pattern([], [], (n, n))
    matrix = SaddleMatrix(none, Pattern(*jacobian.nonzero(), (m, n)), in_turn, 1e-8)
    matrix.load([], jacobian[jacobian.nonzero()])
    matrix.shift(added)
    assert matrix.factor((1e4, 16, weight)) == m
    factors = matrix.ldl.factors
    assert matrix.clearance == factors.least_pivot / (max(1, factors.growth) * weight**2)

    dense = np.diag(added)
    dense[n:, :n], dense[:n, n:] = jacobian, jacobian.T
    first, second = rng.normal(size=(2, n + m))
    both = matrix.solve_both(first, second)
    rough = matrix.error
    assert rough == matrix.backward_error(both[0], first)
    assert np.array_equal(both, [matrix.ldl.solve(first), matrix.ldl.solve(second)])
    refined = matrix.solve(first, 0.0)
    assert matrix.backward_error(refined, first) == matrix.error <= min(rough, 1e-14)
    assert refined == pytest.approx(np.linalg.solve(dense, first), rel=1e-5, abs=1e-7)
