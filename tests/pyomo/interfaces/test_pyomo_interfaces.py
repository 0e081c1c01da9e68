"""Keywords, options and results of the legacy interface and of the new one."""

import copy
import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo_support import (
    HS71_F,
    HS71_X,
    add_suffixes,
    hs71,
    legacy_solver,
    near,
    new_solver,
    projection,
    solve,
    values,
)

import pyomo_meritsolver

LENIENT = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}


def infeasible(m):
    m.far = pyo.Constraint(expr=m.x >= 2)


def crossed_bounds(m):
    m.x.bounds = 1, 0


def crossed_limits(m):
    m.band = pyo.Constraint(expr=(m.target, m.x, 1))


def violated_constant(m):
    m.y.fix(5)
    m.low = pyo.Constraint(expr=m.y <= 4)


def unbounded(m):
    m.disc.deactivate()
    m.cost.expr = m.y**2 - m.x**2 - m.x


def undefined(m):
    m.cost.expr = pyo.log(-1 - m.x**2)


@pytest.mark.parametrize(
    ("edit", "options", "status", "condition", "new_condition"),
    [
        (id, {}, "ok", "optimal", "convergenceCriteriaSatisfied"),
        (infeasible, {}, "warning", "infeasible", "locallyInfeasible"),
        (crossed_bounds, {}, "warning", "infeasible", "provenInfeasible"),
        (crossed_limits, {}, "warning", "infeasible", "provenInfeasible"),
        (violated_constant, {}, "warning", "infeasible", "provenInfeasible"),
        (unbounded, {}, "warning", "unbounded", "unbounded"),
        (id, {"max_iter": 1}, "warning", "maxIterations", "iterationLimit"),
        (id, {"max_wall_time": 1e-9}, "warning", "maxTimeLimit", "maxTimeLimit"),
        (undefined, {}, "error", "internalSolverError", "error"),
    ],
)
def test_every_end_in_both_interfaces(edit, options, status, condition, new_condition):
    m = projection()
    edit(m)
    report = legacy_solver().solve(m, options=options, load_solutions=False).solver
    assert (report.status, report.termination_condition) == (status, condition)
    assert isinstance(report.message, str)
    assert report.time > 0
    results = new_solver().solve(m, solver_options=options, **LENIENT)
    assert results.termination_condition.name == new_condition
    assert m.x.value == 0
    if status != "ok":
        with pytest.raises(util.NoOptimalSolutionError):
            new_solver().solve(m, solver_options=options)


def test_the_last_point_is_loaded_at_a_limit_and_when_infeasible():
    m = projection()
    legacy_solver().solve(m, options={"max_iter": 1})
    assert m.y.value > 0
    infeasible(m)
    legacy_solver().solve(m)
    assert 0.9 <= m.x.value <= 2.1
    results = new_solver().solve(m, **LENIENT)
    assert results.solution_status is SolutionStatus.infeasible
    assert results.incumbent_objective is None


def test_loading_a_failure_raises_and_logs_why(caplog):
    m = projection()
    undefined(m)
    with pytest.raises(ValueError, match="bad status"):
        legacy_solver().solve(m)
    assert "Invalid Number" in caplog.text
    with pytest.raises(util.NoSolutionError):
        new_solver().solve(m, raise_exception_on_nonoptimal_result=False)
    assert m.x.value == 0


def test_the_legacy_summary_gives_counts_sense_and_both_bounds():
    m = projection()
    m.cost.expr, m.cost.sense = -m.cost.expr, pyo.maximize
    solver = legacy_solver()
    problem = solver.solve(m).problem
    assert (problem.lower_bound, problem.upper_bound) == near((-16, -16))
    assert (problem.number_of_variables, problem.number_of_constraints) == (2, 1)
    assert (problem.number_of_objectives, problem.sense) == (1, pyo.maximize)
    assert solver.result().f == near(-16)


def test_the_new_results_are_filled():
    m, solver, log = hs71(), new_solver(), io.StringIO()
    results = solver.solve(m, tee=log, load_solutions=False)
    assert results.solution_status is SolutionStatus.optimal
    assert results.incumbent_objective == near(HS71_F) == solver.result().f
    assert (results.solver_name, results.solver_version) == ("meritlag", solver.version())
    assert results.solver_config.load_solutions is False
    assert "iter" in results.solver_log == log.getvalue()
    assert results.timing_info.wall_time > 0
    assert results.timing_info.start_timestamp.year > 2000
    assert results.solution_loader.get_number_of_solutions() == 1
    assert list(results.solution_loader.get_vars([m.x[1]]).values()) == near([HS71_X[1]])
    m.cost.deactivate()
    assert solver.solve(m).incumbent_objective is None


def test_a_solution_can_be_pickled_and_loaded_later():
    m = hs71()
    add_suffixes(m, "dual")
    solver = legacy_solver()
    results = solver.solve(m, load_solutions=False)
    assert values(*m.x.values()) == [1, 5, 5, 1]
    twin, twin_results, twin_solver = pickle.loads(pickle.dumps((m, results, solver)))
    twin.solutions.load_from(twin_results)
    assert values(*twin.clone().x.values()) == near(HS71_X)
    assert {type(number) for number in (twin.x[0].value, twin.dual[twin.sphere])} == {float}
    for each in (twin_solver, copy.deepcopy(solver)):
        assert each.solve(hs71()).problem.upper_bound == near(HS71_F)


