"""Runs each solver on each problem file, every run in a process of its own."""

import multiprocessing
import os
import time

from tqdm import tqdm

from benchmarks.suite import solvers
from benchmarks.suite.problem import SOLVED_BELOW, SOLVED_IN_OTHER_UNITS_BELOW, Problem, Units

# A quick solve is timed up to three times, and the best counts.
REPEATS = 3
REPEAT_BELOW_SECONDS = 0.2

tqdm.monitor_interval = 0  # its thread would not survive a fork


def measure(specification, problem, units=None):
    posed = problem.in_units(units) if units else problem
    started = time.perf_counter()
    solver = solvers.build(specification, posed.nlp)
    setup, times = time.perf_counter() - started, []
    while len(times) < REPEATS and sum(times) < REPEAT_BELOW_SECONDS:
        started = time.perf_counter()
        answer = solver(**posed.inputs)
        times.append(time.perf_counter() - started)
    stats = solver.stats()
    objective, error = problem.check(units.restore(answer) if units else answer)
    tolerance = SOLVED_IN_OTHER_UNITS_BELOW if units else SOLVED_BELOW
    return {
        "status": str(stats.get("return_status")),
        "claimed": bool(stats["success"]),
        "solved": bool(stats["success"]) and error <= tolerance,
        "objective": objective,
        "error": error,
        "iterations": stats.get("iter_count", 0),
        "seconds": min(times),
        "first_seconds": setup + times[0],
    }


def _child(specification, path, start_seed, units_seed, pipe):
    silence = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(silence, stream)
    try:
        problem = Problem.load(path)
        if start_seed is not None:
            problem = problem.with_moved_start(start_seed)
        units = None if units_seed is None else Units.random(problem, units_seed)
        pipe.send(measure(specification, problem, units))
    except Exception as error:  # any failure of a solver is a result
        pipe.send({"status": f"raised {type(error).__name__}: {str(error)[-60:]!r}"})


def isolated(specification, path, seeds, time_limit):
    """A crash or a hang costs this one result."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(specification, path, *seeds, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(time_limit) else {"status": "time limit"}
    except EOFError:
        return {"status": "crashed"}
    finally:
        child.kill()
        child.join()
        receiver.close()


def run(title, files, specifications, seed, time_limit, units_seed=None):
    """Return {problem: {solver: result}}. `seed` moves the starts."""
    seeds = seed, units_seed
    return {
        name: {solver: isolated(solver, path, seeds, time_limit) for solver in specifications}
        for name, path in tqdm(files.items(), desc=title, disable=None)
    }
