"""The claims of the papers about the merit functions of SQP."""

import math

import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from merit_cases import CASES, maratos, model_of, solve
from scipy.optimize import minimize

from meritlag.merit.di_pillo_grippo import DiPilloGrippo
from meritlag.merit.l1 import L1
from meritlag.merit.lg import PrimalDual
from meritlag.merit.multiplier_function import FletcherClass, MultiplierPenalty
from meritlag.methods.sqp.subproblem import Subproblem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the solver's own errstate
near_the_solution = pytest.mark.parametrize("angle", [0.1, 1e-2, 1e-3])


def first_step(angle, merit):
    nlp, inputs = maratos(angle)
    inputs["lam_g0"] = -1.5
    return solve(nlp, inputs, method="sqp", sqp_merit=merit, line_search="armijo").history[1]


@near_the_solution
@pytest.mark.parametrize("weight", [0.0, 1.5, 100.0])
def test_the_newton_step_raises_l1_whatever_its_weight(angle, weight):
    model = model_of(*maratos(angle))
    d = math.sin(angle) * np.array([math.sin(angle), -math.cos(angle)])
    merit, before = L1(model, np.array([weight])), model.evaluate(model.x0)
    assert np.linalg.norm(model.x0 + d - [1, 0]) < angle**2
    assert merit.slope(before, d) < 0
    assert merit.value(model.evaluate(model.x0 + d)) > merit.value(before)


@near_the_solution
def test_l1_takes_the_unit_step_only_with_its_correction(angle, monkeypatch):
    corrected = first_step(angle, "l1")
    assert (corrected.alpha_pr, corrected.trials) == (1, 2)
    monkeypatch.setattr(Subproblem, "corrected", lambda *_: None)
    assert first_step(angle, "l1").alpha_pr <= 0.25


@near_the_solution
@pytest.mark.parametrize("merit", ["di_pillo_grippo", "fletcher"])
def test_smooth_merit_functions_take_the_unit_step_as_it_is(angle, merit):
    step = first_step(angle, merit)
    assert (step.alpha_pr, step.trials) == (1, 1)


def equality_terms():
    """Return a model with equalities alone, an infeasible point, h and ∇h'."""
    model = model_of(*PROBLEMS[77].casadi())
    point = model.evaluate(PROBLEMS[77].solution + 0.2)
    jacobian = np.zeros((model.m, model.n))
    jacobian[model.jacobian.rows, model.jacobian.columns] = point.jacobian
    return model, point, point.g - model.lower[model.n :], jacobian


def p_tau(point, h, jacobian, m, lam, c, tau):
    """(7) of Bertsekas' survey."""
    root = m @ (point.gradient + jacobian.T @ lam)
    return point.f + lam @ h + 0.5 * (c + tau * lam @ lam) * (h @ h) + 0.5 * root @ root


@pytest.mark.parametrize("tau", [0.0, 0.7])
def test_di_pillo_grippo_is_the_printed_function(tau):
    model, point, h, jacobian = equality_terms()
    lam = np.array([0.4, -1.3])
    state = PrimalDual(model, point, np.concatenate((np.zeros(model.n), lam)))
    expected = p_tau(point, h, jacobian, jacobian, lam, 3.0, tau)
    assert DiPilloGrippo(model, 3.0, tau, 0.5).value(state) == pytest.approx(expected)


@pytest.mark.parametrize("tau", [0.0, 0.7])
def test_fletchers_class_is_the_minimum_over_the_multipliers(tau):
    model, point, h, jacobian = equality_terms()
    m = np.linalg.solve(jacobian @ jacobian.T, jacobian)
    least = minimize(lambda lam: p_tau(point, h, jacobian, m, lam, 3.0, tau), [0, 0]).fun
    merit = FletcherClass(model, 2.0, tau)
    assert merit.value(merit.at(point)) == pytest.approx(least)


@pytest.mark.parametrize("name", ["hs14", "hs65", "hs71", "hs73", "hs100"])
def test_the_multiplier_function_form_is_exact(name):
    """At a solution y(x) is the multiplier, and P_E has a minimum of the value f, bounds or not."""
    nlp, inputs = CASES[name].casadi()
    result, model = solve(nlp, inputs, tol=1e-12), model_of(nlp, inputs)
    merit = MultiplierPenalty(model, 1e4)
    state = merit.at(model.evaluate(result.x))
    np.testing.assert_allclose(state.y, np.concatenate((result.lam_x, result.lam_g)), atol=1e-6)
    np.testing.assert_allclose(merit.total_gradient(state), 0, atol=1e-5)
    assert merit.value(state) == pytest.approx(CASES[name].objective)
    for d in 1e-3 * np.random.default_rng(0).standard_normal((20, model.n)):
        assert merit.value(merit.at(model.evaluate(result.x + d))) > result.f
