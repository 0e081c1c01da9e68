"""Writes the pickles that `test_stored.py` opens.

To add those of a release, check it out in RELEASE and run, from this folder:

    PYTHONPATH=RELEASE python make_pickles.py COMMIT
"""

import pickle
import sys
from pathlib import Path

import casadi as ca
import pyomo.environ as pyo
from stored_cases import Nearest, TaggedSolver, parabola

import casadi_bridge
import meritlag
import pyomo_meritsolver

QUIET = {"print_time": False, "ipopt.print_level": 0}


def core():
    options = meritlag.Options(method="sqp", tol=1e-9, print_level=0)
    solver, iterates = meritlag.Solver(Nearest(), options), []
    result = solver.solve(lbg=1, ubg=1, callback=iterates.append)
    return {
        "options": options,
        "result": result,
        "iterate": iterates[0],
        "record": result.history[0],
        "enums": [result.status, result.point, result.second_order],
        "fresh": meritlag.Solver(Nearest(), options),
        "used": solver,
    }


def casadi_door():
    solvers = []
    for kind in (ca.SX, ca.MX):
        x, p = kind.sym("x"), kind.sym("p")
        nlp = {"x": x, "p": p, "f": (x - p) ** 4, "g": x}
        solvers.append(casadi_bridge.nlpsol("s", "meritlag", nlp, QUIET))
    solvers[0](p=1)
    opti = casadi_bridge.Opti()
    x, p = opti.variable(), opti.parameter()
    opti.minimize((x - p) ** 4)
    opti.subject_to(x <= 1)
    opti.set_value(p, 3)
    opti.solver("meritlag", QUIET)
    opti.solve()
    x = ca.SX.sym("x")
    limited = {**QUIET, "meritlag.max_iter": 1}
    return {
        "solvers": [*solvers, opti.debug.casadi_solver],
        "limited": casadi_bridge.nlpsol("s", "meritlag", {"x": x, "f": ca.cosh(x - 9)}, limited),
    }


def pyomo_door():
    legacy = [pyo.SolverFactory("meritlag", options={"max_iter": 41}) for _ in range(2)]
    new = [pyomo_meritsolver.Meritlag(solver_options={"max_iter": 41}) for _ in range(2)]
    new[1].config.time_limit = 500
    legacy[1].solve(parabola())
    new[1].solve(parabola())
    for solver in new:
        solver.config.value()  # Pyomo cannot pickle a setting that nobody has read
    return {"legacy": legacy, "new": new, "subclass": TaggedSolver("mine")}


MAKERS = {"core": core, "casadi": casadi_door, "pyomo": pyomo_door}

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for name, make in MAKERS.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(make()))
