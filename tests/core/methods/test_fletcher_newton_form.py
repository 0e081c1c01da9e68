"""What Fletcher's method promises in its default form."""

import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from merit_cases import CASES, maratos, solve

from meritlag import SecondOrder
from meritlag.linalg.kkt_matrix import KktMatrix
from meritlag.merit.fletcher_newton import NewtonPenalty


def test_about_one_factorisation_an_iteration(monkeypatch):
    calls, factor = [], KktMatrix.factor
    monkeypatch.setattr(KktMatrix, "factor", lambda *given: calls.append(1) or factor(*given))
    counts = []

    def count(iterate):
        if len(iterate.history) > 1 and iterate.history[-1].phase == "fletcher":
            counts.append(len(calls))
        calls.clear()

    for case in CASES.values():
        solve(*case.casadi(), count, method="fletcher")
    assert np.median(counts) == 1 and np.mean(counts) < 1.3  # some need a shift


def test_the_penalty_judges_every_step_and_gives_its_multipliers(monkeypatch):
    seen, found, multipliers = [], {}, NewtonPenalty.multipliers

    def noted(phi, trial):
        found[trial.point.x.tobytes()] = lam = multipliers(phi, trial)
        return lam

    monkeypatch.setattr(NewtonPenalty, "multipliers", noted)
    result = solve(*PROBLEMS[77].casadi(), seen.append, method="fletcher", auto_scale=False)
    assert {record.phase for record in result.history[:-1]} == {"fletcher"}
    estimates = [found[iterate.x.tobytes()] for iterate in seen[1:-1]]
    np.testing.assert_array_equal([iterate.lam_g for iterate in seen[-4:-1]], estimates[-3:])


@pytest.mark.parametrize("angle", [0.05, 0.3])
def test_whole_steps_near_a_solution_on_a_curved_row(angle):
    result = solve(*maratos(angle), method="fletcher", mu_init=1)
    assert result.success
    assert all((r.alpha_pr, r.trials) == (1, 1) for r in result.history[1:])


def test_a_saddle_is_left():
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": x[0] ** 2 - x[1] ** 2, "g": ca.sumsqr(x)}
    result = solve(nlp, {"x0": [1, 0, 1], "lbg": 1, "ubg": 1}, method="fletcher")
    assert result.f == pytest.approx(-1)
    assert result.second_order is SecondOrder.SUFFICIENT


@pytest.mark.parametrize("options", [{}, {"fletcher_sigma": 100}])
def test_active_limits_are_met_exactly(options):
    result = solve(*PROBLEMS[71].casadi(), method="fletcher", **options)
    assert result.x[0] == 1
    np.testing.assert_allclose(result.g, [25, 40], rtol=1e-10)


def test_a_warm_start_follows_a_moving_limit_in_a_few_steps():
    nlp, inputs = PROBLEMS[71].casadi()
    cold = solve(nlp, inputs, method="fletcher")
    inputs |= {"x0": cold.x, "lam_x0": cold.lam_x, "lam_g0": cold.lam_g}
    assert solve(nlp, inputs, method="fletcher").iterations == 0
    moved = solve(nlp, inputs | {"lbx": 1.01}, method="fletcher")
    assert moved.success and moved.iterations <= 3 and moved.x[0] == 1.01
