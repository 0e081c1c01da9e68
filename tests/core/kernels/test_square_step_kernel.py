"""The vector work of a step on a square system against its formulas."""

import numpy as np
from kernel_cases import check_refusals, for_random_sizes, most, only, random_model, same

from meritlag.kernels import square_step as kernel


def random_step(seed, n, m):
    rng = np.random.default_rng(seed)
    model = only(random_model(rng, n, m), "lower upper")
    x = np.clip(3 * rng.normal(size=n), model.lower[:n] + 0.1, model.upper[:n] - 0.1)
    return model, x, 3 * rng.normal(size=n + m), rng.uniform(0.1, 2, n)


@for_random_sizes
def test_the_system(seed, n, m):
    model, _, d, sizes = random_step(seed, n, m)
    equality, g = (model.lower == model.upper)[n:], d[n:]
    misses = np.where(equality, model.lower[n:] - g, 0)
    same(kernel.equality_misses(model, g), np.r_[np.zeros(n), misses])
    same(kernel.square_diagonal(model, sizes, 0.3, 8.0), np.r_[0.3 / sizes**2, -8.0 * ~equality])


@for_random_sizes
def test_a_step_is_measured_and_reflected_at_the_bounds(seed, n, m):
    model, x, d, sizes = random_step(seed, n, m)
    limits, whole, moved = (model.lower[:n], model.upper[:n]), x + d[:n], x + 0.5 * d[:n]
    same(kernel.overshoot(model, x, d, sizes), most(abs(whole - np.clip(whole, *limits)) / sizes))
    same(kernel.weighted_squares(d, x, sizes), np.sum((d[:n] / np.maximum(abs(x), sizes)) ** 2))
    bound = np.clip(moved, *limits)
    back = np.minimum(abs(bound - moved), 0.3 * abs(x - bound))
    same(kernel.kept_within(model, x, d, 0.5, 0.3), bound + np.sign(bound - moved) * back)


def test_unfit_arrays_are_refused():
    model, x, d, sizes = random_step(0, 4, 0)
    check_refusals(kernel.equality_misses, model, x, sizing=[x])
    check_refusals(kernel.square_diagonal, model, sizes, 1.0, 1.0, sizing=[sizes])
    check_refusals(kernel.overshoot, model, x, d, sizes, sizing=[x])
    check_refusals(kernel.kept_within, model, x, d, 1.0, 0.1, sizing=[x])
    check_refusals(kernel.weighted_squares, d, x, sizes, sizing=[x])
