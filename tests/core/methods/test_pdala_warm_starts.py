"""Warm starts begin on the active set, and a bad one costs little."""

import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from merit_cases import solve

from meritlag import Status

STEPS = 20


def braking():
    """A cart with drag stops at 0 from the state p, with limits on its force and its speed."""
    plan, start = ca.SX.sym("plan", 3, STEPS), ca.SX.sym("start", 2)
    force, _, speed = ca.vertsplit(plan)
    before = ca.horzcat(start, plan[1:, :-1])
    rows = before + 0.2 * ca.vertcat(speed, force - 0.3 * speed**3) - plan[1:, :]
    limit = np.tile([1.0, np.inf, 0.8], STEPS)
    nlp = {"x": ca.vec(plan), "p": start, "f": ca.sumsqr(plan), "g": ca.vec(rows)}
    return nlp, {"lbx": -limit, "ubx": limit, "lbg": 0, "ubg": 0}


def guess_from(result):
    return {"x0": result.x, "lam_x0": result.lam_x, "lam_g0": result.lam_g}


@pytest.fixture(scope="module")
def solved():
    nlp, limits = braking()
    return nlp, limits, solve(nlp, limits | {"p": [3, 0]})


def test_a_solution_needs_no_iteration(solved):
    nlp, limits, cold = solved
    warm = solve(nlp, limits | guess_from(cold) | {"p": [3, 0]})
    assert (warm.status, warm.iterations) == (Status.SOLVED, 0)


@pytest.mark.parametrize("p", [[2.9, -0.1], [2.3, -0.5], [3.4, 0.3]])
def test_a_nearby_problem_takes_a_few_steps_and_no_barrier(solved, p):
    nlp, limits, before = solved
    warm, cold = solve(nlp, limits | guess_from(before) | {"p": p}), solve(nlp, limits | {"p": p})
    assert {record.phase for record in warm.history} == {"active set"}
    assert warm.iterations <= 4
    assert warm.x == pytest.approx(cold.x, abs=1e-7)
    assert (warm.lam_x != 0).tolist() == (cold.lam_x != 0).tolist()


def test_barrier_always_starts_with_the_barrier(solved):
    nlp, limits, before = solved
    warm = solve(nlp, limits | guess_from(before) | {"p": [2.9, 0]}, barrier="always")
    assert warm.success
    assert warm.history[0].phase == "barrier"


def test_a_state_past_a_hard_limit_is_found_infeasible_in_a_few_steps(solved):
    """The speed after one step is at most 0.8, so it can start at no more than 1.03072."""
    nlp, limits, _ = solved
    before = solve(nlp, limits | {"p": [3, -1.03]})
    warm = solve(nlp, limits | guess_from(before) | {"p": [3, -1.035]})
    assert before.success
    assert warm.status is Status.INFEASIBLE
    assert warm.iterations <= 6


@pytest.mark.parametrize("size", [1, 1e6])
@pytest.mark.parametrize("number", [32, 65, 71, 73, 100])
def test_a_bad_guess_costs_little_more_than_a_cold_start(number, size):
    nlp, inputs = PROBLEMS[number].casadi()
    cold, rng = solve(nlp, inputs), np.random.default_rng(number)
    guess = {"lam_x0": rng.normal(0, size, cold.x.size), "lam_g0": rng.normal(0, size, cold.g.size)}
    warm = solve(nlp, inputs | guess)
    assert warm.success
    assert warm.f == pytest.approx(cold.f, rel=1e-6, abs=1e-6)
    assert warm.iterations <= cold.iterations + 20
