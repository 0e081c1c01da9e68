"""What IDAES, WaterTAP and scripts ask of Ipopt, without those packages."""

import copy
import math
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib.appsi.cmodel import cmodel_available
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo_support import HS71_X, hs71, near, projection, values

import pyomo_meritsolver
from pyomo_meritsolver.interfaces.solver_base import command

ALIASES = [
    lambda **given: pyo.SolverFactory("ipopt", **given),
    lambda **given: pyo.SolverFactory("ipopt_v2", **given),
    lambda **given: SolverFactory("ipopt", **given),
]


@pytest.mark.parametrize("make", ALIASES)
def test_every_name_gives_meritlag(as_ipopt, make, capsys):
    m, solver = projection(), make(executable="no such file")
    assert solver.name == "ipopt" and solver.available()
    assert os.path.exists(solver.executable())
    assert solver.has_linear_solver("MA57") and not solver.has_linear_solver("ma58")
    pyo.assert_optimal_termination(solver.solve(m, tee=True))
    assert "meritlag" in capsys.readouterr().out
    assert solver.sensitivity(m.x, m.target)[0] == near([16 / 125])
    for twin in (pickle.loads(pickle.dumps(solver)), copy.deepcopy(solver)):
        assert type(twin) is type(solver) and twin.name == "ipopt"
        pyo.assert_optimal_termination(twin.solve(m))


@pytest.mark.parametrize("make", ALIASES[:2])
def test_option_file_and_unknown_options(as_ipopt, make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ApplicationError, match="Unknown option 'toast'"):
        make(options={"toast": 1}).solve(projection())
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    results = make(options={"tol": 1e-6, "linear_solver": "ma57"}).solve(hs71())
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert "Maximum Iterations" in results.solver.message


@pytest.mark.parametrize("name", ["meritlag_v2", "ipopt_v2"])
def test_writer_settings(as_ipopt, name):
    solver = pyo.SolverFactory(name, options={"tol": 1e-9}, writer_config={"scale_model": True})
    assert isinstance(solver, LegacySolverWrapper)
    solver.config.writer_config["linear_presolve"] = False
    m = projection()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 0
    with pytest.raises(ValueError, match="scaling_factor of x"):
        solver.solve(m)
    solver.solve(m, writer_config={"scale_model": False})
    assert m.x.value == near(0.6)
    twin = pickle.loads(pickle.dumps(solver))
    twin.options["max_iter"] = 9
    assert twin.config.solver_options.value() == {"tol": 1e-9, "max_iter": 9}
    assert not twin.config.writer_config.scale_model


def test_numerical_failure_is_a_result_for_initializers(as_ipopt):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.undefined = pyo.Constraint(expr=pyo.log(-1 - m.x**2) == 0)
    results = pyo.SolverFactory("ipopt_v2").solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.error


@pytest.mark.skipif(not command(), reason="the command is not installed")
@pytest.mark.parametrize("name", ["ipopt", "appsi_ipopt"])
def test_what_runs_the_executable_gets_the_command(restored, name):
    if name == "appsi_ipopt" and not cmodel_available:
        pytest.skip("Pyomo was installed without APPSI's extension")
    m, made_before = projection(), pyo.SolverFactory(name)
    pyomo_meritsolver.register_as_ipopt()
    pyo.assert_optimal_termination(made_before.solve(m))
    assert values(m.x, m.y) == near([0.6, 0.8])
    m.x.setlb(2)
    results = made_before.solve(m, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


def test_wrapper_that_adds_default_options_stays(restored):
    class Defaults:
        solver = pyo.SolverFactory.get_class("ipopt")

        def __call__(self, **keywords):
            return self.solver(options={"max_iter": 200}, **keywords)

    pyo.SolverFactory.register("ipopt")(Defaults())
    for _ in range(2):
        pyomo_meritsolver.register_as_ipopt()
        solver = pyo.SolverFactory("ipopt")
        assert isinstance(solver, pyomo_meritsolver.LegacyMeritlag)
        assert solver.options == {"max_iter": 200}


@pytest.mark.parametrize("start", [1, -1])
@pytest.mark.parametrize("name", ["meritlag", "ipopt_v2"])
def test_statistics_that_tools_read_from_the_log(as_ipopt, name, start, tmp_path):
    """The second start is undefined, so that the log holds a remark."""
    from pyomo.contrib.parmest.utils.ipopt_solver_wrapper import ipopt_solve_with_stats
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    m, solver = hs71(), pyo.SolverFactory(name)
    m.y = pyo.Var(initialize=start / 1000)
    m.root = pyo.Constraint(expr=pyo.sqrt(m.y) == 2)
    solver.solve(m.clone(), options={"output_file": str(tmp_path / "log")})
    parsed = Ipopt()._parse_ipopt_output((tmp_path / "log").read_text())
    assert len(parsed["iteration_log"]) == parsed["iters"] + 1
    assert len(parsed["cpu_seconds"]) == 2
    table = (tmp_path / "log").read_text().partition("\niter")[2].partition("\n\nNumber")[0]
    assert {len(line.split()) for line in table.splitlines()[1:]} <= {10, 11}
    _, solved, iterations, seconds, regularisation = ipopt_solve_with_stats(m, solver)
    assert solved and iterations == solver.result().iterations and seconds > 0
    assert regularisation == "-" or float(regularisation) < 0


@pytest.mark.parametrize("make", ALIASES)
def test_threads_share_a_solver(as_ipopt, make):
    solver = make()

    def nearest(target):
        m = projection()
        m.target = target
        solver.solve(m)
        return m.x.value, solver.result().x[0], solver.sensitivity(m.cost, m.target).item()

    with ThreadPoolExecutor(4) as pool:
        for target, found in enumerate(pool.map(nearest, range(8))):
            x = target / math.hypot(target, 4)
            assert found == near((x, x, 2 * (target - x)))


def test_main_thread_sees_the_solve_that_it_handed_out():
    m, solver = projection(), pyo.SolverFactory("meritlag")
    solver.solve(m)
    m.target = -3
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solver.solve, m).result()
    assert solver.result().x == near([-0.6, 0.8])


