"""Convex problems in random units, with costs up to 1e12 apart: a success is the solution."""

import pyomo.environ as pyo
import pytest
from casadi_cases import quiet_solver
from hypothesis import given, settings
from hypothesis import strategies as st
from merit_cases import solve
from planted import planted
from pyomo_support import add_suffixes, legacy_solver

from meritlag import Status

NEAR = 1e-4


def through_casadi(problem, guess):
    nlp, inputs = problem.casadi()
    solver = quiet_solver(nlp, {"ipopt.warm_start_init_point": "yes"} if guess else {})
    x = solver(**inputs | guess)["x"].full()
    assert solver.stats()["return_status"] not in (Status.INFEASIBLE.value, Status.UNBOUNDED.value)
    return x if solver.stats()["success"] else None


def through_pyomo(problem, guess):
    model, options = problem.pyomo(), {"warm_start_init_point": "yes"} if guess else {}
    if guess:
        add_suffixes(model, "dual", "ipopt_zL_in", "ipopt_zU_in", direction=pyo.Suffix.EXPORT)
        for variable, x, y in zip(model.x.values(), guess["x0"], guess["lam_x0"], strict=True):
            variable.set_value(float(x), skip_validation=True)
            (model.ipopt_zU_in if y > 0 else model.ipopt_zL_in)[variable] = -float(y)
        model.dual.update(zip(model.rows.values(), (-guess["lam_g0"]).tolist(), strict=True))
    results = legacy_solver().solve(model, options=options)
    assert str(results.solver.termination_condition) not in ("infeasible", "unbounded")
    return [x.value for x in model.x.values()] if pyo.check_optimal_termination(results) else None


@pytest.mark.parametrize("door", [through_casadi, through_pyomo])
@pytest.mark.parametrize("warm", [False, True], ids=["cold", "warm"])
def test_nearly_all_end_at_the_solution_and_none_elsewhere(door, warm):
    successes = []

    @settings(derandomize=True, max_examples=100, deadline=None)
    @given(st.integers(0, 10**6))
    def check(seed):
        problem = planted(seed)
        x = door(problem, problem.guess(seed) if warm else {})
        successes.append(x is not None)
        assert x is None or problem.error(x) < NEAR

    check()
    assert sum(successes) >= 0.97 * len(successes)


@pytest.mark.parametrize(
    ("method", "share"), [("sqp", 0.85), ("alm", 0.75), ("penalty", 0.7), ("fletcher", 0.5)]
)
def test_the_other_methods_give_no_wrong_verdict_either(method, share):
    successes = []
    for seed in range(24):
        problem = planted(seed)
        nlp, inputs = problem.casadi()
        guess = problem.guess(seed) if seed % 2 else {}
        result = solve(nlp, inputs | guess, method=method, max_iter=150)
        successes.append(result.success)
        assert result.status not in (Status.INFEASIBLE, Status.UNBOUNDED), seed
        assert not result.success or problem.error(result.x) < NEAR, seed
    assert sum(successes) >= share * len(successes)
