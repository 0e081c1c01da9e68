"""What Di Pillo, Liuzzi, Lucidi and Palagi prove about L_G and PDALA."""

from itertools import pairwise

import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from merit_cases import CASES, maratos, model_of, solve

from meritlag import Options
from meritlag.kkt import newton_system
from meritlag.merit.lg import LG, PrimalDual
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.steps.active.active_search import ActiveSearch

SEARCHES = ["nonmonotone", "armijo", "curvilinear"]


def gradient_norm(model, x, y, epsilon):
    state, system = PrimalDual(model, model.evaluate(x), y), newton_system(model, Options())
    system.linearize(state.point, y[model.n :])
    gradient = LG(model, ShiftedBarrier(0.0), epsilon, 1.0).gradient(state, system)
    return np.abs(np.concatenate(gradient)).max()


@pytest.mark.parametrize("epsilon", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("case", ["hs14", "hs65", "hs71", "hs77", "bt11"])
def test_a_kkt_pair_is_stationary_at_every_epsilon(case, epsilon):
    """Proposition 3.1 (ii)."""
    nlp, inputs = CASES[case].casadi()
    result, model = solve(nlp, inputs, tol=1e-12), model_of(nlp, inputs)
    y = np.concatenate((result.lam_x, result.lam_g))
    assert gradient_norm(model, result.x, y, epsilon) < 1e-7
    assert gradient_norm(model, result.x, 1.1 * y, epsilon) > 1e-3


def near_solution(case):
    if case == "maratos":
        nlp, inputs = maratos(0.1)
        return nlp, inputs | {"lam_g0": -1.5}, np.array([1.0, 0.0])
    nlp, inputs = CASES[case].casadi()
    exact = solve(nlp, inputs, tol=1e-13)
    guess = {"x0": 1.02 * exact.x, "lam_x0": 0.98 * exact.lam_x, "lam_g0": 0.98 * exact.lam_g}
    return nlp, inputs | guess, exact.x


@pytest.mark.parametrize("line_search", SEARCHES)
@pytest.mark.parametrize("case", ["maratos", "hs71", "hs77", "hs100"])
def test_unit_steps_and_a_superlinear_rate_near_a_solution(case, line_search):
    """Proposition 4.3. The Armijo and curvilinear searches ask L_G about every step."""
    nlp, inputs, solution = near_solution(case)
    errors = []
    options = {"barrier": "never", "line_search": line_search, "tol": 1e-10}
    result = solve(nlp, inputs, lambda at: errors.append(abs(at.x - solution).max()), **options)
    assert result.success
    assert all((record.alpha_pr, record.trials) == (1, 1) for record in result.history[1:])
    assert result.iterations <= 5
    assert all(after <= max(before**1.3, 1e-11) for before, after in pairwise(errors[1:]))


def test_the_maratos_step_raises_both_f_and_the_violation_and_is_taken():
    nlp, inputs, _ = near_solution("maratos")
    start, first = solve(nlp, inputs, barrier="never", line_search="armijo").history[:2]
    assert first.obj > start.obj
    assert first.inf_pr > start.inf_pr
    assert first.alpha_pr == 1


@pytest.mark.parametrize("line_search", SEARCHES)
@pytest.mark.parametrize("number", [14, 65, 71, 77, 80, 100])
def test_epsilon_settles_and_the_papers_algorithm_alone_solves(number, line_search, monkeypatch):
    """Proposition 4.1: ε only falls, and stops doing so before the end."""
    epsilons, along = [], ActiveSearch.along

    def watched(search, *arguments):
        found = along(search, *arguments)
        epsilons.append(search.merit.epsilon)
        return found

    monkeypatch.setattr(ActiveSearch, "along", watched)
    options = {"barrier": "never", "line_search": line_search, "tol": 1e-11}
    result = solve(*PROBLEMS[number].casadi(), **options)
    assert result.success
    assert result.f == pytest.approx(PROBLEMS[number].objective, rel=1e-6)
    assert {record.phase for record in result.history} <= {"active set", "second order"}
    assert epsilons == sorted(epsilons, reverse=True)
    assert len(set(epsilons[-2:])) == 1
    assert epsilons[-1] > 1e-6
