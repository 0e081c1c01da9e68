import copy

import casadi as ca
import numpy as np
import pytest
from casadi_cases import QUIET, check_disc, close, disc, quiet_solver, solved, valley

import casadi_bridge
from casadi_bridge.graph.functions import NlpFunctions

NAMES = ["nlp_f", "nlp_g", "nlp_grad", "nlp_grad_f", "nlp_hess_l", "nlp_jac_g"]


def test_dotted_and_nested_forms_mix_and_stay_unchanged():
    opts = {"ipopt": {"max_iter": 2e0}, "ipopt.print_level": 0, "print_time": False}
    before = copy.deepcopy(opts)
    solver = casadi_bridge.nlpsol("s", "meritlag", valley(), opts)
    solver()
    assert solver.stats()["iter_count"] == 2
    assert opts == before


def test_own_options_win():
    solver = quiet_solver(valley(), {"ipopt.max_iter": 1, "meritlag.max_iter": 3})
    solver()
    assert solver.stats()["iter_count"] == 3


@pytest.mark.parametrize(
    ("opts", "text"),
    [
        ({"print_tme": False}, "Unknown option: print_tme. Did you mean 'print_time'"),
        ({"max_iter": 3}, "Did you mean 'meritlag.max_iter'"),
        ({"meritlag.max_itr": 3}, "Did you mean 'max_iter'"),
        ({"ipopt.tol": -1}, "'tol' must be a positive number"),
        ({"expand": "yes"}, "Illegal type for expand"),
        ({"iteration_callback": print}, "Illegal type for iteration_callback"),
        ({"specific_options": {"nlp_h": 3}}, "'nlp_h'] must be a dict"),
        ({"iteration_callback_step": 0}, "at least 1"),
        ({"discrete": [False, True]}, "Discrete variables require a solver with integer support"),
    ],
)
def test_bad_options_are_refused_at_construction(opts, text):
    with pytest.raises(RuntimeError, match=text):
        quiet_solver(disc(), opts)


def test_options_without_effect_are_accepted_in_silence(capfd):
    switches = """calc_f calc_g calc_lam_x calc_multipliers bound_consistency clip_inactive_lam
        warn_initial_bounds eval_errors_fatal ignore_check_vec verbose verbose_init inputs_check
        pass_nonlinear_variables regularity_check"""
    opts = dict.fromkeys(switches.split(), True) | {
        "equality": [False],
        "discrete": [False, False],
        "inactive_lam_strategy": "abstol",
        "monitor": ["nlp_f"],
        "convexify_strategy": "regularize",
        "max_iter_eig": 10,
        "nonlinear_variables": [True, True],
        "var_string_md": {},
        "con_numeric_md": {},
        "ad_weight": 0,
        "ipopt.fixed_variable_treatment": "relax_bounds",
        "ipopt.bound_relax_factor": 1e-2,
        "ipopt.mu_init": 1e-6,
        "ipopt.start_with_resto": "yes",
        "ipopt": {"linear_solver": "ma27", "hsllib": "none.so", "mu_strategy": "adaptive"},
        "ipopt.resto.tol": 1,
        "ipopt.derivative_test": "second-order",
        "ipopt.bound_push": 1e-3,
        "ipopt.anything_else": 1,
    }
    check_disc(quiet_solver(disc(), opts))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("printed", "recorded"), [(True, False), (False, True), (False, False)])
def test_print_time_and_record_time(printed, recorded, capsys):
    solver = quiet_solver(disc(), {"print_time": printed, "record_time": recorded})
    check_disc(solver)
    assert ("t_wall_total" in solver.stats()) == (printed or recorded)
    assert ("n_eval" in capsys.readouterr().out) == printed


def test_default_log_has_a_line_per_iteration(capsys):
    solver = casadi_bridge.nlpsol("s", "meritlag", valley())
    solver()
    out = capsys.readouterr().out
    assert len(out.splitlines()) > solver.stats()["iter_count"] > 5
    assert "n_eval" in out


@pytest.mark.parametrize(
    ("opts", "oracle", "derivative"),
    [
        ({}, "MXFunction", "MXFunction"),
        ({"expand": True}, "SXFunction", "SXFunction"),
        ({"expand": True, "postpone_expand": True}, "MXFunction", "SXFunction"),
    ],
)
def test_expand(opts, oracle, derivative):
    solver = quiet_solver(disc(ca.MX), opts)
    check_disc(solver)
    assert solver.oracle().class_name() == oracle
    assert solver.get_function("nlp_hess_l").class_name() == derivative


def test_functions_are_those_of_ipopt():
    ours, theirs = quiet_solver(disc()), ca.nlpsol("s", "ipopt", disc(), QUIET)
    assert ours.get_function() == NAMES
    assert str(ours.oracle()) == str(theirs.oracle())
    for name in NAMES:
        function, reference = ours.get_function(name), theirs.get_function(name)
        assert str(function) == str(reference)
        at = [[1, 2], [3, 5], 0.5, 7][: function.n_in()]
        close(ca.veccat(*function.call(at)), ca.veccat(*reference.call(at)))
    with pytest.raises(RuntimeError, match='No function "nlp_h"'):
        ours.get_function("nlp_h")


