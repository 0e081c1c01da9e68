"""The KKT matrix, and the solvers built on it, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.linalg.lanczos import negative_curvature, probe
from meritlag.linalg.projected_cg import projected_cg
from meritlag.linalg.sparse import Pattern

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