def test_pyomo_nlp_without_its_library(restored):
    """The derivatives of problem 71 at its start, (1, 5, 5, 1)."""
    from pyomo.contrib.pynumero.asl import AmplInterface
    from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
    from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

    pyomo_meritsolver.register_as_ipopt()
    assert AmplInterface.available()
    m = hs71()
    m.y = pyo.Var(initialize=1)
    m.root = pyo.Constraint(expr=pyo.sqrt(m.y) + m.x[0] - m.x[0] <= 2)
    nlp, x, rows = PyomoNLP(m), list(m.x.values()), [m.product, m.sphere]
    assert nlp.evaluate_objective() == 16
    assert nlp.extract_subvector_grad_objective(x).tolist() == [12, 1, 2, 11]
    assert nlp.extract_subvector_constraints(rows).tolist() == [25, 12]
    jacobian = nlp.extract_submatrix_jacobian(x, rows).toarray()
    assert jacobian.tolist() == [[25, 5, 5, 25], [2, 10, 10, 2]]
    nlp.set_duals(np.eye(3)[nlp.get_constraint_indices([m.sphere])[0]])
    hessian = nlp.extract_submatrix_hessian_lag(x, x).toarray()
    assert hessian.tolist() == [[4, 1, 1, 12], [1, 2, 0, 1], [1, 0, 2, 1], [12, 1, 1, 2]]
    assert nlp.constraints_lb()[nlp.get_constraint_indices([m.product, m.root])].tolist() == [
        25,
        -math.inf,
    ]
    nlp.set_primals(-nlp.get_primals())
    with pytest.raises(PyNumeroEvaluationError, match=r"^Error in AMPL evaluation$"):
        nlp.evaluate_jacobian()
    pyo.SolverFactory("ipopt").solve(m)
    assert values(*x) == near(HS71_X)


SCRIPT = """
import multiprocessing
import sys

import pyomo.environ as pyo


def root(square):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None), initialize=1)
    m.root = pyo.Constraint(expr=m.x**2 == square)
    pyo.SolverFactory("ipopt_v2", writer_config={"linear_presolve": True}).solve(m)
    return round(m.x.value, 6)


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        print(root(float(sys.argv[1])), pool.map(root, [4]), sys.argv[2:])
    sys.exit(3)
"""


def launched(*arguments, cwd):
    words = [sys.executable, "-m", "pyomo_meritsolver", *arguments]
    return subprocess.run(words, capture_output=True, text=True, cwd=cwd)


def test_script_and_its_workers_run_unedited(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = launched("script.py", "9", "-h", cwd=tmp_path)
    assert (done.stdout, done.returncode) == ("3.0 [2.0] ['-h']\n", 3), done.stderr


def test_module_and_missing_script(tmp_path):
    (tmp_path / "ask.py").write_text(
        "import sys, pyomo.environ as p\nprint(p.SolverFactory('ipopt').available(), sys.argv[1:])"
    )
    assert launched("-m", "ask", "-m", cwd=tmp_path).stdout == "True ['-m']\n"
    assert "no such file: 'none.py'" in launched("none.py", cwd=tmp_path).stderr
