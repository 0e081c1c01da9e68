"""`Opti` as packages use it: behind wrappers, and with Ipopt's options as the third argument."""

import runpy

import casadi as ca
import pytest
from casadi_cases import close

import casadi_bridge

KIT = """
def unknown(opti):
    return opti.variable()

def demand(opti, row):
    opti.subject_to(row)
"""


def test_diagnosis_passes_over_an_installed_wrapper(tmp_path):
    path = tmp_path / "site-packages" / "kit.py"
    path.parent.mkdir()
    path.write_text(KIT)
    kit, opti = runpy.run_path(path), casadi_bridge.Opti()
    width = kit["unknown"](opti)
    kit["demand"](opti, width >= 2)
    kit["demand"](opti, ca.exp(width) <= 1)
    opti.solver("meritlag", {"print_time": False}, {"print_level": 0})
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected"):
        opti.solve()
    diagnosis = opti.stats()["diagnosis"]
    assert "ca.exp(width) <= 1" in diagnosis and 'width = kit["unknown"]' in diagnosis
    assert "width >= 2" in diagnosis
    assert "kit.py" not in diagnosis


def test_row_that_a_package_made_is_put_down_to_the_solve():
    opti = casadi_bridge.Opti()
    own_line = {"file": "/lib/site-packages/kit/shooting.py", "line": 3, "name": "link"}
    opti.subject_to(opti.variable() ** 2 == -1, {"stacktrace": [own_line]})
    opti.solver("meritlag", {"print_time": False}, {"print_level": 0})
    with pytest.raises(RuntimeError, match=r"opti.solve\(\), made by kit.shooting"):
        opti.solve()


def hill(own):
    opti = casadi_bridge.Opti()
    x = opti.variable()
    opti.minimize(ca.cosh(x - 2))
    opti.solver("meritlag", {"print_time": False}, {"print_level": 0, **own})
    return opti, x


def test_third_argument_takes_the_options_of_both_solvers():
    opti, x = hill({"sb": "yes", "hessian_approximation": "limited-memory", "method": "sqp"})
    close(opti.solve().value(x), 2)
    options = opti.casadi_solver._runner.solver.options
    assert (options.hessian, options.method) == ("lbfgs", "sqp")


def test_third_argument_refuses_what_neither_solver_knows():
    opti, _ = hill({"linear_solvr": "mumps"})
    with pytest.raises(RuntimeError, match="Did you mean 'linear_solver'"):
        opti.solve()
