"""The default method recovers from a poor start, keeps a good one, and has no long tails."""

import casadi as ca
import numpy as np
import pytest
from merit_cases import solve

from casadi_bridge.graph.problem import GraphProblem
from meritlag import Solver, Status


def phases(result):
    return [record.phase for record in result.history]


@pytest.mark.parametrize("as_rows", [False, True], ids=["bounds", "rows"])
@pytest.mark.parametrize(("offset", "least"), [(1, 0.5), (4, 1), (0.25, 3)])
def test_recovery_leaves_the_trap_of_line_search_barrier_methods(offset, least, as_rows):
    """The family of Wächter and Biegler (2000): x ≥ least and x² ≥ offset, through slacks."""
    x = ca.SX.sym("x", 3)
    rows = ca.vertcat(x[0] ** 2 - x[1] - offset, x[0] - x[2] - least)
    limits = {"lbx": [-np.inf, 0, 0], "ubg": 0}
    if as_rows:
        rows, limits = ca.vertcat(rows, x[1:]), {"ubg": [0, 0, np.inf, np.inf]}
    result = solve({"x": x, "f": x[0], "g": rows}, {"x0": [-4, 1, 1], "lbg": 0, **limits})
    assert result.status is Status.SOLVED
    assert result.x[0] == pytest.approx(max(least, offset**0.5))
    assert "recovery" in phases(result) and phases(result)[-1] != "recovery"


def pendulum(steps=20):
    """Return a control problem whose parameter is the first state, and its limits."""
    z, first = ca.SX.sym("z", 3, steps), ca.SX.sym("first", 2)
    angle, speed, torque = ca.vertsplit(z)
    after = z[:2, :] + 0.2 * ca.vertcat(speed, torque - ca.sin(angle))
    rows = ca.vec(z[:2, :] - ca.horzcat(first, after[:, :-1]))
    most = np.tile([np.inf, np.inf, 0.4], steps)
    nlp = {"x": ca.vec(z), "p": first, "f": ca.sumsqr(z), "g": rows}
    return nlp, {"lbx": -most, "ubx": most, "lbg": 0, "ubg": 0}


def test_a_solution_is_recognised_without_its_multipliers():
    nlp, limits = pendulum()
    cold = solve(nlp, limits | {"p": [1, 0]})
    again = solve(nlp, limits | {"p": [1, 0], "x0": cold.x})
    assert cold.lam_x.any() and again.success and again.iterations <= 1
    assert again.lam_x == pytest.approx(cold.lam_x, abs=1e-6)
    assert again.lam_g == pytest.approx(cold.lam_g, abs=1e-6)


def test_the_last_point_of_a_control_loop_needs_no_barrier():
    nlp, limits = pendulum()
    last, moved = solve(nlp, limits | {"p": [1, 0]}), limits | {"p": [0.97, -0.1]}
    cold, kept = solve(nlp, moved), solve(nlp, moved | {"x0": last.x})
    assert kept.success and kept.x == pytest.approx(cold.x, abs=1e-6)
    assert set(phases(kept)) == {"active set"} and kept.iterations < cold.iterations
    assert phases(solve(nlp, moved | {"x0": last.x}, mu_init=1.0))[0] == "barrier"


def test_a_feasible_corner_far_from_the_solution_is_not_taken_for_a_good_start():
    x = ca.SX.sym("x", 5)
    result = solve({"x": x, "f": ca.sumsqr(x - 2)}, {"lbx": 0})
    assert phases(result)[0] == "barrier" and result.x == pytest.approx(2)


@pytest.mark.parametrize("rounding", [1e-3, 1e-6, 1e-8])
def test_the_search_does_not_cycle_on_rounded_absolute_values(rounding):
    x, best = ca.SX.sym("x", 5), np.array([-3, 0.2, 9, 1.5, -0.6])
    result = solve({"x": x, "f": ca.sum1(ca.sqrt(rounding + (x - best) ** 2))}, {}, max_iter=100)
    assert result.success and result.x == pytest.approx(best, abs=1e-6)


def test_a_minimum_at_a_kink_ends_long_before_the_limit():
    x, apex = ca.SX.sym("x", 6), np.linspace(-1, 2, 6)
    result = solve({"x": x, "f": 3 * ca.norm_2(x - apex)}, {})
    assert result.iterations <= 300 and result.x == pytest.approx(apex, abs=1e-6)


class DearSlopes(GraphProblem):
    slopes = 0

    def evaluate(self, x):
        self.slopes += 1
        return super().evaluate(x)

    def values(self, x):
        return super().evaluate(x)[:2]


@pytest.mark.parametrize("part", ["f", "g"])
def test_a_rejected_trial_costs_no_derivatives(part):
    x = ca.SX.sym("x")
    problem = DearSlopes({"x": x, part: ca.hypot(x, 1) if part == "f" else x / ca.hypot(x, 1)})
    result = Solver(problem, {"print_level": 0}).solve(20, lbg=0, ubg=0)
    assert result.success and result.x == pytest.approx([0], abs=1e-6)
    assert sum(record.trials for record in result.history) > result.iterations + 5
    assert problem.slopes <= result.iterations + 4  # the start, two probes and a last correction
