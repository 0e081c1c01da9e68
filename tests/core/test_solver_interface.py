"""`meritlag.Solver` with derivatives written by hand, and what it refuses."""

import io
import math
import re

import numpy as np
import pytest

import meritlag
from meritlag import PointKind, Status

QUIET = {"print_level": 0}
DISC = {"ubg": 1.0, "p": [3.0, 4.0]}


class NearestInDisc(meritlag.Problem):
    """min |x − p|² subject to a limit on |x|². On the unit disc x = p/|p| and λ = |p| − 1."""

    n, m = 2, 1

    def __init__(self):
        self.p, self.patterns_asked, self.seen = np.zeros(2), 0, []

    def set_parameters(self, p):
        self.p = p

    def jacobian_pattern(self):
        self.patterns_asked += 1
        return [0, 0, 0], [0, 1, 1]  # repeated entries add up

    def evaluate(self, x):
        self.seen.append(x.copy())
        away = x - self.p
        return away @ away, np.array([x @ x]), 2 * away, np.array([2 * x[0], x[1], x[1]])

    def hessian_pattern(self):
        return [0, 1], [0, 1]

    def hessian(self, x, weight, lam):
        return np.full(2, 2 * weight + 2 * lam[0])

    def variable_name(self, index):
        return ("east", "north {0} %s")[index]


def solver(problem=None, **options):
    return meritlag.Solver(problem or NearestInDisc(), {**QUIET, **options})


def test_solution_multiplier_and_kind_of_point():
    result = solver().solve(**DISC)
    assert (result.status, result.point) == (Status.SOLVED, PointKind.STATIONARY)
    assert result.x == pytest.approx([0.6, 0.8])
    assert (result.f, result.g[0], result.lam_g[0]) == pytest.approx((16, 1, 4))
    assert result.iterations == len(result.history) - 1 > 0


def test_symbolic_work_is_done_once_and_solves_do_not_affect_each_other():
    reused = solver()
    first = reused.solve(**DISC)
    reused.solve([5, 5], p=[-1, 0.1], lbg=4, ubg=9, lbx=[0.5, -9], ubx=[0.5, 9])
    again = reused.solve(**DISC)
    assert reused.problem.patterns_asked == 1
    assert again.history == first.history
    assert again.x.tolist() == first.x.tolist()


def test_fixed_variable_gets_the_multiplier_that_balances_it():
    result = solver().solve(lbx=[0.0, -9], ubx=[0.0, 9], **DISC)
    assert result.x.tolist() == pytest.approx([0, 1])
    assert result.lam_x.tolist() == pytest.approx([6, 0])


@pytest.mark.parametrize(("limit", "status"), [(25, Status.SOLVED), (24, Status.INFEASIBLE)])
def test_with_every_variable_fixed_the_rows_decide(limit, status):
    assert solver().solve(lbx=[3, 4], ubx=[3, 4], ubg=limit).status is status


def test_huge_limits_are_infinite():
    result = solver().solve(p=[3, 4], lbx=-1e20, ubx=1e20, lbg=-1e19, ubg=1e19)
    assert result.history == solver().solve(p=[3, 4]).history


@pytest.mark.parametrize("barrier", ["auto", "never"])
def test_model_is_never_evaluated_outside_the_bounds(barrier):
    reused = solver(barrier=barrier)
    result = reused.solve([-50, 50], lbx=[0.1, 0.2], ubx=[0.3, 0.2 + 1e-9], **DISC)
    assert result.x.tolist() == [0.3, 0.2 + 1e-9]
    seen = np.array(reused.problem.seen)
    assert np.all((seen >= [0.1, 0.2]) & (seen <= [0.3, 0.2 + 1e-9]))


def test_a_negative_objective_factor_maximises():
    result = solver(obj_scaling_factor=-2).solve([0.1, 0], **DISC)
    assert result.x == pytest.approx([-0.6, -0.8])
    assert (result.f, result.lam_g[0]) == pytest.approx((36, -6))


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"lbx": [0, 2], "ubx": 1}, "limits of north {0} %s admit no value: lower 2.0, upper 1.0"),
        ({"lbx": [math.nan, 0]}, "limits of east"),
        ({"lbg": math.inf}, "limits of g[0]"),
        ({"ubx": -math.inf}, "limits of east"),
        ({"x0": [0, math.nan]}, "start of north {0} %s is nan"),
        ({"lam_g0": math.inf}, "multiplier guess of g[0] is inf"),
        ({"x0": [1, 2, 3]}, "x0 has 3 entries, but the problem has 2 variables"),
        ({"ubg": [1, 2]}, "ubg has 2 entries, but the problem has 1 rows"),
        ({"lbx": "low"}, "lbx must hold numbers"),
        ({"options": {"max_itr": 5}}, "Unknown option 'max_itr'. Did you mean 'max_iter'?"),
        ({"options": {"tol": -1}}, "Option 'tol' must be a positive number, not -1"),
        ({"options": {"max_iter": 2.5}}, "Option 'max_iter' must be a whole number"),
        ({"options": {"barrier": "off"}}, "one of 'auto', 'always', 'never'"),
        ({"options": {"omega": [1, 2]}}, "'omega' has 2 entries, but the problem has 1 rows"),
    ],
)
def test_bad_input_is_named(inputs, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        solver().solve(**inputs)


def test_pattern_outside_the_matrix_is_refused():
    problem = NearestInDisc()
    problem.jacobian_pattern = lambda: ([0, 1], [0, 1])
    with pytest.raises(ValueError, match="Jacobian pattern has an entry outside its 1-by-2"):
        solver(problem).solve()


@pytest.mark.parametrize("method", ["evaluate", "hessian"])
def test_results_of_the_wrong_size_are_refused(method):
    problem = NearestInDisc()
    wrong = {"evaluate": (0.0, np.zeros(2), np.zeros(1), np.zeros(3)), "hessian": np.zeros(3)}
    setattr(problem, method, lambda *_: wrong[method])
    with pytest.raises(ValueError, match=f"Problem.{method} returned"):
        solver(problem).solve([1, 1], **DISC)


def test_truncated_steps_need_hessian_products():
    with pytest.raises(ValueError, match="hessian_product"):
        solver(step="truncated").solve(**DISC)


def test_callback_sees_every_iterate_and_can_stop_the_run():
    seen = []
    result = solver().solve(**DISC, callback=lambda iterate: seen.append(iterate.f))
    assert seen == [record.obj for record in result.history]
    stopped = solver().solve(**DISC, callback=lambda iterate: len(iterate.history) > 2)
    assert (stopped.status, stopped.iterations, stopped.f) == (Status.USER_STOP, 2, seen[2])


def test_log_has_ipopts_columns_and_a_line_for_each_iterate(tmp_path):
    stream, path = io.StringIO(), tmp_path / "log.txt"
    result = solver(print_level=5, output_file=path).solve(**DISC, log=stream)
    text = stream.getvalue()
    assert "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr" in text
    numbers = re.findall(r"^ +(\d+)[ ras][ -]\d\.\d{7}e", text, re.MULTILINE)
    assert numbers == [str(k) for k in range(result.iterations + 1)]
    assert text.splitlines()[-2:] == [
        "Second order: the sufficient conditions hold: a strict local minimum.",
        "EXIT: Optimal Solution Found.",
    ]
    assert path.read_text() == text


def test_print_level_zero_is_silent(capfd):
    solver().solve(lbx=2, **DISC)
    assert capfd.readouterr() == ("", "")
