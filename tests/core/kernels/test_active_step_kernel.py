"""The vector work of a step on an active set against its formulas."""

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

from meritlag.kernels import active_step as kernel

PIN = 8.0


def random_pair(seed, n, m):
    """Return a generator, the limits, a pair, and sides that are held only at finite limits."""
    rng = np.random.default_rng(seed)
    model = random_model(rng, n, m)
    state = kernel.PairResiduals(model, random_point(rng, model), rng.normal(size=n + m))
    sides = rng.choice([-1.0, 0, 1], n + m)
    sides[np.isinf(np.where(sides > 0, model.upper, model.lower))] = 0
    sides[model.lower == model.upper] = 1
    return rng, model, state, sides


@for_random_sizes
def test_residuals_of_a_pair(seed, n, m):
    _, model, state, _ = random_pair(seed, n, m)
    point, y, limits = state.point, state.y, (model.lower, model.upper)
    c = np.r_[point.x, point.g]
    pull = point.gradient + y[n:] @ dense(model.jacobian, point.jacobian)
    violation, dual = c - np.clip(c, *limits), pull + y[:n]
    same(np.r_[state.c, state.violation, state.pull, state.dual], np.r_[c, violation, pull, dual])
    same((state.inf_pr, state.inf_du), (most(abs(violation)), most(abs(dual))))
    same(state.error, most(abs(np.r_[dual, c - np.clip(c + y, *limits)])))


def test_a_multiplier_that_is_nan_gives_an_infinite_error():
    _, model, state, _ = random_pair(0, 4, 3)
    assert kernel.PairResiduals(model, state.point, np.r_[np.nan, state.y[1:]]).error == np.inf


@for_random_sizes
def test_estimate_of_the_active_set(seed, n, m):
    _, model, state, _ = random_pair(seed, n, m)
    shifted, near = state.c + 0.5 * state.y, 0.2 * np.maximum(1, abs(state.c))
    above = (shifted + near > model.upper) | (model.lower == model.upper)
    expected = np.select([above, shifted - near < model.lower], [1, -1])
    same(kernel.estimated_sides(model, state, 0.5, 0.2), expected)


@for_random_sizes
def test_the_pinned_system(seed, n, m):
    _, model, state, sides = random_pair(seed, n, m)
    diagonal = np.r_[np.where(sides[:n], PIN, 0.3), np.where(sides[n:], -0.1, -PIN)]
    same(kernel.pinned_diagonal(sides, n, 0.3, 0.1, PIN), diagonal)
    miss = np.select([sides > 0, sides < 0], [model.upper, model.lower], state.c) - state.c
    known = np.r_[miss[:n], np.where(sides, 0, -state.y)[n:]]
    right_side, moves = kernel.pinned_right_side(model, state, sides)
    same(right_side, np.r_[-state.pull, miss[n:]])
    assert (moves is None) == (not known.any())
    same(np.zeros(n + m) if moves is None else moves, known)


@for_random_sizes
def test_the_step_and_the_next_active_set(seed, n, m):
    rng, model, state, sides = random_pair(seed, n, m)
    lower, upper, solution, reach, weak = model.lower, model.upper, rng.normal(size=n + m), 0.4, 0.8
    free = state.c + np.r_[solution[:n], PIN * solution[n:]]
    value = np.select([sides > 0, sides < 0], [upper, lower], free)
    force = np.r_[PIN * solution[:n], (state.y + solution)[n:]] * (sides != 0)
    wrong = -sides * force * (lower < upper)
    crossed = np.select([value > upper + reach, value < lower - reach], [1, -1])
    revised = np.where(sides, sides * (wrong <= weak), crossed)
    x, y, next_sides, changes = kernel.stepped(model, state, sides, solution, PIN, reach, weak)
    same(x, np.clip(value, lower, upper)[:n])
    same(y, np.where((wrong > 0) & (wrong <= weak), 0, force))
    same(next_sides, revised)
    assert changes == np.count_nonzero(revised != sides)


@for_random_sizes
def test_strongly_active_limits_and_their_curvature(seed, n, m):
    rng, model, state, sides = random_pair(seed, n, m)
    model.sizes = rng.uniform(0.1, 2, n + m)
    counts = abs(state.y) * np.maximum(abs(state.c), model.sizes) > 1.5
    strong = sides * (counts | (model.lower == model.upper))
    same(kernel.strong_sides(model, state, sides, 1.5), (strong, state.y * abs(strong)))
    sizes = model.sizes[:n]
    same(kernel.inverse_squares(sizes, 3.0, n + m), np.r_[3 / sizes**2, np.zeros(m)])
    check_refusals(kernel.inverse_squares, sizes, 1.0, n, sizing=[sizes])
    limits, pair = only(model, "lower upper sizes"), only(state, "c y")
    check_refusals(kernel.strong_sides, limits, pair, sides, 1.0, sizing=[sides])


@for_random_sizes
def test_measures_of_a_step(seed, n, m):
    rng = np.random.default_rng(seed)
    (a, b), sizes = rng.normal(size=(2, n)), rng.uniform(0.1, 2, n + m)
    same(kernel.largest_change(a, b, m), most((abs(b - a) / (1 + abs(b)))[m:]))
    same(kernel.largest_change(a, b, -m), kernel.largest_change(a, b, 0))
    same(kernel.largest_ratio(a, sizes), most(abs(a) / sizes[:n]))


def test_unfit_arrays_are_refused():
    _, model, state, sides = random_pair(0, 4, 3)
    model, point = only(model, "jacobian lower upper"), state.point
    x, v = point.x, np.ones(7)
    check_refusals(kernel.PairResiduals, model, point, v)
    check_refusals(kernel.estimated_sides, model, only(state, "c y"), 1.0, 0.0, sizing=[state.c])
    check_refusals(kernel.pinned_diagonal, sides, 9, 0.0, 0.0, PIN, sizing=[sides])
    state, sizing = only(state, "c y pull"), [sides, state.pull]
    check_refusals(kernel.pinned_right_side, model, state, sides, sizing=sizing)
    check_refusals(kernel.stepped, model, state, sides, v, PIN, 0.0, 0.0, sizing=sizing)
    with pytest.raises(ValueError, match="Expected 4 entries, but got 3"):
        kernel.stepped(model, state, sides[:3], v, PIN, 0.0, 0.0)
    check_refusals(kernel.largest_change, v[:4], x, 0, sizing=[x])
    check_refusals(kernel.largest_ratio, x, v[:4], sizing=[x])
