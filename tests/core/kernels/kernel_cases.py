"""Random data for the kernels of an iteration, and ways to spoil it."""

from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from meritlag.kernels.interior import Sides, find_sides, inside
from meritlag.kernels.sparse import Pattern


def for_random_sizes(test):
    """Run `test(seed, n, m)` on many small shapes, those without rows among them."""
    shapes = given(seed=st.integers(0, 10**6), n=st.integers(1, 9), m=st.integers(0, 7))
    return settings(derandomize=True, max_examples=40, deadline=None)(shapes(test))


def same(found, expected):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, rtol=1e-10, atol=1e-11)


def most(values):
    return np.max(values, initial=0.0)


def random_model(rng, n, m):
    """Return a pattern with repeated entries, and every kind of limit. No variable is fixed."""
    count = 2 * m + n * (m > 0)
    pattern = Pattern(rng.integers(max(m, 1), size=count), rng.integers(n, size=count), (m, n))
    centre, (below, above) = 3 * rng.normal(size=n + m), rng.choice([0.3, 2, np.inf], (2, n + m))
    equality = (rng.random(n + m) < 0.3) & (np.arange(n + m) >= n)
    lower, upper = np.where(equality, centre, [centre - below, centre + above])
    scale = np.exp2(rng.integers(-4, 5, n + m))
    return SimpleNamespace(n=n, m=m, jacobian=pattern, lower=lower, upper=upper, scale=scale)


def random_point(rng, model):
    x, g, gradient = (3 * rng.normal(size=size) for size in (model.n, model.m, model.n))
    slopes = rng.normal(size=model.jacobian.count)
    return SimpleNamespace(x=x, f=rng.normal(), g=g, gradient=gradient, jacobian=slopes)


def dense(pattern, values):
    matrix = np.zeros(pattern.shape)
    np.add.at(matrix, (pattern.rows, pattern.columns), values)
    return matrix


def _spoilt(value):
    """Yield copies in which one array, at any depth, is short, empty, or no array of numbers."""
    if isinstance(value, np.ndarray):
        yield from (value[:-1].copy(), value[:0].copy(), np.full(value.size, "a"), None)
    elif isinstance(value, SimpleNamespace):
        for name, field in vars(value).items():
            yield from (SimpleNamespace(**vars(value) | {name: bad}) for bad in _spoilt(field))
    elif isinstance(value, tuple):
        for k, entry in enumerate(value):
            yield from ((*value[:k], bad, *value[k + 1 :]) for bad in _spoilt(entry))


def only(source, names):
    return SimpleNamespace(**{name: getattr(source, name) for name in names.split()})


def check_refusals(function, *arguments, sizing=()):
    """Require an error for each spoilt array.

    The `sizing` arrays tell the kernel its sizes, so a shorter one only must not crash.
    """
    function(*arguments)
    spoilt = list(_spoilt(arguments))
    assert spoilt
    for bad in spoilt:
        kept = {id(array) for array in _arrays(bad)}
        if all(id(array) in kept for array in sizing):
            with pytest.raises((TypeError, ValueError)):
                function(*bad)
        else:
            with suppress(TypeError, ValueError):
                function(*bad)


def _arrays(value):
    if isinstance(value, SimpleNamespace | tuple):
        for part in value if isinstance(value, tuple) else vars(value).values():
            yield from _arrays(part)
    else:
        yield value


def random_iterate(rng, n, m):
    """Return the arguments of `Residuals`: an interior, a point, w within its limits, λ and z."""
    model = random_model(rng, n, m)
    lower, upper, point = model.lower, model.upper, random_point(rng, model)
    index, sign, limit, lonely, moves = find_sides(lower, upper)
    interior = SimpleNamespace(
        n=n, size=n + m, jacobian=model.jacobian, lower=lower, upper=upper, index=index, sign=sign,
        limit=limit, moves=moves, damping=0.1 * lonely, sides=Sides(index, n, m),
        weight=float(rng.integers(2)), force_unit=rng.uniform(0.1, 2),
    )  # fmt: skip
    w = inside(3 * rng.normal(size=n + m), lower, upper, 0.1, 0.2)
    point.x = w[:n].copy()
    return interior, point, w, rng.normal(size=m), rng.uniform(0.1, 3, index.size)
