"""What is tried after a first attempt has got nowhere."""

import casadi as ca
import pytest
from merit_cases import solve

from meritlag import Status
from meritlag.steps.filter import Filter
from meritlag.steps.interior.interior_attempt import Attempt

X = ca.SX.sym("x", 2)
NEAREST = {"x": X, "f": ca.sumsqr(X - 2), "g": ca.sumsqr(X)}
INPUTS = {"x0": [0.5, 0.2], "ubg": 2}


@pytest.fixture
def first_attempt_stalls(monkeypatch):
    ends, real = [Status.STALLED], Attempt.solve
    monkeypatch.setattr(Attempt, "solve", lambda attempt: ends.pop() if ends else real(attempt))


@pytest.mark.usefixtures("first_attempt_stalls")
def test_in_good_units_the_merit_function_alone_comes_next(monkeypatch):
    asked = []
    monkeypatch.setattr(Filter, "takes", lambda *trial: asked.append(trial))
    result = solve(NEAREST, INPUTS)
    assert result.success and result.x == pytest.approx([1, 1]) and not asked


@pytest.mark.usefixtures("first_attempt_stalls")
@pytest.mark.parametrize("options", [{"line_search": "armijo"}, {"method": "fletcher"}], ids=str)
def test_without_a_filter_the_other_units_come_next(capsys, options):
    assert solve(NEAREST, INPUTS, print_level=5, **options).x == pytest.approx([1, 1])
    assert "Starting again in other units" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("passed", "expected"), [(1e-2, Status.INFEASIBLE), (1e-9, Status.RECOVERY_FAILED)]
)
def test_a_lone_verdict_falls_if_another_attempt_has_met_the_rows(monkeypatch, passed, expected):
    real, first = Attempt.solve, [True]

    def later_ones_wander_off(attempt):
        if first:
            return first.pop() and real(attempt)
        history = attempt.run.history
        history.append(history[-1]._replace(inf_pr=passed))
        return Status.STALLED

    monkeypatch.setattr(Attempt, "solve", later_ones_wander_off)
    assert solve(NEAREST, {"x0": [3, 2], "lbx": 1.5, "ubg": 2}).status is expected
