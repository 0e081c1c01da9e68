import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag import Problem, Solver

WRONG = re.compile(r"\* The .* of (.*) in (.*) is given as (\S+), but differences give (\S+)\.\n")


class Chain(Problem):
    """f = sum exp(y_i) and g_i = y_i sin(y_i+1) + 5, with y = x / units and each function scaled.

    `faults` maps ("gradient" | "jacobian" | "hessian", entry) to a factor on that entry.
    """

    def __init__(self, n, faults=None, units=1.0, scales=1.0):
        self.n, self.m, self.faults = n, n - 1, faults or {}
        self.units, self.scales = np.ones(n) * units, np.ones(n) * scales
        self.first, self.points = np.arange(n - 1), []

    def spoilt(self, kind, entries):
        for (where, entry), factor in self.faults.items():
            if where == kind:
                entries[entry] *= factor
        return entries

    def jacobian_pattern(self):
        return np.tile(self.first, 2), np.append(self.first, self.first + 1)

    def evaluate(self, x):
        self.points.append((x.min(), x.max()))
        y, (rows, columns) = x / self.units, self.jacobian_pattern()
        slopes = np.append(np.sin(y[1:]), y[:-1] * np.cos(y[1:]))
        return (
            self.scales[-1] * np.exp(y).sum(),
            self.scales[:-1] * (y[:-1] * np.sin(y[1:]) + 5),
            self.spoilt("gradient", self.scales[-1] * np.exp(y) / self.units),
            self.spoilt("jacobian", slopes * self.scales[rows] / self.units[columns]),
        )

    def hessian_pattern(self):
        every, first = np.arange(self.n), self.first
        return np.concatenate((every, first, first + 1)), np.concatenate((every, *[first + 1] * 2))

    def hessian(self, x, weight, lam):
        y, lam, (rows, columns) = x / self.units, lam * self.scales[:-1], self.hessian_pattern()
        own = weight * self.scales[-1] * np.exp(y)
        entries = np.concatenate((own, lam * np.cos(y[1:]), -lam * y[:-1] * np.sin(y[1:])))
        return self.spoilt("hessian", entries / self.units[rows] / self.units[columns])


class Scalar(Problem):
    n, m = 1, 0

    def __init__(self, value, slope):
        self.value, self.slope = value, slope

    def jacobian_pattern(self):
        return [], []

    def evaluate(self, x):
        return self.value(x[0]), np.zeros(0), np.array([self.slope(x[0])], float), np.zeros(0)


def report(problem, order="second-order", options=None, **inputs):
    log = io.StringIO()
    asked = {"derivative_test": order, "print_level": 3, "max_iter": 0, **(options or {})}
    Solver(problem, asked).solve(log=log, **inputs)
    return log.getvalue()


def named(text):
    return [entry[:2] for entry in WRONG.findall(text)]


DECADES = st.lists(st.integers(-8, 8), min_size=4, max_size=4).map(lambda k: 10.0 ** np.array(k))
FAULTS = {
    ("gradient", 2): ("first-order", "the objective", "x[2]"),
    ("jacobian", 3): ("first-order", "g[0]", "x[1]"),
    ("hessian", 1): ("second-order", "the objective", "x[1] and x[1]"),
    ("hessian", 6): ("second-order", "g[2]", "x[2] and x[3]"),
}


@settings(max_examples=40, derandomize=True, deadline=None)
@given(DECADES, DECADES, st.sampled_from(list(FAULTS)), st.sampled_from([0, -1, 1.01]))
def test_the_wrong_entry_and_no_other_is_named_in_any_units(units, scales, fault, factor):
    order, *names = FAULTS[fault]
    x0 = units * [1, 0.5, -2, 1]
    assert report(Chain(4, {}, units, scales), x0=x0).startswith("No errors detected")
    text = report(Chain(4, {fault: factor}, units, scales), order, x0=x0)
    [(*found, given, measured)] = WRONG.findall(text)
    assert found == names
    assert float(given) == pytest.approx(factor * float(measured), rel=1e-3, abs=0)
    assert "detected 1 error(s)" in text


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1, 1e4, 1e9])
@pytest.mark.parametrize("factor", [0, 1, 2])
def test_a_start_of_zero_gives_no_size_and_needs_none(unit, factor):
    problem = Scalar(lambda x: np.exp(x / unit), lambda x: factor * np.exp(x / unit) / unit)
    assert named(report(problem)) == [("the objective", "x[0]")] * (factor != 1)


