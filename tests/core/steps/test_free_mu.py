"""The corrector of a step with a free μ saves iterations, and leads to the same solutions."""

import casadi as ca
import numpy as np
import pytest
from merit_cases import solve
from scipy.optimize import linprog

from meritlag.steps.interior import free_mu


def packing(seed, n=40, m=25):
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", n)
    worth, rows = rng.uniform(1, 2, n), rng.random((m, n)) * (rng.random((m, n)) < 0.3)
    inputs = {"x0": 0.1, "lbx": 0, "ubx": 2, "ubg": 3}
    best = linprog(-worth, rows, np.full(m, 3.0), bounds=(0, 2)).fun
    return {"x": x, "f": -ca.dot(ca.DM(worth), x), "g": ca.DM(rows) @ x}, inputs, best


def iterations(**options):
    total = 0
    for nlp, inputs, best in map(packing, range(8)):
        result = solve(nlp, inputs, **options)
        assert result.success and result.f == pytest.approx(best, rel=1e-8)
        total += result.iterations
    return total


def test_linear_programs_take_fewer_iterations(monkeypatch):
    corrected = iterations()
    monkeypatch.setattr(free_mu, "PREDICTIVE", np.inf)
    assert corrected < 0.9 * iterations()


@pytest.mark.parametrize(
    "options", [{"line_search": "armijo"}, {"method": "fletcher"}, {"step": "truncated"}], ids=str
)
def test_there_is_no_corrector_without_a_filter_or_without_factors(monkeypatch, options):
    tried = []
    monkeypatch.setattr(free_mu.FreeMu, "_corrected", lambda *given: tried.append(given))
    assert iterations(**options) and not tried