@pytest.mark.parametrize("through_cache", [False, True])
@pytest.mark.parametrize(
    ("option", "name"),
    [("grad_f", "nlp_grad_f"), ("jac_g", "nlp_jac_g"), ("hess_lag", "nlp_hess_l")],
)
def test_own_derivatives_are_evaluated(option, name, through_cache, capsys):
    function = quiet_solver(disc()).get_function(name)
    inputs = [ca.MX.sym(label, function.sparsity_in(label)) for label in function.name_in()]
    own = ca.Function("own", inputs, function.call(inputs), {"print_in": True})
    solver = quiet_solver(disc(), {"cache": {name: own}} if through_cache else {option: own})
    check_disc(solver)
    assert "Function own" in capsys.readouterr().out
    assert solver.get_function(name).name() == "own"


def test_own_derivatives_are_checked():
    nlp = valley()
    inputs = [nlp["x"], ca.SX(), ca.SX.sym("lam_f"), ca.SX(0, 1)]
    with pytest.raises(RuntimeError, match="Hessian must be upper triangular"):
        quiet_solver(nlp, {"hess_lag": ca.Function("h", inputs, [ca.SX.ones(2, 2)])})
    with pytest.raises(RuntimeError, match="Shape mismatch: nlp_hess_l"):
        quiet_solver(nlp, {"hess_lag": ca.Function("h", inputs, [ca.SX.eye(3)])})


@pytest.mark.parametrize("step", ["direct", "truncated"])
def test_own_hessian_may_leave_out_inputs(step):
    nlp, weight = disc(ca.MX), ca.MX.sym("weight")
    nlp["g"] = ca.sum1(nlp["x"])
    parts = {"x": nlp["x"], "lam_f": weight, "h": 2 * weight * ca.DM.eye(2)}
    hessian = ca.Function("own", parts, ["x", "p", "lam_f", "lam_g"], ["h"])
    solver = quiet_solver(nlp, {"hess_lag": hessian, "meritlag.step": step})
    close(solved(solver, p=[3, 4], lbg=1, ubg=1)["x"], [0, 1])


@pytest.mark.parametrize("unread", [ca.SX(), ca.SX(7)])
def test_values_beside_own_derivatives_are_not_read(unread):
    nlp = disc()
    x, p = nlp["x"], nlp["p"]
    opts = {
        "grad_f": ca.Function("own", [x, p], [unread, 2 * (x - p)]),
        "jac_g": ca.Function("own", [x, ca.SX()], [unread, 2 * x.T]),
    }
    close(check_disc(quiet_solver(nlp, opts))["f"], 16)


def test_gauss_newton_hessian():
    x, weight = ca.SX.sym("x", 2), ca.SX.sym("weight")
    residual = ca.vertcat(ca.exp(x[0]) - 2, x[0] * x[1] - 1)
    slope = ca.jacobian(residual, x)
    hessian = ca.Function(
        "gn", [x, ca.SX(), weight, ca.SX(0, 1)], [weight * ca.triu(slope.T @ slope)]
    )
    solver = quiet_solver({"x": x, "f": ca.sumsqr(residual) / 2}, {"hess_lag": hessian})
    close(solved(solver, x0=1)["x"], [np.log(2), 1 / np.log(2)])


@pytest.mark.parametrize(
    ("opts", "shown", "hidden"),
    [
        ({"common_options": {"print_in": True}}, "nlp_hess_l", None),
        ({"common_options.final_options.print_in": True}, "nlp_f", None),
        ({"specific_options": {"nlp_f": {"final_options": {"print_in": True}}}}, "nlp_f", "nlp_g"),
        ({"specific_options.nlp_jac_g.print_in": True}, "nlp_jac_g", "nlp_hess_l"),
    ],
)
def test_options_for_the_functions(opts, shown, hidden, capsys):
    check_disc(quiet_solver(disc(ca.MX), opts))
    out = capsys.readouterr().out
    assert f"Function {shown} " in out
    assert f"Function {hidden} " not in out


def test_options_for_an_unknown_function_are_ignored_aloud():
    with pytest.warns(UserWarning, match="entry 'nlp_h'. Available functions: nlp_f"):
        check_disc(quiet_solver(disc(), {"specific_options.nlp_h.print_in": True}))


def test_oracle_options(capsys):
    solver = quiet_solver(disc(), {"oracle_options": {"print_in": True}})
    solver.oracle()(0, 0)
    assert "Function nlp " in capsys.readouterr().out


@pytest.mark.parametrize(
    "opts", [{"calc_lam_p": False}, {"calc_lam_p": False, "no_nlp_grad": True}]
)
def test_without_lam_p(opts):
    solver = quiet_solver(disc(), opts)
    assert np.isnan(check_disc(solver)["lam_p"].full()).all()
    assert solver.has_function("nlp_grad") == ("no_nlp_grad" not in opts)