def test_a_large_problem_takes_few_evaluations():
    n = 5000
    problem = Chain(n, {("gradient", 4321): 2, ("jacobian", 77): 0})
    found = named(report(problem, "first-order", x0=1))
    assert sorted(found) == [("g[77]", "x[77]"), ("the objective", "x[4321]")]
    assert len(problem.points) < n / 5
    found = named(report(Chain(n, {("hessian", n + 600): -1}), "only-second-order", x0=1))
    assert found == [("g[600]", "x[600] and x[601]")]


def test_an_entry_that_the_pattern_lacks():
    class Coupled(Chain):
        def evaluate(self, x):
            f, g, *slopes = super().evaluate(x)
            return f, g + [3 * x[2], 0], *slopes  # noqa: RUF005

    assert WRONG.findall(report(Coupled(3))) == [("g[0]", "x[2]", "0", "3")]


@pytest.mark.parametrize("radius", [None, 0, 10])
def test_it_stays_within_the_bounds(radius):
    problem, options = Chain(4, {("jacobian", 0): 2}), {"point_perturbation_radius": radius}
    text = report(problem, "first-order", options, x0=[1, 2, 9, 0], lbx=[1, 1, 1, 2], ubx=2)
    assert named(text) == [("g[0]", "x[0]")]
    assert np.min(problem.points) >= 1 and np.max(problem.points) <= 2


def noisy(x):
    return x**2 + 1e-9 * np.sin(1e13 * x)


@pytest.mark.parametrize(
    ("value", "slope", "start"),
    [
        (lambda x: 7 + max(x - 50, 0), lambda x: x > 50, 0),
        (lambda x: max(x - 50, 0), lambda x: x > 50, 0),
        (lambda x: (1e9 + x**2) - 1e9, lambda x: 2 * x, 1),
        (lambda x: 1e15 + np.sin(x), np.cos, 1),
        (lambda x: float(np.float32(x**3)), lambda x: 3 * x**2, 2),
        (noisy, lambda x: 2 * x, 1),
        (np.floor, lambda x: 0, 0),
        (np.log, lambda x: 1 / x, 1e-12),
        (lambda x: np.sqrt(1 - x), lambda x: -0.5 / np.sqrt(1 - x), 0.99),
    ],
)
def test_kinks_rounding_and_noise_raise_no_alarm(value, slope, start):
    assert report(Scalar(value, slope), x0=start).startswith("No errors detected")


@pytest.mark.parametrize(
    ("value", "slope"),
    [
        (lambda x: 1.0, lambda x: 2),
        (lambda x: x, lambda x: np.nan),
        (lambda x: x, lambda x: np.inf),
        (noisy, lambda x: x),
        (lambda x: (1e9 + x**2) - 1e9, lambda x: x),
        (lambda x: float(np.float32(x**2)), lambda x: x),
    ],
)
def test_awkward_mistakes_are_found(value, slope):
    assert named(report(Scalar(value, slope), x0=1)) == [("the objective", "x[0]")]


def test_the_tolerance_and_the_length_of_the_list():
    faults = {("gradient", k): 1.01 for k in range(30)}
    text = report(Chain(30, faults), "first-order")
    assert len(named(text)) == 20 and "over 20 error(s)" in text
    assert not named(report(Chain(30, faults), "first-order", {"derivative_test_tol": 0.05}))


def test_what_cannot_be_checked_is_said():
    assert "undefined near the start" in report(Scalar(lambda x: np.nan, np.cos))
    assert "Second derivatives were not checked" in report(Scalar(np.sin, np.cos))


def test_a_silent_log_does_not_hide_a_mistake():
    with pytest.warns(UserWarning, match=r"slope of the objective in x\[0\]"):
        assert report(Scalar(np.sin, np.sin), options={"print_level": 0}) == ""
