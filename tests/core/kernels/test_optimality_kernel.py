"""The measures of the test for success against their formulas."""

import numpy as np
import pytest
from kernel_cases import (
    check_refusals,
    dense,
    for_random_sizes,
    most,
    only,
    random_model,
    random_point,
    same,
)

from meritlag.kernels.optimality import Terms
from meritlag.kernels.sparse import Pattern

# Large enough to show in each measure.
ROUNDING = 0.01


def random_arguments(seed, n, m):
    rng = np.random.default_rng(seed)
    model = random_model(rng, n, m)
    point, y = random_point(rng, model), rng.normal(size=n + m) * (rng.random(n + m) < 0.8)
    point.gradient *= rng.random(n) < 0.8
    change = (rng.random(m), rng.random(n), rng.random(point.jacobian.size)) if seed % 2 else None
    return model, point, point.g + 0.1, y, rng.uniform(0.2, 4, n + m), change, (ROUNDING, 2.0)


@for_random_sizes
def test_the_three_kinds_of_residual(seed, n, m):
    model, point, g, y, size, change, _ = arguments = random_arguments(seed, n, m)
    found, pattern, scale = Terms(*arguments), model.jacobian, model.scale
    by_g, by_f, by_slopes = change or (0, np.zeros(n), np.zeros(pattern.count))
    slopes, value = dense(pattern, abs(point.jacobian)), np.r_[point.x, g]
    terms = abs(value) + np.r_[np.zeros(n), slopes @ abs(point.x)]
    moves = np.maximum(size[:n], abs(point.x))
    reach = np.r_[moves, slopes @ moves + terms[n:] + by_g]
    worth, users_size = (abs(point.gradient) + by_f) * moves, np.maximum(abs(value), scale)
    same(found.least_worth, np.min(worth[worth > 0], initial=np.inf))
    same(found.most_worth, most(worth))
    same(found.force, max(most(abs(point.gradient) * scale[:n]), np.mean(abs(y) * scale)))

    nearest = np.clip(value, model.lower, model.upper)
    noise = ROUNDING * np.minimum(terms, 2 * size)
    excess = abs(value - nearest) - noise
    expected = [most(excess / by) for by in (scale, users_size, terms + 0.1 * reach)]
    same(found.violations(0.1), expected)

    dual = abs(point.gradient + y[:n] + y[n:] @ dense(pattern, point.jacobian))
    forces = abs(point.gradient) + abs(y[:n]) + abs(y[n:]) @ slopes
    forces, surplus = np.minimum(forces, 6 / moves), np.maximum(forces - 6 / moves, 0)
    drift = by_f + abs(y[n:]) @ dense(pattern, by_slopes)
    left = dual - ROUNDING * (forces - surplus + 3 * drift)
    share = 1 / (forces + np.clip(drift * moves, 0.5, 4) / moves)
    expected = [most(dual * scale[:n]), most(left * scale[:n]), most(left * share)]
    same(found.stationarity(0.5, 4.0, 6.0, 3.0), expected)

    loose = 0.9 * y
    share = np.r_[share, np.zeros(m)]
    np.maximum.at(share, n + pattern.rows, abs(point.jacobian) * share[pattern.columns])
    gap = np.where(y > 0, model.upper - nearest, nearest - model.lower) - noise
    strength = abs(loose) * (model.lower < model.upper)
    relative = np.minimum(1, gap / users_size) / np.maximum(0.7, strength * scale / 2)
    expected = [
        most(strength * np.minimum(gap, users_size)),
        most(strength * scale * relative),
        most(strength * share * np.minimum(1, gap / reach)),
    ]
    same(found.complementarity(loose, 0.7, 2.0), expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_an_undefined_multiplier_is_never_stationary(bad):
    arguments = random_arguments(1, 4, 3)
    arguments[3][0] = bad
    assert Terms(*arguments).stationarity(1.0, 1.0, 1.0, 0.0) == (np.inf,) * 3


def test_unfit_arrays_are_refused():
    model, point, *others = random_arguments(1, 4, 3)
    check_refusals(Terms, model, only(point, "x gradient jacobian"), *others)
    check_refusals(Terms(model, point, *others).complementarity, np.ones(7), 1.0, 1.0)
    for model.jacobian in (None, Pattern([4], [3], (5, 4)), Pattern.__new__(Pattern)):
        with pytest.raises((TypeError, ValueError)):
            Terms(model, point, *others)
