"""One contract for every factorisation, and the solvers built on them, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from meritlag.linalg.factorizations import DenseLdl, PivotedLdl, StaticLdl
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.linalg.lanczos import negative_curvature, probe
from meritlag.linalg.projected_cg import projected_cg
from meritlag.linalg.sparse import Pattern, SymmetricPattern

seeded = settings(derandomize=True, max_examples=25, deadline=None)
SEEDS = st.integers(0, 10**6)


def random_blocks(rng, n, m):
    """Return a sparse indefinite H, and a J of full rank."""
    hessian = np.triu(rng.standard_normal((n, n)) * (rng.random((n, n)) < 3 / n), 1)
    hessian += hessian.T + np.diag(rng.uniform(-1, 3, n))
    return hessian, rng.standard_normal((m, n)) * (rng.random((m, n)) < 2 / n) + 3 * np.eye(m, n)


def whole(hessian, jacobian, diagonal):
    zeros = np.zeros((len(jacobian),) * 2)
    return np.block([[hessian, jacobian.T], [jacobian, zeros]]) + np.diag(diagonal)


def loaded(hessian, jacobian):
    upper, entries = np.triu(hessian).nonzero(), jacobian.nonzero()
    matrix = KktMatrix(Pattern(*upper, hessian.shape), Pattern(*entries, jacobian.shape))
    matrix.load(hessian[upper], jacobian[entries])
    return matrix


@pytest.mark.parametrize("kind", [DenseLdl, StaticLdl, PivotedLdl])
@seeded
@given(SEEDS, st.integers(2, 12))
def test_inertia_and_solution_of_each_factorisation(kind, seed, n):
    rng, m = np.random.default_rng(seed), n // 2
    matrix = whole(*random_blocks(rng, n, m), np.repeat([0, -0.1], [n, m]))
    entries = np.tril(matrix, -1).nonzero()
    pattern = SymmetricPattern(*entries, n + m)
    values, factors = np.zeros(pattern.count), kind(pattern)
    values[pattern.slots] = matrix[entries]
    for shift in (0.0, 5.0):  # the second call reuses the analysis
        shifted, rhs = matrix + shift * np.eye(n + m), rng.standard_normal(n + m)
        negatives = factors.factor(values, shifted.diagonal().copy())
        assert negatives == np.count_nonzero(np.linalg.eigvalsh(shifted) < 0)
        assert shifted @ factors.solve(rhs) == pytest.approx(rhs, abs=1e-7)


@pytest.mark.parametrize("kind", [DenseLdl, StaticLdl, PivotedLdl])
def test_a_singular_matrix_has_no_inertia(kind):
    pattern = SymmetricPattern(np.array([0]), np.array([1]), 2)
    assert kind(pattern).factor(np.array([0.0, 1.0, 0.0]), np.ones(2)) is None


@pytest.mark.parametrize("n", [10, 150], ids=["dense", "sparse"])
@seeded
@given(SEEDS)
def test_the_first_shift_with_the_right_inertia_makes_the_reduced_hessian_definite(n, seed):
    rng, m = np.random.default_rng(seed), n // 3
    hessian, jacobian = random_blocks(rng, n, m)
    matrix, basis = loaded(hessian, jacobian), null_space(jacobian)
    least = np.linalg.eigvalsh(basis.T @ hessian @ basis)[0]
    for shift in InertiaCorrection().shifts():
        diagonal = np.repeat([shift, -1e-8], [n, m])
        assert matrix.factor(diagonal) == (least + shift > 0)
        if least + shift > 0:
            break
    rhs = rng.standard_normal(n + m)
    assert whole(hessian, jacobian, diagonal) @ matrix.solve(rhs) == pytest.approx(rhs, abs=1e-4)


@seeded
@given(SEEDS)
def test_negative_curvature_lies_in_the_null_space(seed):
    rng, n, m = np.random.default_rng(seed), 30, 8
    hessian, jacobian = random_blocks(rng, n, m)
    hessian -= np.eye(n)
    basis = null_space(jacobian)
    least = np.linalg.eigvalsh(basis.T @ hessian @ basis)[0]
    inverse = np.linalg.inv(whole(hessian, jacobian, np.repeat([-4 * least, 0], [n, m])))
    bend = negative_curvature(lambda v: np.split(inverse[:, :n] @ v, [n]), probe(n), -4 * least)
    assert jacobian @ bend.primal == pytest.approx(0, abs=1e-9)
    assert bend.curvature == pytest.approx(bend.primal @ hessian @ bend.primal)
    assert bend.curvature < least / 3


@seeded
@given(SEEDS, st.booleans())
def test_projected_cg_solves_or_finds_negative_curvature(seed, convex):
    rng, n, m = np.random.default_rng(seed), 20, 6
    hessian, jacobian = random_blocks(rng, n, m)
    matrix = whole(hessian, jacobian, np.repeat([10 if convex else -10, 0], [n, m]))
    projector, rhs = np.linalg.inv(whole(np.eye(n), jacobian, np.zeros(n + m))), rng.random(n + m)
    outcome = projected_cg(matrix.__matmul__, projector.__matmul__, rhs, n, 1e-8, 100)
    if convex:
        assert matrix @ outcome.solution == pytest.approx(rhs, abs=1e-6)
    else:
        direction = outcome.negative[:n]
        assert direction @ matrix[:n, :n] @ direction < 0
        assert jacobian @ direction == pytest.approx(0, abs=1e-9)
