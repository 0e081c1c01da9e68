"""Checks that an installed meritlag does its main job through both front doors.

Run it in an empty directory. Both doors minimise x + y on the unit circle, where
x = y = -1/sqrt(2) and the multiplier is as large.
"""

import math
import subprocess
import sys
import sysconfig
from pathlib import Path

import pyomo.environ as pyo

ROOT = math.sqrt(0.5)


def check_pyomo():
    assert "casadi" not in sys.modules, "CasADi must wait for the first solve"
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0.5)
    model.y = pyo.Var(initialize=-1)
    model.circle = pyo.Constraint(expr=model.x**2 + model.y**2 == 1)
    model.cost = pyo.Objective(expr=model.x + model.y)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("meritlag").solve(model))
    for value in (model.x.value, model.y.value, model.dual[model.circle]):
        assert math.isclose(value, -ROOT, abs_tol=1e-6), value


def check_pyomo_command():
    Path("model.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var()\n"
        "model.cost = pyo.Objective(expr=(model.x - 1) ** 2)\n"
    )
    command = [Path(sysconfig.get_path("scripts"), "pyomo"), "solve", "--solver=meritlag"]
    output = subprocess.check_output([*command, "model.py"], text=True)
    assert "Status: optimal" in output, output


def check_command():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=(model.x - 1) ** 2)
    solver = pyo.SolverFactory("ipopt", executable=f"{sysconfig.get_path('scripts')}/meritlag")
    pyo.assert_optimal_termination(solver.solve(model))
    assert math.isclose(model.x.value, 1, abs_tol=1e-6), model.x.value


def check_casadi():
    import casadi

    import casadi_bridge

    assert casadi_bridge.__file__.startswith(sysconfig.get_path("purelib")), "not installed"
    x = casadi.SX.sym("x", 2)
    nlp = {"x": x, "f": casadi.sum1(x), "g": casadi.sumsqr(x)}
    quiet = {"print_time": False, "meritlag": {"print_level": 0}}
    answer = casadi_bridge.nlpsol("circle", "meritlag", nlp, quiet)(x0=[0.5, -1], lbg=1, ubg=1)
    for value in (*answer["x"].nonzeros(), -float(answer["lam_g"])):
        assert math.isclose(value, -ROOT, abs_tol=1e-6), value


check_pyomo()
check_pyomo_command()
check_command()
check_casadi()
print("The installed package solves through Pyomo and through CasADi.")
