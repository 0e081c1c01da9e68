"""Measure soft rows: minimise f + |violation|² / (2 omega), and check each answer from x alone.

python -m benchmarks.soft_rows overdetermined    omega = 1, on a set or a folder of problem files
python -m benchmarks.soft_rows                   iterations beside the penalty method's
"""

import argparse

import casadi as ca
import numpy as np

import casadi_bridge
from benchmarks.suite.catalogue import problem_files
from benchmarks.suite.problem import SOLVED_BELOW, Problem

OMEGAS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
METHODS = {
    "modified ALM": {},
    "first-order update": {"alm_update": "first"},
    "penalty": {"method": "penalty"},
}


def stationarity(problem, x, omega):
    """Return the penalty function's projected gradient, relative to the terms that cancel in it."""
    nlp, inputs = problem.nlp, problem.inputs
    violation = nlp["g"] - ca.fmin(ca.fmax(nlp["g"], inputs["lbg"]), inputs["ubg"])
    slope, rows = ca.gradient(nlp["f"], nlp["x"]), ca.jacobian(nlp["g"], nlp["x"]).T
    gradient = slope + rows @ violation / omega
    terms = ca.fabs(slope) + ca.fabs(rows) @ ca.fabs(violation) / omega
    values = ca.Function("check", [nlp["x"], nlp["p"]], [gradient, terms])(x, inputs["p"])
    gradient, terms = (value.full().ravel() for value in values)
    room = np.where(gradient > 0, x - inputs["lbx"], inputs["ubx"] - x) / np.maximum(abs(x), 1)
    error = np.max(abs(gradient) / np.maximum(terms, 1) * np.minimum(room, 1))
    return error if np.isfinite(error) and room.min() >= 0 else np.inf


def solve(nlp, inputs, **options):
    """Return x and the solver's statistics."""
    settings = {
        "print_time": False,
        "show_eval_warnings": False,
        "meritlag": {"print_level": 0, **options},
    }
    solver = casadi_bridge.nlpsol("soft", "meritlag", nlp, settings)
    return solver(**inputs)["x"].full().ravel(), solver.stats()


def score(source, only, limit, omega=1.0):
    solved = false_successes = count = 0
    for name, path in problem_files(source, only).items():
        problem = Problem.load(path)
        x, stats = solve(problem.nlp, problem.inputs, omega=omega, max_wall_time=limit)
        error = stationarity(problem, x, omega)
        count += 1
        if stats["success"] and error <= SOLVED_BELOW:
            solved += 1
        else:
            false_successes += stats["success"] and error > 1e-3
            print(f"{name:16} {stats['return_status']:36} gradient {error:.0e}", flush=True)
    print(f"omega={omega:g} problems={count} solved={solved} false_success={false_successes}")


def examples():
    """Yield a name, a problem whose rows are g = 0, and its start."""
    x = ca.SX.sym("x", 2)
    circle = ca.sumsqr(x) - 1
    yield "circle", {"x": x, "f": 2 * circle - x[0], "g": circle}, [-0.8, 0.6]
    apart = ca.vertcat(ca.sumsqr(x - ca.DM([1e-3, 0])) - 1, ca.sumsqr(x) - 1.01, x[0] - x[1])
    yield "three inconsistent rows", {"x": x, "f": ca.sum1(x), "g": apart}, [2, 1]
    links = 50
    joints = ca.SX.sym("joints", 2, links - 1)
    chain = ca.horzcat(ca.DM([0, 0]), joints, ca.DM([0.6 * links, 0]))
    lengths = ca.sum1(ca.diff(chain, 1, 1) ** 2).T - 1
    level = ca.vec(ca.DM([0.6 * np.arange(1, links), np.zeros(links - 1)]))
    yield "hanging chain", {"x": ca.vec(joints), "f": ca.sum2(joints[1, :]), "g": lengths}, level


def compare():
    print("| Problem | Method |", " | ".join(f"ω = {omega:.0e}" for omega in OMEGAS), "|")
    print("|---" * (2 + len(OMEGAS)) + "|")
    for name, nlp, start in examples():
        for method, options in METHODS.items():
            inputs = {"x0": start, "lbg": 0, "ubg": 0}
            runs = [solve(nlp, inputs, omega=omega, **options)[1] for omega in OMEGAS]
            cells = [str(run["iter_count"]) if run["success"] else "fails" for run in runs]
            print(f"| {name} | {method} |", " | ".join(cells), "|")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("source", nargs="?", help="a problem set, or a folder of *.json.gz")
    parser.add_argument("--only", default="", help="a regular expression for the problems' names")
    parser.add_argument("--limit", type=float, default=20, help="seconds for one problem")
    arguments = parser.parse_args()
    if arguments.source is None:
        compare()
    else:
        score(arguments.source, arguments.only, arguments.limit)


if __name__ == "__main__":
    main()
