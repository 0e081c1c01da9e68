"""Inertia, singularity and row-wise accuracy on the matrices that exact Newton steps make."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.linalg.sparse import Pattern

seeded = settings(derandomize=True, max_examples=60, deadline=None)
SEEDS, SIZES = st.integers(0, 10**6), st.sampled_from([4, 10, 60])


def random_jacobian(rng, m, n):
    """Return a sparse matrix whose first m columns are well conditioned."""
    sparse = rng.uniform(-1, 1, (m, n)) * (rng.random((m, n)) < 2 / n)
    return sparse + np.eye(m, n) * (1 + abs(sparse).sum(axis=1))[:, None]


def loaded(hessian, jacobian):
    upper, entries = np.triu(hessian).nonzero(), jacobian.nonzero()
    matrix = KktMatrix(Pattern(*upper, hessian.shape), Pattern(*entries, jacobian.shape))
    matrix.load(hessian[upper], jacobian[entries])
    return matrix


def whole(hessian, jacobian, diagonal):
    zeros = np.zeros((len(jacobian),) * 2)
    return np.block([[hessian, jacobian.T], [jacobian, zeros]]) + np.diag(diagonal)


def check_each_row(matrix, dense, rhs):
    x = matrix.solve(rhs)
    assert np.all(abs(dense @ x - rhs) <= 1e-8 * (abs(dense) @ abs(x) + abs(rhs)))


@seeded
@given(SEEDS, SIZES, st.sampled_from([0, 6]))
def test_the_verdict_is_that_of_the_reduced_hessian_in_any_units(seed, n, decades):
    rng, m = np.random.default_rng(seed), n // 2
    hessian = np.triu(rng.standard_normal((n, n)) * (rng.random((n, n)) < 2 / n))
    hessian, jacobian = hessian + hessian.T, random_jacobian(rng, m, n)
    basis = null_space(jacobian)
    least = np.linalg.eigvalsh(basis.T @ hessian @ basis)[0]
    u, v = (10 ** rng.uniform(-decades, decades, size) for size in (n, m))
    hessian, jacobian = u[:, None] * hessian * u, v[:, None] * jacobian * u
    matrix = loaded(hessian, jacobian)
    assert not matrix.factor(np.append((-least - 1e-3) * u * u, np.zeros(m)))
    assert not matrix.singular
    diagonal = np.append((1e-3 - least) * u * u, np.zeros(m))
    assert matrix.factor(diagonal)
    x = rng.standard_normal(n + m) * np.append(u, v)
    check_each_row(matrix, whole(hessian, jacobian, diagonal), x)
    assert matrix.times(x) == pytest.approx(whole(hessian, jacobian, np.zeros(n + m)) @ x)


@seeded
@given(SEEDS, SIZES)
def test_a_linear_program_near_its_vertex(seed, n):
    """Basic variables have next to no stiffness, the others are all but pinned."""
    rng, m = np.random.default_rng(seed), n // 2
    hessian, jacobian = np.zeros((n, n)), random_jacobian(rng, m, n)
    diagonal = np.concatenate(
        (rng.choice([0, 1e-20, 1e-9], m), rng.choice([1e9, 1e20, 2.0**100], n - m), np.zeros(m))
    )
    matrix = loaded(hessian, jacobian)
    assert matrix.factor(diagonal)
    check_each_row(matrix, whole(hessian, jacobian, diagonal), rng.standard_normal(n + m))


@seeded
@given(SEEDS, SIZES, st.sampled_from([0.0, 1.0]))
def test_a_square_system_does_not_square_its_condition(seed, n, weight):
    rng = np.random.default_rng(seed)
    hessian, jacobian = np.zeros((n, n)), random_jacobian(rng, n, n)
    jacobian[0] = jacobian[1] + 1e-10 * jacobian[0]
    matrix, x = loaded(hessian, jacobian), rng.standard_normal(n)
    assert matrix.factor(np.repeat([weight, 0], n))
    solution = matrix.solve(np.append(weight * x, jacobian @ x), 1e-15)
    assert solution[:n] == pytest.approx(x, abs=1e-3)


@seeded
@given(SEEDS, SIZES)
def test_dependent_rows_are_singular_until_they_are_regularised(seed, n):
    rng, m = np.random.default_rng(seed), n // 2 + 1
    hessian, jacobian = np.diag(rng.uniform(0.1, 10, n)), random_jacobian(rng, m, n)
    jacobian[-1] = rng.standard_normal(2) @ jacobian[:2]
    matrix = loaded(hessian, jacobian)
    assert not matrix.factor(np.zeros(n + m))
    assert matrix.singular
    assert matrix.factor(np.repeat([0, -1e-8], [n, m]))
    assert not matrix.singular


def test_a_small_pivot_that_is_no_rounding_error_counts():
    """Along the row's null space the curvature is ±1e-20."""
    matrix = loaded(np.zeros((2, 2)), np.ones((1, 2)))
    assert matrix.factor(np.array([1e-20, 1e-20, 0]))
    assert matrix.solve(np.array([1.0, -1, 0])) == pytest.approx([1e20, -1e20, 0])
    assert not matrix.factor(np.array([-1e-20, -1e-20, 0]))
    assert not matrix.singular
    assert not matrix.factor(np.zeros(3))
    assert matrix.singular


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_finite_gets_no_answer(bad):
    matrix, good = loaded(np.eye(2), np.ones((1, 2))), np.zeros(3)
    assert matrix.solve(good) is None
    assert not matrix.factor(np.array([bad, 0, 0]))
    assert matrix.solve(good) is None
    assert matrix.factor(good)
    assert matrix.solve(np.array([bad, 0, 0])) is None
    matrix.load(np.ones(2), np.array([1, bad]))
    assert not matrix.factor(good)


def test_a_reset_matrix_answers_as_a_new_one():
    rng, n = np.random.default_rng(0), 30
    jacobian, rhs = random_jacobian(rng, n, n), rng.standard_normal(2 * n)
    poor = jacobian.copy()
    poor[0], poor[1] = poor[0] + poor[1], poor[0] + (1 + 1e-11) * poor[1]
    entries = poor.nonzero()
    used = loaded(np.eye(n), poor)
    assert used.factor(np.zeros(2 * n))
    used.reset()
    answers = []
    for matrix in (used, pickle.loads(pickle.dumps(used))):
        matrix.load(np.ones(n), jacobian[entries])
        assert matrix.factor(np.zeros(2 * n))
        answers.append(matrix.solve(rhs).tolist())
    assert answers[0] == answers[1]