def test_the_log_is_printed_or_written_only_on_request(capfd, tmp_path):
    solve(hs71(), logfile=tmp_path / "a.log", options={"output_file": tmp_path / "b.log"})
    new_solver().solve(hs71())
    solve(hs71(), tee=True, options={"print_level": 0})
    assert capfd.readouterr() == ("", "")
    solve(hs71(), tee=True)
    for text in (capfd.readouterr().out, *(log.read_text() for log in tmp_path.iterdir())):
        assert "inf_pr" in text


def test_time_limits_return_the_point_reached():
    assert (
        legacy_solver().solve(hs71(), timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    )
    results = new_solver().solve(hs71(), time_limit=1e-6, **LENIENT)
    assert results.termination_condition.name == "maxTimeLimit"
    assert len(results.solution_loader.get_vars()) == 4


def test_options_of_one_call_override_and_do_not_persist():
    solver = legacy_solver(options={"max_iter": "2"}, solver_io="nl", executable="/no/ipopt")
    solver.set_options("OF_mu_strategy=adaptive linear_solver=ma27 solver=ipopt")
    for keywords, iterations in [
        ({"options": {"OF_max_iter": 3}}, 3),
        ({"options_string": "max_iter=1 halt_on_ampl_error=yes"}, 1),
        ({}, 2),
    ]:
        solver.solve(hs71(), **keywords)
        assert solver.result().iterations == iterations


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_iters": 5}, "Did you mean 'max_iter'"),
        ({"relax_integers": True}, "Did you mean 'relax_integrality'"),
        ({"relax_integrality": "perhaps"}, "must be True or False"),
        ({"tol": -1}, "'tol' must be a positive number"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve(hs71(), options=options)
    with pytest.raises(ValueError, match=message):
        new_solver().solve(hs71(), solver_options=options)


def test_keywords_about_files_are_accepted_and_others_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"keepfiles": True, "solnfile": "x.sol", "symbolic_solver_labels": True}
    solve(hs71(), file_determinism=30, linear_presolve=False, scale_model=True, **files)
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="warmstart"):
        solve(hs71(), warmstart=True)


def test_the_new_interface_works_through_the_legacy_factory(capsys):
    m = hs71()
    results = pyo.SolverFactory("meritlag_v2").solve(m, options={"tol": 1e-9}, report_timing=True)
    pyo.assert_optimal_termination(results)
    assert values(*m.x.values()) == near(HS71_X)
    assert "meritlag" in capsys.readouterr().out


def test_the_solver_objects_describe_themselves():
    solver = legacy_solver()
    assert solver.available() and new_solver().available()
    assert [type(part) for part in solver.version()] == [int] * 4
    assert solver.has_capability("quadratic_constraint")
    assert not any(map(solver.has_capability, ["integer", "sos1", "sos2"]))
    assert not isinstance(pyo.SolverFactory("ipopt"), pyomo_meritsolver.LegacyMeritlag)
    with pytest.raises(RuntimeError, match="no result yet"):
        solver.result()


def python(code, directory):
    """Run code after the hook, which an installation would have imported already."""
    root = Path(pyomo_meritsolver.__file__).parent.parent
    command = [sys.executable, "-c", f"import _meritlag_hook, sys\n{code}"]
    environment = os.environ | {"PYTHONPATH": str(root)}
    done = subprocess.run(command, cwd=directory, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_hook_registers_the_solver_and_imports_nothing_heavy(tmp_path):
    code = """
assert "pyomo" not in sys.modules
import importlib.util
importlib.util.find_spec("pyomo.environ")
import pyomo.kernel
assert pyomo.kernel.SolverFactory("meritlag").available()
assert not any("hook" in type(finder).__module__ for finder in sys.meta_path)
print(sorted({"casadi", "meritlag", "scipy"} & set(sys.modules)))
"""
    assert python(code, tmp_path) == "[]\n"


def test_the_pyomo_command_solves_a_model_file(tmp_path):
    (tmp_path / "problem.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var(bounds=(None, 2))\n"
        "model.cost = pyo.Objective(expr=(model.x - 5) ** 2)\n"
    )
    arguments = ["solve", "--solver=meritlag", "--solver-options=tol=1e-9", "problem.py"]
    output = python(f"from pyomo.scripting.pyomo_main import main; main({arguments})", tmp_path)
    assert "Status: optimal" in output
    assert float(output.partition("Function Value:")[2].split()[0]) == near(9)


def test_a_solve_does_not_make_pyomo_import_scipy_stats(tmp_path):
    code = """
import pyomo.environ as pyo
from pyomo.common.dependencies import scipy
model = pyo.ConcreteModel()
model.x = pyo.Var()
model.cost = pyo.Objective(expr=(model.x - 1) ** 2)
pyo.SolverFactory("meritlag").solve(model)
print("scipy.stats" in sys.modules, scipy.stats.norm.cdf(0))
"""
    assert python(code, tmp_path) == "False 0.5\n"


@pytest.mark.parametrize("limit", ["soon", float("nan"), [1]])
def test_a_time_limit_must_be_a_number(limit):
    with pytest.raises(ValueError, match="time limit must be a number of seconds"):
        solve(projection(), timelimit=limit)
