import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS

import meritlag
from casadi_bridge.graph.problem import GraphProblem
from meritlag import Status
from meritlag.methods import METHODS
from meritlag.methods.multipliers.exponential_subproblem import ExponentialSubproblem
from meritlag.methods.multipliers.subproblem import Subproblem

VARIANTS = {
    "second": {"method": "alm"},
    "first": {"method": "alm", "alm_update": "first"},
    "exponential": {"method": "alm", "alm_inequalities": "exponential"},
    "penalty": {"method": "penalty"},
}
every_variant = pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
x = ca.SX.sym("x", 2)


def solve(nlp, options, callback=None, **inputs):
    solver = meritlag.Solver(GraphProblem(nlp), {"print_level": 0, **options})
    return solver.solve(callback=callback, **inputs)


@pytest.fixture
def subproblem_of(monkeypatch):
    def build(kind, nlp, options=None, **inputs):
        made = []
        monkeypatch.setitem(METHODS, "alm", lambda run: made.append(kind(run)) or Status.USER_STOP)
        solve(nlp, {"method": "alm", **(options or {})}, **inputs)
        return made[0]

    return build


def minimise(subproblem):
    for _ in range(30):
        subproblem.step(curved=False)


@every_variant
@pytest.mark.parametrize("number", sorted(set(PROBLEMS) - {13}))
def test_published_solutions(number, variant):
    nlp, inputs = PROBLEMS[number].casadi()
    result = solve(nlp, variant, **inputs)
    assert result.status is Status.SOLVED
    assert result.f == pytest.approx(PROBLEMS[number].objective, abs=1e-6, rel=1e-6)
    assert {record.phase for record in result.history} == {variant["method"]}


@every_variant
def test_multipliers_have_casadis_signs_and_inactive_ones_are_zero(variant):
    nlp = {"x": x, "f": ca.sumsqr(x - 3), "g": ca.vertcat(x[0], x[0] + x[1], -x[1])}
    limits = {"lbg": [-5, -np.inf, -2], "ubg": [1, 50, np.inf], "lbx": -9}
    result = solve(nlp, variant, **limits)
    assert result.x == pytest.approx([1, 2])
    assert result.lam_g == pytest.approx([4, 0, -2], abs=1e-6)
    assert [result.lam_g[1], *result.lam_x] == [0, 0, 0]


@every_variant
def test_bounds_stay_out_of_the_penalty(variant):
    nlp, inputs = PROBLEMS[71].casadi()
    seen = []
    assert solve(nlp, variant, lambda iterate: seen.append(iterate.x), **inputs).success
    assert 1 <= np.min(seen) <= np.max(seen) <= 5


@every_variant
def test_infeasible_at_the_least_violation(variant):
    nlp = {"x": x, "f": x[0], "g": ca.vertcat(ca.sumsqr(x), x[0] + x[1])}
    result = solve(nlp, variant, x0=[0.3, 2], lbg=[-np.inf, 4], ubg=[1, np.inf])
    assert result.status is Status.INFEASIBLE
    # On the diagonal the squared violation is (2t² − 1)² + (4 − 2t)², least at t = 1.
    assert result.x == pytest.approx([1, 1], abs=1e-4)


@every_variant
def test_unbounded(variant):
    result = solve({"x": x, "f": -x[0], "g": x[0] - 2 * x[1]}, variant, lbg=0, ubg=0)
    assert result.status is Status.UNBOUNDED


@every_variant
def test_an_unbounded_subproblem_is_not_an_unbounded_problem(variant):
    nlp = {"x": x, "f": x[1] ** 2 - 40 * x[0] ** 2, "g": x[0]}
    result = solve(nlp, variant, x0=[0.5, 1], lbg=1, ubg=1)
    assert result.success
    assert result.x == pytest.approx([1, 0], abs=1e-6)


@every_variant
def test_a_start_at_a_saddle_is_left(variant):
    nlp = {"x": x, "f": x[0] ** 4 - 2 * x[0] ** 2, "g": x[1]}
    assert solve(nlp, variant, lbg=0, ubg=0).f == pytest.approx(-1)
    assert solve(nlp, variant | {"second_order": False}, lbg=0, ubg=0).f == 0


@every_variant
def test_given_multipliers_shorten_the_run(variant):
    nlp, inputs = PROBLEMS[71].casadi()
    cold = solve(nlp, variant, **inputs)
    warm = solve(nlp, variant, **inputs | {"x0": cold.x}, lam_x0=cold.lam_x, lam_g0=cold.lam_g)
    assert warm.success
    assert warm.iterations < 0.7 * cold.iterations