def test_tol():
    x = ca.SX.sym("x")
    solver = quiet_solver({"x": x, "f": x**4}, {"ipopt.tol": 1e-13, "ipopt.acceptable_iter": 0})
    assert 4 * abs(float(solved(solver, x0=1)["x"])) ** 3 <= 1e-13


def test_further_conditions_for_success():
    loose = {"ipopt.tol": 1e3, "ipopt.compl_inf_tol": 1e3}
    close(solved(quiet_solver(valley(), loose | {"ipopt.dual_inf_tol": 1e-8}))["x"], [1, 1])
    solver = quiet_solver(
        disc(), loose | {"ipopt.dual_inf_tol": 1e3, "ipopt.constr_viol_tol": 1e-9}
    )
    close(solved(solver, x0=5, p=[3, 4], lbg=1, ubg=1)["g"], 1, 1e-9)


def test_compl_inf_tol():
    x = ca.SX.sym("x")
    opts = {"ipopt": {"tol": 1e3, "dual_inf_tol": 1e3, "compl_inf_tol": 1e-9}}
    outputs = solved(quiet_solver({"x": x, "f": x, "g": x}, opts), x0=5, lbg=1)
    assert abs(float((outputs["x"] - 1) * outputs["lam_g"])) <= 1e-9


def test_warm_start_from_zero_multipliers():
    solver = quiet_solver(disc(), {"ipopt.warm_start_init_point": "yes"})
    check_disc(solver)
    close(solved(solver, x0=[0.3, 0.4], p=[0.3, 0.4], ubg=1)["x"], [0.3, 0.4], 0)
    assert solver.stats()["iter_count"] == 0


def test_acceptable_level():
    opts = {"ipopt": {"tol": 1e-30, "acceptable_tol": 1e-2, "acceptable_iter": 1}}
    x = ca.SX.sym("x")
    solver = quiet_solver({"x": x, "f": x**8}, opts)
    solved(solver, x0=1)
    assert solver.stats()["return_status"] == "Solved_To_Acceptable_Level"


@pytest.mark.parametrize(
    ("option", "value", "expected"),
    [
        ("max_iter", 0, "Maximum_Iterations_Exceeded"),
        ("max_cpu_time", 1e-9, "Maximum_CpuTime_Exceeded"),
        ("max_wall_time", 1e-9, "Maximum_WallTime_Exceeded"),
    ],
)
def test_limits(option, value, expected):
    solver = quiet_solver(valley(), {f"ipopt.{option}": value})
    solver()
    stats = solver.stats()
    assert (stats["return_status"], stats["success"]) == (expected, False)
    assert stats["unified_return_status"] == "SOLVER_RET_LIMITED"
    solver(x0=1)
    assert solver.stats()["success"]


def test_limited_memory_builds_no_hessian(monkeypatch):
    monkeypatch.setattr(NlpFunctions, "hessian", None)
    opts = {"hessian_approximation": "limited-memory", "limited_memory_max_history": 3}
    solver = quiet_solver(disc(), {"ipopt": opts})
    check_disc(solver)
    assert solver.stats()["n_call_nlp_hess_l"] == 0
    assert "nlp_hess_l" not in solver.get_function()


@pytest.mark.parametrize("opts", [{}, {"ipopt.warm_start_init_point": "yes"}])
def test_warm_start(opts):
    solver = quiet_solver(disc(), {"ipopt.warm_start_same_structure": "yes", **opts})
    out = check_disc(solver)
    solved(solver, p=[3, 4], ubg=1, x0=out["x"], lam_x0=out["lam_x"], lam_g0=out["lam_g"])
    assert solver.stats()["iter_count"] == 0


@pytest.mark.parametrize("simple_bounds", [False, True])
@pytest.mark.parametrize("factor", [1e-2, -3])
def test_objective_scaling_and_maximising(factor, simple_bounds):
    x, sense = ca.SX.sym("x"), np.sign(factor)
    opts = {"ipopt.obj_scaling_factor": factor, "detect_simple_bounds": simple_bounds}
    outputs = solved(quiet_solver({"x": x, "f": sense * (x - 3) ** 2, "g": x}, opts), ubg=1)
    close([outputs[name] for name in ("x", "f", "lam_g")], [1, 4 * sense, 4 * sense], 1e-5)


def test_no_scaling():
    solver = quiet_solver(disc(), {"ipopt.nlp_scaling_method": "none"})
    check_disc(solver)
    assert not solver._runner.solver.options.auto_scale


def test_what_counts_as_infinite_and_as_divergence():
    x = ca.SX.sym("x")
    opts = {"ipopt.nlp_lower_bound_inf": -10, "ipopt.nlp_upper_bound_inf": 10}
    close(solved(quiet_solver({"x": x, "f": (x - 50) ** 2}, opts), ubx=20)["x"], 50)
    solver = quiet_solver({"x": x, "f": -x}, {"ipopt.diverging_iterates_tol": 1e3})
    assert 1e3 <= float(solver()["x"]) < 1e19
    assert solver.stats()["return_status"] == "Diverging_Iterates"
