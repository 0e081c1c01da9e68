"""The units that the solver finds, and what the user sees of them."""

import dataclasses

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from merit_cases import model_of, solve
from planted import planted

from meritlag.model.units import find_units

SEEDS = settings(derandomize=True, max_examples=40, deadline=None)


def units_of(problem):
    model = model_of(*problem.casadi())
    with np.errstate(all="ignore"):
        objective, entries = find_units(model, model.x0, model.evaluate(model.x0))
    return np.append(entries, objective)


@SEEDS
@given(st.integers(0, 10**6))
def test_found_units_move_with_the_users(seed):
    rng, plain = np.random.default_rng(seed), planted(seed, unit_decades=0, cost_decades=3)
    plain = dataclasses.replace(plain, start=rng.uniform(0.5, 2, plain.n))
    change = np.exp2(rng.integers(-25, 26, plain.units.size + 1))
    changed = dataclasses.replace(plain, units=change[:-1], objective_unit=change[-1])
    found = units_of(plain)
    assert units_of(changed).tolist() == (found * change).tolist()
    assert np.all(np.frexp(found)[0] == 0.5)


def test_a_variable_that_starts_at_zero_takes_its_unit_from_its_row():
    flow, duty = ca.SX.sym("flow"), ca.SX.sym("duty")
    nlp = {"x": ca.vertcat(flow, duty), "f": 0, "g": duty - 4e7 * flow}
    model = model_of(nlp, {"x0": [0.02, 0], "lbg": 0, "ubg": 0})
    found = find_units(model, model.x0, model.evaluate(model.x0)).entries
    assert np.all(abs(np.log2(found / [0.02, 8e5, 8e5])) < 2)


def lopsided(**options):
    """The nearest point to (3, 3) on a + b = 2, with a in units of 1e6 and b in units of 1e-5."""
    x, seen = ca.SX.sym("x", 2), []
    u = x / [1e6, 1e-5]
    nlp = {"x": x, "f": 1e4 * ca.sumsqr(u - 3), "g": 1e7 * ca.sum1(u)}
    return solve(nlp, {"x0": [2e6, 3e-5], "lbg": 2e7, "ubg": 2e7}, seen.append, **options), seen[0]


@pytest.mark.parametrize("auto_scale", [True, False])
def test_iterates_and_results_are_in_the_users_units(auto_scale):
    result, first = lopsided(auto_scale=auto_scale)
    assert [*first.x, first.f, *first.g] == pytest.approx([2e6, 3e-5, 1e4, 5e7], rel=1e-12, abs=0)
    found = [*result.x, result.f, result.history[-1].obj, *result.g, *result.lam_g]
    assert found == pytest.approx([1e6, 1e-5, 8e4, 8e4, 2e7, 4e-3], rel=1e-6, abs=0)


def test_without_auto_scale_the_method_works_on_the_model_as_given():
    assert lopsided(auto_scale=False)[0].history[0].inf_pr == pytest.approx(3e7)
    assert lopsided()[0].history[0].inf_pr < 100


@SEEDS
@given(st.integers(0, 10**6))
def test_without_auto_scale_a_success_is_still_the_solution(seed):
    problem = planted(seed)
    result = solve(*problem.casadi(), auto_scale=False, max_iter=200)
    assert not result.success or problem.error(result.x) < 1e-4


def collocated(rate, first, elements, end, unit=1.0):
    """Radau's three points in each element, with derivatives as variables and all starts at 0.

    The last state is the cost. `rate` takes the states and one control.
    """
    points = ca.collocation_points(3, "radau")
    slopes = np.array(ca.collocation_coeff(points)[0]) * elements / end
    last, variables, rows = ca.DM(first) * unit, [], []
    for _ in range(elements):
        x, dx, u = ca.SX.sym("x", len(first), 3), ca.SX.sym("dx", len(first), 3), ca.SX.sym("u", 3)
        rates = ca.horzcat(*(rate(x[:, k] / unit, u[k] / unit) for k in range(3)))
        rows += [ca.vec(dx - ca.horzcat(last, x) @ slopes), ca.vec(dx - unit * rates)]
        variables += [u, ca.vec(dx), ca.vec(x)]
        last = x[:, -1]
    return {"x": ca.vertcat(*variables), "f": last[-1], "g": ca.vertcat(*rows)}


def stirred_tank(x, u):
    """From Kirk, "Optimal Control Theory: An Introduction", whose least cost is 0.0266."""
    reaction = (x[1] + 0.5) * ca.exp(25 * x[0] / (x[0] + 2))
    heat, mass = reaction - (2 + u) * (x[0] + 0.25), 0.5 - x[1] - reaction
    return ca.vertcat(heat, mass, x[0] ** 2 + x[1] ** 2 + 0.1 * u**2)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_units_do_not_drift_along_a_trajectory_that_starts_at_zero(unit):
    nlp = collocated(stirred_tank, [0.05, 0, 0], 200, 0.78, unit)
    result = solve(nlp, {"x0": 0, "lbg": 0, "ubg": 0})
    assert result.success and result.iterations <= 10
    assert result.f / unit == pytest.approx(0.0266, abs=5e-5)


def test_a_running_cost_that_starts_at_zero_does_not_make_the_objective_look_flat():
    def oscillator(x, u):
        return ca.vertcat((1 - x[1] ** 2) * x[0] - x[1] + u, x[0], x[0] ** 2 + x[1] ** 2 + u**2)

    elements = 1000
    reach = np.tile([1.0] * 3 + [np.inf] * 18, elements)
    inputs = {"x0": 0, "lbx": -reach, "ubx": reach, "lbg": 0, "ubg": 0}
    nlp = collocated(oscillator, [0, 1, 0], elements, 10)
    chosen, as_given = solve(nlp, inputs), solve(nlp, inputs, auto_scale=False)
    assert chosen.success and chosen.iterations <= as_given.iterations + 2
