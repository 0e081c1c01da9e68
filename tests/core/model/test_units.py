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


@pytest.mark.parametrize("feedback", [0.0, -1.0])
def test_units_do_not_drift_along_a_trajectory_that_starts_at_zero(feedback):
    stages, h = 400, 1 / 400
    s, v, u = (ca.SX.sym(name, stages) for name in "svu")
    before_s, before_v = ca.vertcat(1, s[:-1]), ca.vertcat(0, v[:-1])
    rows = s - before_s - h * before_v - h**2 / 2 * u, v - before_v - h * (u + feedback * before_s)
    x = ca.vec(ca.horzcat(s, v, u).T)
    nlp = {"x": x, "f": s[-1] ** 2, "g": ca.vec(ca.horzcat(*rows).T)}
    model = model_of(nlp, {"x0": 0, "lbg": 0, "ubg": 0})
    found = find_units(model, model.x0, model.evaluate(model.x0), explore=False).entries
    assert np.all(abs(np.log10(found)) < 12)
