"""Counts and ratios from results of the form {problem: {solver: result}}."""

import math
from statistics import geometric_mean

from benchmarks.suite.catalogue import KNOWN_SOLVABLE

FALSE_ABOVE = 1e-3
OTHER_MINIMUM = 1e-3
COSTS = {
    "iteration_ratio": lambda result: max(result["iterations"], 0) + 1,
    "solve_time_ratio": lambda result: result["seconds"],
    "total_time_ratio": lambda result: result["first_seconds"],
}


def solvers_of(results):
    """The last is the baseline."""
    return list(next(iter(results.values())))


def _both_solved(results, solver):
    baseline = solvers_of(results)[-1]
    pairs = {name: (row[solver], row[baseline]) for name, row in results.items()}
    return {name: pair for name, pair in pairs.items() if all(one.get("solved") for one in pair)}


def _gap(own, baseline):
    return (own["objective"] - baseline["objective"]) / max(1, abs(baseline["objective"]))


def _far_slower(own, baseline):
    return own["iterations"] > 3 * baseline["iterations"] + 30


def score(results, solver):
    """Ratios are geometric means against the baseline, over the problems that both solve."""
    own = {name: row[solver] for name, row in results.items()}
    both = _both_solved(results, solver).values()
    figures = {
        "problems": len(own),
        "solved": sum(result.get("solved", False) for result in own.values()),
        "false_success": sum(
            result.get("claimed", False) and result["error"] > FALSE_ABOVE
            for result in own.values()
        ),
        "false_infeasible": sum(
            "infeasible" in own[name]["status"].lower() for name in KNOWN_SOLVABLE & set(own)
        ),
        "crashed": sum(
            result["status"].startswith(("raised", "crashed")) for result in own.values()
        ),
        "better_minimum": sum(_gap(*pair) < -OTHER_MINIMUM for pair in both),
        "worse_minimum": sum(_gap(*pair) > OTHER_MINIMUM for pair in both),
        "far_slower": sum(_far_slower(*pair) for pair in both),
    }
    for name, cost in COSTS.items():
        ratios = [cost(result) / cost(baseline) for result, baseline in both]
        figures[name] = round(geometric_mean(ratios), 2) if ratios else math.nan
    return figures


def baseline_ahead(results, solver):
    """Return the problems on which the baseline does better, by the way in which it does."""
    baseline, both = solvers_of(results)[-1], _both_solved(results, solver)
    return {
        "alone solves": [
            name
            for name, row in results.items()
            if row[baseline].get("solved") and name not in both
        ],
        "finds a lower minimum of": [
            name for name, pair in both.items() if _gap(*pair) > OTHER_MINIMUM
        ],
        "takes far fewer iterations on": [
            name for name, pair in both.items() if _far_slower(*pair)
        ],
        "is over five times faster on": [
            name for name, (own, other) in both.items() if own["seconds"] > 5 * other["seconds"]
        ],
    }
