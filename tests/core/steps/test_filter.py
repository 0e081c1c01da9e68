"""The filter against §2.3 of Wächter and Biegler's paper on the implementation of Ipopt."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag.steps.filter import Filter


def leaving(theta, phi, slope):
    search = Filter(1.0)
    search.leave(theta, phi, slope)
    return search


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(1, 9), st.integers(-9, 9)), min_size=1, max_size=6))
def test_a_pair_is_admitted_unless_an_entry_is_as_good_in_both(pairs):
    (theta, phi), *entries = pairs
    search = Filter(1.0)
    for entry in entries:
        search.add(*entry)
    assert search.admits(theta, phi) != any(theta >= a and phi >= b for a, b in entries)


def test_a_violation_far_above_the_first_is_never_admitted():
    assert Filter(50.0).admits(4e5, 0.0)
    assert not Filter(50.0).admits(6e5, -1e30)


@pytest.mark.parametrize(
    ("theta", "phi", "taken"),
    [(0.5, 3, True), (2, -1, True), (2, 1, False), (1, 0, False), (1 - 1e-7, -1e-10, False)],
)
def test_away_from_the_rows_a_clear_gain_in_either_measure_is_enough(theta, phi, taken):
    search = leaving(1.0, 0.0, slope=1.0)
    assert search.takes(theta, phi, 1.0) is taken
    assert search.admits(1.0, 0.0) is not taken


def test_near_the_rows_a_descent_step_must_lower_the_objective_and_leaves_no_entry():
    search = leaving(1e-6, 5.0, slope=-1.0)
    assert not search.takes(0.0, 5.001, 1.0)
    assert not search.takes(0.0, 5 - 1e-10, 1.0)
    assert search.takes(1e-3, 4.5, 1.0)
    assert not search.entries


def test_two_points_cannot_take_turns():
    search = leaving(1.0, 0.0, slope=1.0)
    assert search.takes(0.5, 1.0, 1.0)
    search.leave(0.5, 1.0, -0.1)
    assert not search.takes(1.0, 0.0, 1.0)


def test_rounding_in_the_objective_does_not_hold_back_a_last_step():
    assert leaving(0.0, 1e8, slope=-1e-12).takes(0.0, math.nextafter(1e8, math.inf), 1.0)


@pytest.mark.parametrize(("theta", "phi"), [(0.1, 1e9), (math.nan, -1.0), (math.inf, -1.0)])
def test_a_trial_that_blows_up_is_refused(theta, phi):
    assert not leaving(1.0, 0.0, slope=1.0).takes(theta, phi, 1.0)


@pytest.mark.parametrize(
    ("theta", "slope", "length"),
    [(1, 2, 1e-5), (1, -4, 1e-8 / 4), (1e-5, -1e9, 1e-5**1.1 / 1e9**2.3), (0, -1, 0)],
)
def test_the_shortest_step(theta, slope, length):
    assert leaving(theta, 0.0, slope).shortest() == pytest.approx(0.05 * length, rel=1e-9, abs=0)


@pytest.mark.parametrize(("theta", "slope"), [(1e300, -1e-300), (1e-300, -1e300)])
def test_extreme_values_do_not_overflow(theta, slope):
    assert 0 <= leaving(theta, 0.0, slope).shortest() < 1
