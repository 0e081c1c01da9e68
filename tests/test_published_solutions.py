"""Both front doors reach the solutions that Hock and Schittkowski published."""

import pyomo.environ as pyo
import pytest
from hock_schittkowski import PROBLEMS

import casadi_bridge
import pyomo_meritsolver  # noqa: F401


def through_casadi(example, **options):
    nlp, inputs = example.casadi()
    settings = {"print_time": False, "meritlag": {"print_level": 0, **options}}
    solver = casadi_bridge.nlpsol("solver", "meritlag", nlp, settings)
    answer = solver(**inputs)
    return solver.stats()["success"], float(answer["f"]), answer["x"].full().ravel()


def through_pyomo(example, **options):
    model = example.pyomo()
    results = pyo.SolverFactory("meritlag").solve(model, options=options)
    x = [variable.value for variable in model.x.values()]
    return pyo.check_optimal_termination(results), pyo.value(model.objective), x


both_doors = pytest.mark.parametrize("solve", [through_casadi, through_pyomo])


def assert_published(example, success, objective, x):
    assert success
    assert objective == pytest.approx(example.objective, rel=1e-7, abs=1e-7)
    assert x == pytest.approx(example.solution, abs=1e-4)


@both_doors
@pytest.mark.parametrize("number", sorted(set(PROBLEMS) - {13}))
def test_default_method(solve, number):
    assert_published(PROBLEMS[number], *solve(PROBLEMS[number]))


# Fletcher's penalty holds second derivatives, so it has no quasi-Newton form.
VARIANTS = [("fletcher", "exact")] + [
    (method, hessian)
    for method in ("pdala", "alm", "penalty", "sqp")
    for hessian in ("exact", "bfgs", "lbfgs")
]


@both_doors
@pytest.mark.parametrize("number", [14, 65, 71, 77])
@pytest.mark.parametrize(("method", "hessian"), VARIANTS)
def test_every_method_and_hessian(solve, number, method, hessian):
    assert_published(PROBLEMS[number], *solve(PROBLEMS[number], method=method, hessian=hessian))


@both_doors
def test_cusp_is_approached_as_closely_as_the_tolerance_allows(solve):
    # `acceptable_tol` admits a violation of 1e-6 in (1 - a)³ >= b, which moves a by 1e-2.
    _, _, x = solve(PROBLEMS[13])
    assert x == pytest.approx(PROBLEMS[13].solution, abs=1e-2)
