import copy

import casadi as ca
import numpy as np
import pytest
from casadi_cases import QUIET, close

import casadi_bridge


class Chord:
    """The least x[0] on the line x[0] + x[1] = level within the disc of radius sqrt(2)."""

    def __init__(self, opts=None, own=None):
        opti = self.opti = casadi_bridge.Opti()
        self.x, self.level = opti.variable(2), opti.parameter()
        self.in_disc = ca.sumsqr(self.x) <= 2
        opti.minimize(self.x[0])
        opti.subject_to(self.in_disc)
        opti.subject_to(self.x[0] + self.x[1] == self.level)
        opti.set_value(self.level, 0)
        opti.solver("meritlag", {**QUIET, **(opts or {})}, own or {})


def test_solution_and_duals_outlive_later_solves():
    chord = Chord()
    first = chord.opti.solve()
    iterations = first.stats()["iter_count"]
    chord.opti.set_value(chord.level, 1)
    chord.opti.set_initial(first.value_variables())
    close(chord.opti.solve().value(chord.x), [(1 - 3**0.5) / 2, (1 + 3**0.5) / 2])
    assert isinstance(first, ca.OptiSol)
    close(first.value(chord.x), [-1, 1])
    close(first.value(chord.opti.dual(chord.in_disc)), 0.25)
    close(first.value(chord.opti.lam_g), [0.25, -0.5])
    close(first.result().x, [-1, 1])
    assert first.opti.stats()["iter_count"] == iterations
    assert first.opti.return_status() == "Solve_Succeeded"
    assert "Solve_Succeeded" in str(first)
    assert first.opti.casadi_solver is chord.opti.casadi_solver
    chord.opti.set_value(first.value_parameters())
    assert chord.opti.value(chord.level) == 0


def test_solver_is_rebuilt_only_after_a_change():
    chord = Chord()
    opti = chord.opti

    def solver_in_use():
        return opti.solve().opti.debug.casadi_solver

    first = solver_in_use()
    opti.set_value(chord.level, 0.5)
    opti.set_initial(chord.x, 1)
    opti.solver("meritlag", QUIET)
    assert solver_in_use() is first
    opti.subject_to(chord.x[0] >= 0)
    second = solver_in_use()
    assert second is not first
    close(opti.value(chord.x), [0, 0.5])
    opti.solver("meritlag", QUIET, {"tol": 1e-9})
    assert solver_in_use() is not second


@pytest.mark.parametrize("opts", [{}, {"error_on_fail": True}])
def test_failure_can_be_looked_into(opts, capsys):
    chord = Chord(opts)
    opti = chord.opti
    assert opti.return_status() == "unknown"
    opti.set_value(chord.level, 3)
    text = "nlpsol process failed" if opts else "Solver failed.* return_status is 'Infeasible_Pr"
    with pytest.raises(RuntimeError, match=text):
        opti.solve()
    assert opti.debug.stats()["return_status"] == "Infeasible_Problem_Detected"
    assert np.isfinite(opti.debug.value(chord.x)).all()
    for view in (opti, opti.debug):
        view.show_infeasibilities(1e-3)
        out = capsys.readouterr().out
        assert "3 <= 2" in out
        assert "(viol " in out
        assert "== self.level" in out
    opti.set_value(chord.level, 0)
    close(opti.solve().value(chord.x), [-1, 1])


def test_exception_names_the_lines_at_fault():
    opti = casadi_bridge.Opti()
    x = opti.variable(2)
    opti.subject_to(x[0] <= 7)
    opti.subject_to(x[1] >= 2)
    opti.subject_to(3 * x[1] <= 1)
    opti.solver("meritlag", QUIET)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected") as caught:
        opti.solve()
    assert "opti.subject_to(3 * x[1] <= 1)" in str(caught.value)
    assert "<= 7" not in str(caught.value)


def test_solve_limited_raises_on_other_failures():
    chord = Chord()
    chord.opti.set_value(chord.level, 3)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        chord.opti.solve_limited()


def test_solve_limited():
    opti = Chord(own={"max_iter": 1}).opti
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        opti.solve()
    assert opti.solve_limited().stats()["iter_count"] == 1


def scaled_model(solver_name):
    opti = casadi_bridge.Opti()
    x, p = opti.variable(2), opti.parameter()
    opti.set_linear_scale(x, ca.DM([10, 0.2]), ca.DM([1, -3]))
    opti.minimize(ca.sumsqr(x - 4), 7)
    opti.subject_to(-2 * x[0] >= -2 * p, 30)
    opti.subject_to(x[0] * x[1] <= 2, 0.1)
    opti.set_value(p, 0.25)
    opti.set_initial(x, [0.1, 1])
    opti.solver(solver_name, QUIET)
    return opti, x, p


