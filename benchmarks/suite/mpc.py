"""Closed-loop MPC: the time of a control step, with each solver warm-started as well as it can be.

Every solver drives its own copy of the plant from the same first plan, under the same
disturbances, and gets its previous solution and multipliers shifted by one stage. Without
`multipliers` it gets the solution alone, as from most control scripts.
"""

import time

import casadi as ca
import numpy as np
from tqdm import tqdm

from benchmarks.suite import solvers
from benchmarks.suite.plants import PLANTS
from benchmarks.suite.problem import SOLVED_BELOW

STEPS = 80
DISTURBANCE = 0.003
WARM = {
    "ipopt": {
        "ipopt": {
            "warm_start_init_point": "yes",
            "mu_init": 1e-5,
            "warm_start_bound_push": 1e-6,
            "warm_start_mult_bound_push": 1e-6,
        }
    },
    "fatrop": {"structure_detection": "auto", "fatrop": {"mu_init": 1e-3}},
    "sqpmethod": {
        "qpsol": "qrqp",
        "qpsol_options": dict.fromkeys(
            ("print_iter", "print_header", "print_info", "error_on_fail"), False
        ),
        "tol_pr": 1e-8,
        "tol_du": 1e-8,
        "print_header": False,
        "print_iteration": False,
        "print_status": False,
        "show_eval_warnings": False,
    },
}


def _controller(specification, problem):
    options = {"equality": (problem.inputs["ubg"] == 0).tolist()}
    options |= WARM.get(solvers.plugin(specification), {})
    return solvers.build(specification, problem.nlp, options)


def _shifted(values, stage, kept=0):
    values = values.full().ravel()
    return np.r_[values[:kept], values[kept + stage :], values[-stage:]]


def closed_loop(specification, plant, steps=STEPS, multipliers=True):
    problem, step, rng = plant.problem(), plant.step(), np.random.default_rng(0)
    solver = _controller(specification, problem)
    limits = {key: ca.DM(value) for key, value in problem.inputs.items()}
    nx, nu = len(plant.start), len(plant.input_bound)
    stage_rows = nx + plant.clearance(ca.SX.sym("x", nx)).numel()

    state = np.array(plant.start, dtype=float)
    plan = _controller("ipopt", problem)(x0=plant.stagewise(state, [0] * nu), p=state, **limits)
    guess = {"x0": plan["x"], "lam_x0": plan["lam_x"], "lam_g0": plan["lam_g"]}
    times, iterations, answers, cost = [], [], [], 0.0
    for _ in range(steps):
        passed = guess if multipliers else {"x0": guess["x0"]}
        inputs = {key: ca.DM(value) for key, value in (passed | {"p": state}).items()}
        started = time.perf_counter()
        answer = solver(**inputs, **limits)
        times.append(time.perf_counter() - started)
        stats = solver.stats()
        iterations.append(stats["iter_count"])
        answers.append((stats["success"], answer, state))
        control = answer["x"][nx : nx + nu]
        cost += float(plant.cost(ca.DM(state), control))
        state = step(state, control).full().ravel() + rng.normal(0, DISTURBANCE, nx)
        guess = {
            "x0": _shifted(answer["x"], nx + nu),
            "lam_x0": _shifted(answer["lam_x"], nx + nu),
            "lam_g0": _shifted(answer["lam_g"], stage_rows, kept=2 * nx),
        }
    milliseconds = 1e3 * np.array(times[1:])  # the first solve starts at its solution
    errors = [problem.check(answer, p)[1] for success, answer, p in answers if success]
    return {
        "mean_ms": milliseconds.mean(),
        "median_ms": np.median(milliseconds),
        "worst_ms": milliseconds.max(),
        "iterations": np.mean(iterations[1:]),
        "failures": steps - len(errors),
        "unconfirmed": sum(error > SOLVED_BELOW for error in errors),
        "cost": cost,
    }


def run(specifications, multipliers=True):
    """Return a row for each plant and solver, and for fatrop. Ratios are to the last solver."""
    *others, baseline = specifications
    entrants = list(dict.fromkeys([*others, "fatrop", baseline]))
    pairs = [(plant, solver) for plant in PLANTS for solver in entrants]
    figures = {
        (plant, solver): closed_loop(solver, PLANTS[plant], multipliers=multipliers)
        for plant, solver in tqdm(pairs, desc="mpc", disable=None)
    }
    return [
        {"plant": plant, "solver": solver}
        | {"mean_ratio": own["mean_ms"] / figures[plant, baseline]["mean_ms"]}
        | {"iteration_ratio": own["iterations"] / figures[plant, baseline]["iterations"]}
        | own
        for (plant, solver), own in figures.items()
    ]
