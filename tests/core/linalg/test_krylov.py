"""MINRES with a true residual, and sizes from products."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag.linalg.krylov import Minres
from meritlag.linalg.magnitudes import absolute_times, row_lengths

seeded = given(seed=st.integers(0, 2**32))


@settings(derandomize=True, deadline=None, max_examples=15)
@seeded
def test_the_residual_is_as_asked_in_any_units(seed):
    rng = np.random.default_rng(seed)
    basis, units = np.linalg.qr(rng.standard_normal((30, 30)))[0], 10.0 ** rng.uniform(-4, 4, 30)
    core = basis * (rng.choice([-1, 1], 30) * rng.uniform(0.01, 1, 30)) @ basis.T
    matrix, rhs = core * np.outer(units, units), units * rng.standard_normal(30) * 1e-9
    solver = Minres(matrix.dot, lambda v: v / units**2, lambda: None)
    for accuracy in (1e-2, 1e-9):
        solution, left = solver.solve(rhs, accuracy, 500)
        share = np.linalg.norm((rhs - matrix @ solution) / units) / np.linalg.norm(rhs / units)
        assert left == pytest.approx(share, rel=1e-3) and left <= accuracy


def test_guesses_that_span_the_solution_need_no_step():
    diagonal, parts = np.linspace(-3, 5, 40), np.random.default_rng(0).standard_normal((2, 40))
    wanted = 2 * parts[0] - 3 * parts[1]
    solver = Minres(diagonal.__mul__, np.copy, lambda: None)
    np.testing.assert_allclose(solver.solve(diagonal * wanted, 1e-9, 0, list(parts))[0], wanted)


@settings(derandomize=True, deadline=None, max_examples=15)
@seeded
def test_sizes_from_products(seed):
    rng = np.random.default_rng(seed)
    matrix, v = rng.standard_normal((8, 5)), rng.uniform(0, 3, 5)
    assert np.all(absolute_times(matrix.dot, v) <= abs(matrix) @ v)
    np.testing.assert_allclose(row_lengths(matrix[0].__mul__, v), abs(matrix[0]) * v)