@every_variant
@pytest.mark.parametrize("extra", [{"step": "truncated"}, {"line_search": "curvilinear"}])
def test_other_steps_and_searches(variant, extra):
    nlp, inputs = PROBLEMS[71].casadi()
    assert solve(nlp, variant | extra, **inputs).f == pytest.approx(PROBLEMS[71].objective)


@every_variant
def test_iteration_limit(variant):
    nlp, inputs = PROBLEMS[71].casadi()
    result = solve(nlp, variant | {"max_iter": 3}, **inputs)
    assert (result.status, result.iterations) == (Status.ITERATION_LIMIT, 3)


def test_second_order_update_is_exact_on_a_quadratic_problem(subproblem_of):
    nlp = {"x": x, "f": ca.sumsqr(x), "g": x[0] + x[1]}
    subproblem = subproblem_of(Subproblem, nlp, lbg=2, ubg=2)
    minimise(subproblem)
    assert subproblem.state.lam == pytest.approx(-2 / (1 + subproblem.kappa))
    assert subproblem.newton_multipliers() == pytest.approx(-2)


@pytest.mark.parametrize("target", [-3.0, 0.9, 3.0])
def test_slacks_give_the_update_of_hestenes_powell_and_rockafellar(subproblem_of, target):
    subproblem = subproblem_of(Subproblem, {"x": x, "f": ca.sumsqr(x - target), "g": x[0]}, ubg=1)
    subproblem.mu, subproblem.estimate = 1e-12, np.array([2.0])
    minimise(subproblem)
    excess = subproblem.state.point.g[0] - 1
    expected = max(0, 2 + excess / subproblem.kappa)
    assert subproblem.state.lam == pytest.approx(expected, abs=1e-6)


def test_exponential_penalty_gives_the_multiplicative_update(subproblem_of):
    nlp = {"x": x, "f": ca.sumsqr(x - 0.5), "g": x[0]}
    subproblem = subproblem_of(ExponentialSubproblem, nlp, ubg=1)
    subproblem.estimate = np.array([2.0])
    minimise(subproblem)
    excess = subproblem.state.point.g[0] - 1
    assert subproblem.state.lam == pytest.approx(2 * np.exp(excess / (2 * subproblem.kappa)))


@pytest.mark.parametrize("limit", [0.7, 1.02, 1.3])
def test_exponential_slope_matches_differences(subproblem_of, limit):
    nlp = {"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(x[0] * x[1], x[0] + x[1] ** 2, x[0] ** 3)}
    limits = {"lbg": [0.6, 2.3, 2 - limit], "ubg": [limit, 2.3, np.inf], "lbx": 0}
    subproblem = subproblem_of(ExponentialSubproblem, nlp, x0=1, **limits)
    subproblem.estimate = np.array([1.5, -0.7, -2.0])
    merit, newton, state = subproblem.merit(), subproblem.newton, subproblem.state
    newton.linearize(state)
    step = newton.step(merit.mu, merit.rows(state), merit.kappa)
    ahead, behind = (merit.value(newton.along(step, length)) for length in (1e-6, -1e-6))
    assert merit.slope(state, step) == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)
    assert ahead < behind


@pytest.mark.parametrize("omega", [0.0, 1e-3, 2.0])
def test_merit_function_is_that_of_the_modified_alm(subproblem_of, omega):
    nlp = {"x": x, "f": ca.sumsqr(x), "g": ca.vertcat(x[0] * x[1] - 1, ca.sin(x[0]))}
    subproblem = subproblem_of(Subproblem, nlp, {"omega": omega}, lbg=0, ubg=0)
    rng, kappa = np.random.default_rng(0), subproblem.kappa
    subproblem.estimate = estimate = rng.standard_normal(2)
    nu = (kappa - omega) / (kappa + omega)
    offsets = []
    for position, lam in rng.standard_normal((4, 2, 2)):
        state = subproblem.newton.interior.at(np.append(position, [0, 0]), lam, np.zeros(0))
        c, change = state.point.g, lam - estimate
        soft = c - omega * lam
        printed = state.point.f + omega / 2 * change @ change + estimate @ c  # (15), in our signs
        printed += (soft @ soft + nu * np.sum((soft - kappa * change) ** 2)) / (2 * kappa)
        offsets.append(subproblem.merit().value(state) - printed)
    assert np.ptp(offsets) < 1e-10