def test_linear_scaling_matches_ipopt():
    (ours, *_), (theirs, *_) = scaled_model("meritlag"), scaled_model("ipopt")
    solution, reference = ours.solve(), theirs.solve()
    for name in ("x", "f", "g", "lam_g"):
        close(solution.value(getattr(ours, name)), reference.value(getattr(theirs, name)), 1e-5)
    ours.set_initial(solution.value_variables())
    ours.set_initial(ours.lam_g, solution.value(ours.lam_g))
    assert ours.solve().stats()["iter_count"] == 0


def test_to_function_undoes_the_scaling():
    opti, x, p = scaled_model("meritlag")
    function = opti.to_function("best", [p, x, opti.lam_g], [x, opti.lam_g])
    point, lam_g = function(0.25, [0.1, 1], 0)
    close(point, [0.25, 4])
    close(lam_g, [-3.75, 0])
    level = ca.MX.sym("level")
    slope = ca.jacobian(function(level, [0.1, 1], 0)[0], level)
    close(ca.Function("slope", [level], [slope])(0.25), [1, 0])


def test_to_function_signatures():
    chord = Chord()
    opti, x, level = chord.opti, chord.x, chord.level
    close(opti.to_function("f", [], [x])()["o0"], [-1, 1])
    named = opti.to_function("f", [level], [x], ["level"], ["x"], {"never_inline": True})
    close(named(level=0)["x"], [-1, 1])
    close(opti.to_function("f", {"c": level, "x": x}, ["c"], ["x"])(c=0)["x"], [-1, 1])
    gain = opti.parameter()
    close(opti.to_function("f", [gain], [gain * x])(2), [-2, 2])
    with pytest.raises(RuntimeError, match="Argument 0 is not purely symbolic"):
        opti.to_function("f", [2 * x], [x])
    with pytest.raises(RuntimeError, match="belonging to a different instance"):
        opti.to_function("f", [Chord().x], [x])


def test_to_function_fails_in_silence_unless_asked():
    quiet, strict = Chord(), Chord({"error_on_fail": True})
    assert quiet.opti.to_function("f", [quiet.level], [quiet.x])(3).is_regular()
    with pytest.raises(RuntimeError, match="nlpsol process failed"):
        strict.opti.to_function("f", [strict.level], [strict.x])(3)


def test_callback():
    chord, seen = Chord(), []
    opti = chord.opti
    opti.callback(lambda i: seen.append((i, opti.debug.value(chord.x), opti.debug.stats())))
    for _ in range(2):
        seen.clear()
        iterations = opti.solve().stats()["iter_count"]
        assert [i for i, _, _ in seen] == list(range(iterations + 1))
    assert [stats["iter_count"] for _, _, stats in seen] == list(range(iterations + 1))
    close(seen[0][1], [0, 0])
    close(seen[-1][1], [-1, 1])
    seen.clear()
    close(opti.copy().solve().value(chord.x), [-1, 1])
    opti.callback()
    opti.solve()
    assert not seen


def test_errors_in_the_callback():
    opti = Chord().opti
    opti.callback(lambda i: 1 / i)
    with pytest.raises(RuntimeError, match="User_Requested_Stop"):
        opti.solve()

    def press(i):
        raise KeyboardInterrupt

    opti.callback(press)
    with pytest.raises(KeyboardInterrupt):
        opti.solve()
    opti.callback()
    assert opti.solve().stats()["success"]


def test_switching_between_solvers_keeps_the_callback():
    chord, seen = Chord(), []
    chord.opti.callback(seen.append)
    for name in ("ipopt", "meritlag", "ipopt"):
        seen.clear()
        chord.opti.solver(name, QUIET)
        stats = chord.opti.solve().stats()
        assert len(seen) == stats["iter_count"] + 1
        assert (
            ("diagnosis" in stats) == ("diagnosis" in chord.opti.debug.stats()) == (name != "ipopt")
        )


def test_python_copies_keep_the_solver():
    chord = Chord()
    close(copy.deepcopy(chord.opti).solve().value(chord.x), [-1, 1])


def test_bounds_among_the_rows_protect_the_model(capsys):
    opti = casadi_bridge.Opti()
    x = opti.variable()
    floor = 2 * x >= 8
    opti.minimize(x - 2 * ca.sqrt(x))
    opti.subject_to([x >= 1, floor])
    opti.set_initial(x, -3)
    opti.solver("meritlag", QUIET)
    solution = opti.solve()
    assert solution.value(x) == 4
    close(solution.value(opti.lam_g), [0, -0.25])
    assert opti.casadi_solver.get_function("nlp_jac_g").size_out(1) == (2, 1)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda opti, x: opti.subject_to(x >= 0), "Psd constraints not implemented"),
        (lambda opti, x: opti.set_domain(x, "integer"), "Discrete variables require"),
        (lambda opti, x: opti.subject_to(x[0] >= opti.parameter()), "forgotten to assign a value"),
    ],
)
def test_what_opti_refuses(spoil, text):
    opti = casadi_bridge.Opti()
    x = opti.variable(2, 2)
    opti.minimize(ca.sumsqr(x))
    spoil(opti, x)
    opti.solver("meritlag", QUIET)
    with pytest.raises(RuntimeError, match=text):
        opti.solve()
