"""Selecting and scaling against NumPy's indexing."""

from types import SimpleNamespace

import numpy as np
import pytest
from kernel_cases import check_refusals, for_random_sizes, random_model, same

from meritlag.kernels.scaling import NO_SLOPES, Entries, ScaledProblem, Selection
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
    entries, finite = Entries(kept, count + 3, pattern).scaled(values, left, right)
    same(entries, values[kept] * left[rows] * right[columns])
    assert finite


@pytest.mark.parametrize("bad", [np.nan, -np.inf, 1e200])
def test_only_a_kept_value_can_be_undefined(bad):
    one, pattern = np.ones(1), Pattern([0], [0], (1, 1))
    assert Selection([0], 2).scaled([bad, 1], one, 1.0) is None
    assert Selection([1], 2).scaled([bad, 1], one, 1.0).tolist() == [1]
    assert not Entries([0], 2, pattern).scaled([bad, 1], one, one)[1]
    assert Entries([1], 2, pattern).scaled([bad, 1], one, one)[1]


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
    check_refusals(Entries([2, 0], 3, pattern).scaled, three, two, two)
    with pytest.raises(ValueError, match="Expected 3 entries, but got 2"):
        selection.spread(two, two, two)
    with pytest.raises(ValueError, match="Expected 3 entries, but got 4"):
        selection.scaled(np.ones(4), two, 1.0)
    with pytest.raises(ValueError, match="Expected 2 entries, but got 1"):
        Entries([2, 0], 3, Pattern([0], [0], (2, 2)))
    with pytest.raises(TypeError, match="Pattern"):
        Entries([2, 0], 3, None)


@for_random_sizes
def test_the_problem_is_called_in_its_own_units(seed, n, m):
    rng, seen = np.random.default_rng(seed), []
    pattern = random_model(rng, n, m).jacobian
    x, unscale, gradient, curvatures = rng.uniform(0.5, 2, (4, n))
    (g, row_scale, lam), slopes = rng.uniform(0.5, 2, (3, m)), rng.normal(size=pattern.count)
    scaled = ScaledProblem()
    scaled.problem = SimpleNamespace(
        evaluate=lambda at: seen.append(at) or (2.0, g, np.r_[9, gradient], slopes),
        values=lambda at: (2.0, g),
        hessian=lambda *at: seen.append(at) or curvatures,
    )
    scaled.reduction = SimpleNamespace(
        variable_selection=Selection(1 + np.arange(n), n + 1),
        row_selection=Selection(np.arange(m), m),
        jacobian_selection=Entries(np.arange(pattern.count), pattern.count, pattern),
        hessian_selection=Entries(np.arange(n), n, Pattern(np.arange(n), np.arange(n), (n, n))),
        sparsity=SimpleNamespace(check_values=len),
    )
    scaled.objective_scale, scaled.row_scale, scaled._unscale = 3.0, row_scale, unscale
    scaled._user_x = np.full(n + 1, 7.0)

    point, trial = scaled.evaluate(x), scaled.trial(x)
    same(np.r_[point.f, point.g, point.gradient], np.r_[6, g * row_scale, 3 * gradient * unscale])
    same(point.jacobian, slopes * row_scale[pattern.rows] * unscale[pattern.columns])
    same(np.r_[trial.f, trial.g], np.r_[point.f, point.g])
    assert trial.gradient is NO_SLOPES and point.replaced(f=1.0).g is point.g
    same(scaled.hessian(x, 0.5, lam)[0], curvatures * unscale**2)
    same(
        np.r_[seen[0], np.hstack(seen[1])],
        np.r_[7, x * unscale, 7, x * unscale, 1.5, lam * row_scale],
    )
    unbound = ScaledProblem()
    unbound.reduction = SimpleNamespace(**vars(scaled.reduction) | {"row_selection": None})
    with pytest.raises(TypeError, match="lacks a selection"):
        unbound.evaluate(x)
