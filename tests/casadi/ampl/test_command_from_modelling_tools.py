import io
import logging
import subprocess
import sys
from pathlib import Path

import casadi as ca
import pyomo.environ as pyo
import pytest
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.solvers.ipopt import Ipopt
from pyomo.opt import ReaderFactory, ResultsFormat
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT
from pyomo.solvers.tests.models.base import all_models
from pyomo_support import HS71_F, HS71_X, add_suffixes, hs71, legacy_solver, near, values

import meritlag
from casadi_bridge.ampl.command import main

CONTINUOUS = {"linear", "quadratic_objective", "quadratic_constraint"}
MODELS = [
    name
    for name in sorted(all_models())
    if all_models(name).capabilities <= CONTINUOUS and "kernel" not in name
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def executable(folder):
    """As the installed script, but for the code under test."""
    path = folder / "meritlag"
    path.write_text(
        f"#!{sys.executable}\nimport sys\nsys.path[0] = {str(Path(meritlag.__file__).parents[1])!r}"
        "\nimport _meritlag_command\nsys.exit(_meritlag_command.main())\n"
    )
    path.chmod(0o755)
    return str(path)


def by_command(model, writer="nl"):
    """Do what Pyomo's interface does, without the time of a new process."""
    _, symbols = model.write("model.nl", writer, io_options={"symbolic_solver_labels": True})
    assert main(["model.nl", "-AMPL", "print_level=0"]) == 0
    results = ReaderFactory(ResultsFormat.sol)("model.sol", suffixes=["dual", "ipopt_z"])
    results._smap_id = symbols
    return results


def answer(name, solve):
    case = all_models(name)()
    case.generate_model(import_suffixes=["dual"])
    model, results = case.model, solve(case.model)
    if not pyo.check_optimal_termination(results):
        return results.solver.termination_condition, {}
    model.solutions.load_from(results)
    used = (v for v in model.component_data_objects(pyo.Var) if not (v.stale or v.fixed))
    numbers = {variable.name: variable.value for variable in used}
    duals = getattr(model, "dual", {})
    numbers |= {row.name: dual for row, dual in duals.items() if abs(dual) > 1e-6}
    return results.solver.termination_condition, numbers


@pytest.mark.parametrize("name", MODELS)
def test_pyomos_test_models_get_the_plugins_answers(name):
    end, numbers = answer(name, lambda model: legacy_solver().solve(model, load_solutions=False))
    assert answer(name, by_command) == (end, near(numbers, 1e-5))


@pytest.mark.parametrize("writer", ["nl_v1", "nl_v2"])
def test_named_expressions_and_choices_from_pyomo(writer):
    """On the line x + y = 3 the cost is least at (2, 1), where the second branch is undefined."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=3), pyo.Var(initialize=0)
    m.gap = pyo.Expression(expr=pyo.exp(m.x - 2) - m.x + (m.y - 1) ** 2)
    m.line = pyo.Constraint(expr=m.x + m.y == 3)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.x >= 0, m.gap + pyo.exp(m.gap), pyo.sqrt(-m.x)))
    m.solutions.load_from(by_command(m, writer))
    assert values(m.x, m.y) == near([2, 1])


def test_pyomos_legacy_interface(executable):
    model, solver = hs71(), IPOPT(executable=executable)
    add_suffixes(model, "dual", "ipopt_zL_out")
    options = {"OF_mu_strategy": "adaptive", "tol": 1e-9, "output_file": "my run.log"}
    pyo.assert_optimal_termination(solver.solve(model, options=options))
    assert values(*model.x.values()) == near(HS71_X)
    assert model.dual[model.product] == near(0.55229366)
    assert model.ipopt_zL_out[model.x[0]] == near(1.08787123)
    assert "EXIT" in Path("my run.log").read_text()
    assert ".".join(map(str, solver.version()[:3])) == meritlag.__version__


def test_pyomos_new_interface_parses_the_whole_log(executable):
    model, complaints = hs71(), io.StringIO()
    solver = Ipopt(executable=executable)
    with LoggingIntercept(complaints, "pyomo", logging.WARNING):
        assert solver.available()
        results = solver.solve(model, solver_options={"linear_solver": "ma27", "s_max": 10})
    assert complaints.getvalue() == ""
    assert results.incumbent_objective == near(HS71_F)
    assert results.extra_info.incumbent_objective == near(HS71_F)
    assert len(results.extra_info.iteration_log) == results.extra_info.iteration_count + 1
    assert results.timing_info["IPOPT"] >= 0
    assert results.solution_loader.get_reduced_costs()[model.x[0]] == near(1.08787123)
    assert "running with linear solver" in results.solver_log  # what has_linear_solver looks for


def test_the_version_comes_without_numpy(executable):
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", executable, "-v"], capture_output=True, text=True
    )
    assert shown.stdout.startswith(f"meritlag {meritlag.__version__}")
    assert "numpy" not in shown.stderr


def test_casadis_ampl_plugin(executable):
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": ca.sumsqr(x - ca.DM([3, 4])), "g": ca.sumsqr(x)}
    solver = ca.nlpsol("s", "ampl", nlp, {"solver": executable, "print_time": False})
    assert solver(ubg=1)["x"].nonzeros() == near([0.6, 0.8])


def test_a_reader_that_leaves_gets_no_traceback(executable):
    hs71().write("model.nl")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([executable, "model"], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
