"""Time the Pyomo front door, from solve() to loaded values, beside pyomo-pounce if installed.

    python benchmarks/pyomo_speed.py [collocation] [dense] [resolve] [sensitivity] [import]

Each figure is the best of --repeat fresh processes, so a first solve pays for importing its solver.
`pip install ".[bench]"` brings pyomo-pounce, a port of Ipopt.
"""

import argparse
import importlib
import importlib.util
import multiprocessing
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo
from pyomo import dae

PLUGINS = {"meritlag": "pyomo_meritsolver", "pounce": "pyomo_pounce"}


def collocation(rows):
    """Steer a Van der Pol oscillator: three states, at three Radau points in each element."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 10))
    m.damping = pyo.Param(initialize=1.0, mutable=True)
    m.x = pyo.Var(m.t, bounds=(-0.25, None), initialize=0)
    m.y = pyo.Var(m.t, initialize=0)
    m.cost = pyo.Var(m.t, initialize=0)
    m.u = pyo.Var(m.t, bounds=(-1, 1), initialize=0)
    m.dx, m.dy, m.dcost = (dae.DerivativeVar(state) for state in (m.x, m.y, m.cost))
    m.x_rate = pyo.Constraint(
        m.t, rule=lambda m, t: m.dx[t] == m.damping * (1 - m.y[t] ** 2) * m.x[t] - m.y[t] + m.u[t]
    )
    m.y_rate = pyo.Constraint(m.t, rule=lambda m, t: m.dy[t] == m.x[t])
    m.cost_rate = pyo.Constraint(
        m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.y[t] ** 2 + m.u[t] ** 2
    )
    m.objective = pyo.Objective(expr=m.cost[10])
    for state, start in ((m.x, 0), (m.y, 1), (m.cost, 0)):
        state[0].fix(start)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=round(rows / 18), ncp=3)
    return m


def dense(n):
    """One row holds every variable, and one variable is in every row."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=0.5)
    m.top = pyo.Var(initialize=2)
    m.below = pyo.Constraint(range(n), rule=lambda m, i: m.x[i] ** 2 + m.x[i] <= m.top)
    m.total = pyo.Constraint(expr=m.top * sum(x**2 for x in m.x.values()) / n == 1)
    m.objective = pyo.Objective(expr=m.top + sum((m.x[i] - i / n) ** 2 for i in range(n)))
    return m


def with_ten_parameters(rows):
    """The damping, three starting values and six weights."""
    m = collocation(rows)
    m.weight = pyo.Param(range(6), initialize=1.0, mutable=True)
    for t, row in m.cost_rate.items():
        weight = m.weight[min(int(0.6 * t), 5)]
        row.set_value(m.dcost[t] == m.x[t] ** 2 + m.y[t] ** 2 + weight * m.u[t] ** 2)
    return m


def timed(solver, model):
    """Return wall seconds, CPU seconds with those of child processes, and the objective."""
    wall, cpu = time.perf_counter(), sum(os.times()[:4])
    results = solver.solve(model)
    wall, cpu = time.perf_counter() - wall, sum(os.times()[:4]) - cpu
    pyo.assert_optimal_termination(results)
    return wall, cpu, pyo.value(model.objective)


def first_solve(name, build, size):
    importlib.import_module(PLUGINS[name])
    return [timed(pyo.SolverFactory(name), build(size))]


def solve_twice(name, build, size):
    """A small solve comes first, so that importing does not count for the first of the two."""
    first_solve(name, build, 50)
    solver, model = pyo.SolverFactory(name), build(size)
    first = timed(solver, model)
    model.damping = 1.05
    return [first, timed(solver, model)]


def solve_and_differentiate(name, build, size):
    first_solve(name, build, 50)
    solver, model = pyo.SolverFactory(name), build(size)
    first = timed(solver, model)
    wrt = [model.damping, model.x[0], model.y[0], model.cost[0], model.weight]
    wall, cpu = time.perf_counter(), time.process_time()
    solver.sensitivity([model.objective, model.x, model.y, model.cost], wrt)
    return [first, (time.perf_counter() - wall, time.process_time() - cpu, first[2])]


def measure(repeat, task, name, build, size):
    """Print and return the wall time of each of the task's solves."""
    runs = []
    for _ in range(repeat):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            runs.append(fresh.submit(task, name, build, size).result())
    best = list(map(min, zip(*runs, strict=True)))
    for wall, cpu, objective in best:
        label = f"{build.__name__:12}{size:7} {name:9}"
        print(f"{label}{wall:8.3f} s {cpu:8.2f} CPU s   objective {objective:.6f}", flush=True)
    return [wall for wall, _, _ in best]


def growth(repeat, build, small, large):
    (few,), (many,) = (measure(repeat, first_solve, "meritlag", build, n) for n in (small, large))
    print(f"  {large / small:.0f} times the size takes {many / few:.1f} times as long")
    if importlib.util.find_spec(PLUGINS["pounce"]):
        _, (peer,) = (measure(repeat, first_solve, "pounce", build, n) for n in (small, large))
        print(f"  meritlag / pounce: {many / peer:.2f}")


def resolve(repeat):
    first, second = measure(repeat, solve_twice, "meritlag", collocation, 5000)
    print(f"  re-solve / first solve: {second / first:.2f}")


def sensitivity(repeat):
    solve, slopes = measure(repeat, solve_and_differentiate, "meritlag", with_ten_parameters, 50000)
    print(f"  sensitivities to ten parameters / solve: {slopes / solve:.2f}")


def import_overhead(repeat):
    """Add up what the hook and the plugin take, by the interpreter's own import timer."""
    code = "import sys, pyomo.environ, pyomo_meritsolver; assert 'casadi' not in sys.modules"
    command = [sys.executable, "-X", "importtime", "-c", code]
    ours = re.compile(r"(\d+) \| +(?:pyomo_meritsolver|_meritlag_hook)$", re.MULTILINE)
    logs = (
        subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(repeat)
    )
    microseconds = min(sum(map(int, ours.findall(log.stderr))) for log in logs)
    print(f"import pyomo.environ takes {microseconds / 1000:.1f} ms longer, and loads no CasADi")


MEASURES = {
    "collocation": lambda repeat: growth(repeat, collocation, 5000, 50000),
    "dense": lambda repeat: growth(repeat, dense, 5000, 20000),
    "resolve": resolve,
    "sensitivity": sensitivity,
    "import": import_overhead,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("measures", nargs="*", help=f"any of {', '.join(MEASURES)}; default all")
    parser.add_argument("--repeat", type=int, default=3)
    arguments = parser.parse_args()
    for unknown in set(arguments.measures) - set(MEASURES):
        parser.error(f"unknown measure {unknown!r}")
    for chosen in arguments.measures or MEASURES:
        MEASURES[chosen](arguments.repeat)
