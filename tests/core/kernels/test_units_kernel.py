"""The fit of the units against the same sweeps in NumPy."""

import numpy as np
import pytest
from kernel_cases import check_refusals, for_random_sizes, only, random_model, random_point

from meritlag.kernels.sparse import Pattern
from meritlag.kernels.units import UnitFit

TRUST = np.array([1.0, 0.3, 0.2, 0.5, 1e-2, 30.0, 1e-3])


def logarithm(sizes):
    """Interpolate log2 linearly between the powers of two."""
    mantissa, exponent = np.frexp(sizes)
    return exponent + 2 * mantissa - 2


class Formula:
    def __init__(self, model, point):
        n, m, pattern = model.n, model.m, model.jacobian
        self.n, self.nodes = n, n + m + 1
        heads = np.append(n + pattern.rows, np.full(n, n + m))
        tails = np.append(pattern.columns, np.arange(n))
        slopes = abs(np.append(point.jacobian, point.gradient))
        terms = slopes * abs(point.x)[tails]
        sums, in_row = self.total(heads, terms), heads < n + m
        shares = in_row * terms / np.where(terms > 0, sums[heads], 1)
        shares *= terms < (1 - TRUST[6]) * sums[heads]
        best = np.array([max(shares[tails == j]) for j in range(n)])
        counts = (slopes > 0) & ~(in_row & (terms < TRUST[6] * best[tails] * sums[heads]))
        self.heads, self.tails, self.slopes = (
            heads[counts],
            tails[counts],
            logarithm(slopes[counts]),
        )
        least = TRUST[4] * sums

        value = abs(np.concatenate((point.x, point.g, [point.f])))
        lower, upper = np.append(model.lower, 0), np.append(model.upper, 0)
        row = np.arange(self.nodes) >= n
        nil = ~row & (lower > 0) & (lower < TRUST[4] * upper) & (upper < np.inf)
        value[value <= np.where(nil, TRUST[5] * lower, least)] = 0
        sizes = abs(np.array([value, np.where(nil, 0, lower), upper]))
        usable = (sizes > 0) & (sizes < np.inf)
        self.facts = logarithm(np.where(usable, sizes, 1))
        self.trust = usable * TRUST[np.array([[0], [1], [1]]) + 2 * row]

    def total(self, nodes, values):
        return np.bincount(nodes, values, self.nodes).astype(float)

    def start(self, levels, passes):
        heads, tails, slopes, totals = self.heads, self.tails, self.slopes, self.trust.sum(axis=0)
        known = totals > 0
        u = self.u = (self.trust * self.facts).sum(axis=0) / np.where(known, totals, 1)
        ends, others, rises = np.r_[heads, tails], np.r_[tails, heads], np.r_[slopes, -slopes]
        for _ in range(levels):
            counts = self.total(ends, known[others])
            new = ~known & (counts > 0)
            u[new] = self.total(ends, known[others] * (u[others] + rises))[new] / counts[new]
            known |= new
        sized = u[: self.n][known[: self.n]]
        span = sized.min(initial=np.inf), sized.max(initial=-np.inf)
        for turn in range(passes):
            for row in range(self.n, self.nodes)[:: (-1) ** turn]:
                old, new = (heads == row) & known[tails], (heads == row) & ~known[tails]
                if not known[row] and old.any():
                    u[row], known[row] = (u[tails] + slopes)[old].max(), True
                if known[row]:
                    first = np.unique(tails[new], return_index=True)[1]
                    copies = (u[row] - slopes[new])[first]
                    u[tails[new][first]] = np.clip(copies, *span) if sized.size else copies
                    known[tails[new]] = True

    def relax(self, sharpness, sweeps):
        heads, tails, slopes, u, n = self.heads, self.tails, self.slopes, self.u, self.n
        trust = self.trust / (1 + ((self.facts - u) * sharpness) ** 2)
        weights = 1 / (1 + ((u[heads] - u[tails] - slopes) * sharpness) ** 2)
        totals = trust.sum(axis=0) + self.total(heads, weights) + self.total(tails, weights)
        own, totals = (trust * self.facts).sum(axis=0), np.where(totals > 0, totals, 1)
        for _ in range(sweeps):
            u[n:] = ((own + self.total(heads, weights * (u[tails] + slopes))) / totals)[n:]
            u[:n] = ((own + self.total(tails, weights * (u[heads] - slopes))) / totals)[:n]

    def units(self, widest):
        terms = np.full(self.nodes, -np.inf)
        np.maximum.at(terms, self.heads, self.u[self.tails] + self.slopes)
        exponents = np.floor(0.5 + np.where(terms > -np.inf, terms, self.u))
        return np.exp2(np.clip(exponents, -widest, widest))


def fit_of(model, point, trust=TRUST):
    return UnitFit(model.jacobian, point, point, model.lower, model.upper, trust)


@for_random_sizes
def test_the_steeper_of_two_slopes_counts(seed, n, m):
    rng = np.random.default_rng(seed)
    model = random_model(rng, n, m)
    point, near = random_point(rng, model), random_point(rng, model)
    both = UnitFit(model.jacobian, point, near, model.lower, model.upper, TRUST)
    point.gradient = np.maximum(abs(point.gradient), abs(near.gradient))
    point.jacobian = np.maximum(abs(point.jacobian), abs(near.jacobian))
    fits = both, fit_of(model, point)
    for fit in fits:
        fit.relax(0.0, 3)
    assert fits[0].units(200).tolist() == fits[1].units(200).tolist()


@for_random_sizes
def test_each_stage_gives_the_units_of_the_formula(seed, n, m):
    rng = np.random.default_rng(seed)
    model = random_model(rng, n, m)
    point = random_point(rng, model)
    for values in (point.x, point.g, point.gradient, point.jacobian):
        values *= 10 ** rng.uniform(-6, 6, values.size) * (rng.random(values.size) < 0.6)
    model.lower[rng.random(n + m) < 0.2] = 1e-4
    silent = rng.random(n + m) < 0.5
    model.lower[silent], model.upper[silent] = 0, np.inf
    fit, formula = fit_of(model, point), Formula(model, point)
    stages = [
        ("start", seed % 3, seed % 4),
        ("relax", 0.0, 2),
        ("relax", 0.4, 1),
        ("relax", 1, 3),
    ]
    for stage, *arguments in stages:
        getattr(fit, stage)(*arguments)
        getattr(formula, stage)(*arguments)
        for widest in (5, 200):
            assert fit.units(widest).tolist() == formula.units(widest).tolist()


@pytest.mark.parametrize("bad", [np.nan, np.inf, 5e-324, 1e308])
def test_any_number_gives_units_within_the_range(bad):
    rng = np.random.default_rng(0)
    model = random_model(rng, 4, 3)
    point = random_point(rng, model)
    point.x[0] = point.g[1] = point.gradient[2] = point.jacobian[3] = point.f = bad
    fit = fit_of(model, point)
    fit.start(2, 2)
    fit.relax(0.3, 2)
    assert np.all(abs(np.log2(fit.units(40))) <= 40)


def test_unfit_arrays_are_refused():
    rng = np.random.default_rng(0)
    model = only(random_model(rng, 4, 3), "n m jacobian lower upper")
    point = random_point(rng, model)
    check_refusals(fit_of, model, point, TRUST)
    for pattern in (None, Pattern([4], [3], (5, 4)), Pattern.__new__(Pattern)):
        model.jacobian = pattern
        with pytest.raises((TypeError, ValueError)):
            fit_of(model, point)
