"""How time per iteration and peak memory grow with the size of a control problem."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import casadi as ca
import numpy as np
from tqdm import tqdm

from benchmarks.suite import solvers
from benchmarks.suite.plants import INF, Plant
from benchmarks.suite.problem import SOLVED_BELOW, Problem

SIZES = (20_000, 200_000)
DURATION = 10.0


def oscillator(variables):
    """Bring a Van der Pol oscillator to rest, with a bounded input and a bounded state.

    The stages share one mapped function, so that the graph does not hide the solver's memory.
    """
    stages = variables // 3
    plant = Plant(
        lambda x, u: ca.vertcat((1 - x[1] ** 2) * x[0] - x[1] + u, x[0]),
        lambda x, u: ca.sumsqr(x) + ca.sumsqr(u),
        start=[0.0, 1.0],
        state_bound=[0.25, INF],
        input_bound=[1.0],
        interval=DURATION / stages,
        horizon=stages,
    )
    w = ca.MX.sym("w", 3 * stages + 2)
    by_stage = ca.reshape(w[:-2], 3, stages)
    x, u = by_stage[:2, :], by_stage[2, :]
    gaps = ca.horzcat(x[:, 1:], w[-2:]) - plant.step().map(stages)(x, u)
    bound = plant.stagewise(plant.state_bound, plant.input_bound)
    lbx, ubx, closed = -bound, bound, np.zeros(2 * stages)
    lbx[:2] = ubx[:2] = plant.start
    return Problem(
        {"x": w, "p": ca.MX(0, 1), "f": plant.cost(x, u), "g": ca.vec(gaps)},
        {"x0": np.zeros(bound.size), "lbx": lbx, "ubx": ubx, "lbg": closed, "ubg": closed},
    )


def _peak_megabytes():
    # Linux only. getrusage would include the peak of the process that started this one.
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()).group(1)) / 1024


def measure(specification, variables):
    solvers.warm_up(specification)
    problem = oscillator(variables)
    solver = solvers.build(specification, problem.nlp)
    started = time.perf_counter()
    answer = solver(**problem.inputs)
    seconds, peak, stats = time.perf_counter() - started, _peak_megabytes(), solver.stats()
    objective, error = problem.check(answer)
    return {
        "solved": stats["success"] and error <= SOLVED_BELOW,
        "objective": objective,
        "iterations": stats["iter_count"],
        "ms_per_iteration": 1e3 * seconds / stats["iter_count"],
        "peak_mb": peak,
    }


def run(specifications, sizes=SIZES):
    """Return a row for each solver and size, each measured in a fresh process."""
    figures, spawn = {}, multiprocessing.get_context("spawn")
    pairs = [(solver, size) for solver in specifications for size in sizes]
    for pair in tqdm(pairs, desc="scaling", disable=None):
        with ProcessPoolExecutor(1, spawn) as process:
            figures[pair] = process.submit(measure, *pair).result()
    return [
        {"solver": solver, "variables": size}
        | own
        | {
            "time_growth": own["ms_per_iteration"] / figures[solver, sizes[0]]["ms_per_iteration"],
            "memory_growth": own["peak_mb"] / figures[solver, sizes[0]]["peak_mb"],
            "memory_ratio": own["peak_mb"] / figures[specifications[-1], size]["peak_mb"],
        }
        for (solver, size), own in figures.items()
    ]
