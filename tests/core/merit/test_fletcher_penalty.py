"""The formulas of Fletcher's penalty, and the claims made for them."""

from functools import cache

import numpy as np
import pytest
from merit_cases import CASES, difference, maratos, model_of, random_state, solve

from meritlag.merit.fletcher import Distance, FletcherPenalty
from meritlag.methods.fletcher.linear_rows import LinearRows
from meritlag.model.interior import Interior

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the solver's own errstate
every_case = pytest.mark.parametrize("name", CASES)
both_forms = pytest.mark.parametrize("explicit", [False, True], ids=["penalised", "explicit"])


def penalty(state, sigma, delta=0.0, explicit=False):
    phi = FletcherPenalty(state.interior, 0.0, delta**2)
    phi.sigma = sigma
    if explicit:
        phi.penalised = 1.0 - LinearRows(phi.model, state.point).mask
    phi.move_to(state)
    return phi


def moved(phi, state, d):
    phi.move_to(state.interior.at(state.w + d, state.lam, state.z))
    return phi


def gradient(phi):
    return phi.gradient(phi.hessian(1.0, phi.lam))


@cache
def solution(name):
    """Return the state at the solution, and a basis of the entries of w off their limits."""
    nlp, inputs = CASES[name].casadi()
    result, model = solve(nlp, inputs, tol=1e-12), model_of(nlp, inputs)
    assert result.f == pytest.approx(CASES[name].objective, rel=1e-6)
    interior, y = Interior(model), np.concatenate((result.lam_x, result.lam_g))
    w = np.concatenate((result.x, result.g))
    at_lower, at_upper = w < model.lower + 1e-7, w > model.upper - 1e-7
    w = np.where(at_lower, model.lower, np.where(at_upper, model.upper, w))
    z = np.maximum(0.0, -interior.sign * y[interior.index])
    return interior.at(w, result.lam_g, z), np.eye(w.size)[~(at_lower | at_upper)]


def b2(phi):
    """The term q̇∘g_L of B2 is Qz/gap."""
    state, hessian = phi.state, phi.hessian(1.0, phi.lam)
    barrier = state.interior.spread(state.z / state.gap)
    return phi.curvature(lambda d: hessian(d) + barrier * d)


def threshold(state):
    phi = penalty(state, 0.0)
    start = np.random.default_rng(0).standard_normal(state.r.size)
    return phi.threshold(phi.hessian(1.0, phi.lam), start, start.size)


@every_case
@both_forms
@pytest.mark.parametrize(("delta", "rho"), [(0.0, 0.0), (0.01, 0.0), (0.5, 0.0), (0.01, 2.0)])
def test_gradient_matches_differences_at_infeasible_points(name, explicit, delta, rho):
    rng = np.random.default_rng(1)
    state = random_state(model_of(*CASES[name].casadi()), rng)
    phi = penalty(state, 3.0, delta, explicit)
    phi.rho, d = rho, rng.standard_normal(state.w.size) * state.interior.moves
    slope = gradient(phi) @ d
    assert slope == pytest.approx(difference(lambda t: moved(phi, state, t * d).value()), rel=1e-8)


@every_case
def test_multipliers_solve_the_weighted_least_squares_problem(name):
    state = random_state(model_of(*CASES[name].casadi()), np.random.default_rng(2))
    phi = penalty(state, 3.0, delta=0.5)
    model, q = phi.model, phi.q
    jacobian = np.zeros((model.m, model.n))
    jacobian[model.jacobian.rows, model.jacobian.columns] = state.point.jacobian
    a, g = np.vstack((jacobian.T, -np.eye(model.m))), np.pad(state.point.gradient, (0, model.m))
    expected = np.linalg.solve((a.T * q) @ a + 0.25 * np.eye(model.m), 3 * state.r - a.T @ (q * g))
    np.testing.assert_allclose(phi.lam, expected, rtol=1e-8)


@every_case
@both_forms
def test_solutions_are_stationary_with_the_true_multipliers(name, explicit):
    state, free = solution(name)
    phi = penalty(state, 3.0, explicit=explicit)
    np.testing.assert_allclose(phi.lam, state.lam, atol=1e-7)
    kept = phi.squares.force((1 - phi.penalised) * state.lam)
    np.testing.assert_allclose(free @ (gradient(phi) + kept), 0, atol=1e-7)


def test_the_penalty_is_not_exact_at_an_active_bound_without_q(monkeypatch):
    state, free = solution("hs71")
    monkeypatch.setattr(Distance, "at", lambda *_: (state.interior.moves, 0 * state.w))
    assert abs(free @ gradient(penalty(state, 3.0))).max() > 0.1


@every_case
@both_forms
def test_b2_and_the_derivative_of_the_multipliers_are_exact_at_solutions(name, explicit):
    state, free = solution(name)
    phi = penalty(state, 3.0, explicit=explicit)
    d = np.random.default_rng(3).standard_normal(len(free)) @ free
    product = b2(phi)(d)
    lam_change = phi.squares.solve(phi.hessian(1.0, phi.lam)(d), 3.0 * phi.squares.row_change(d))
    expected = difference(lambda t: gradient(moved(phi, state, t * d)))
    np.testing.assert_allclose(product, expected, atol=1e-7 * abs(expected).max())
    expected = difference(lambda t: moved(phi, state, t * d).lam)
    np.testing.assert_allclose(lam_change, expected, atol=1e-7 * abs(expected).max())


def test_b2_is_only_an_approximation_under_regularisation():
    state, free = solution("hs77")
    phi, d = penalty(state, 3.0, delta=0.1), free.sum(axis=0)
    product = b2(phi)(d)
    expected = difference(lambda t: gradient(moved(phi, state, t * d)))
    assert 1e-7 < abs(product - expected).max() / abs(expected).max() < 1e-2


@every_case
def test_the_threshold_is_sharp(name):
    state, free = solution(name)

    def least_eigenvalue(sigma):
        product = b2(penalty(state, sigma))
        return np.linalg.eigvalsh([free @ product(d) for d in free])[0]

    sharp = threshold(state)
    assert least_eigenvalue(1.01 * sharp + 1e-6) > 0
    if sharp > 0:
        assert least_eigenvalue(0.99 * sharp) < 0


def test_the_solution_minimises_the_penalty_only_above_the_threshold():
    """The Lagrangian's Hessian is I there, so σ* = ½."""
    interior = Interior(model_of(*maratos(0.0)))
    state, outward = interior.at(np.array([1.0, 0, 0]), np.zeros(1), np.zeros(0)), [1e-4, 0, 0]
    assert threshold(state) == pytest.approx(0.5)
    assert moved(penalty(state, 0.505), state, outward).value() > -1
    assert moved(penalty(state, 0.495), state, outward).value() < -1
