"""`multistart`: the distinct local minima that random starts lead to."""

from __future__ import annotations

import numbers
from concurrent.futures import Executor
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.errors import InputError
from casadi_bridge.solver.function import SolverFunction
from casadi_bridge.sweeps.cases import GUESSES, RAISED, Outcome, check_solver, sweep
from meritlag import Options, SecondOrder
from meritlag.linalg.arrays import Vector

# Where a variable has no bound, starts reach this many times max(1, |x0|) from x0.
REACH = 10.0
# Two solutions are one minimum if x agrees to SAME_X, or to SAME_FLAT_X while f agrees to SAME_F:
# where the curvature vanishes, a tolerance of 1e-8 fixes x only to about its cube root.
SAME_X, SAME_FLAT_X, SAME_F = 1e-4, 1e-2, 1e-8


def multistart(
    solver: ca.Function, count: int, seed: int = 0, executor: Executor | None = None, **inputs: Any
) -> list[Outcome]:
    """Solve from x0 and count - 1 random starts. Return the distinct local minima, best first."""
    check_solver(solver)
    if not (isinstance(count, numbers.Integral) and count >= 1):
        raise InputError(f"count must be a whole number that is at least 1, not {count!r}.")
    options = solver._runner.solver.options if isinstance(solver, SolverFunction) else Options()
    lower, upper = _start_box(solver, inputs, options)
    # A Latin hypercube: each variable's range is cut into count - 1 parts, and each is used once.
    rng = np.random.default_rng(seed)
    parts = rng.permuted(np.tile(np.arange(count - 1), (lower.size, 1)), axis=1).T
    starts = lower + (upper - lower) * (parts + rng.random(parts.shape)) / max(1, count - 1)
    fixed = {name: value for name, value in inputs.items() if name not in GUESSES}
    outcomes = sweep(solver, [inputs, *({**fixed, "x0": start} for start in starts)], executor)
    if all(outcome["stats"]["return_status"] == RAISED for outcome in outcomes):
        raise RuntimeError(f"Every start raised. The first: {outcomes[0]['stats']['diagnosis']}")
    minima = [
        outcome
        for outcome in outcomes
        if outcome["stats"]["success"]
        and outcome["stats"].get("second_order") != SecondOrder.VIOLATED.value
    ]
    minima.sort(key=lambda outcome: options.obj_scaling_factor * float(outcome["f"]))
    return _distinct(minima, upper - lower)


def _start_box(
    solver: ca.Function, inputs: dict[str, Any], options: Options
) -> tuple[Vector, Vector]:
    n = solver.nnz_in("x0")

    def vector(name: str, default: float) -> Vector:
        values = ca.DM(inputs.get(name, default)).full().ravel()
        if values.size not in (1, n):
            raise InputError(f"{name} has {values.size} entries, but the problem has {n}.")
        return np.broadcast_to(values, n)

    lower, upper = vector("lbx", -np.inf), vector("ubx", np.inf)
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise InputError("Ill-posed problem detected: lbx and ubx leave no room for x.")
    centre = np.clip(vector("x0", 0.0), lower, upper)
    reach = REACH * np.maximum(1.0, np.abs(centre))
    return (
        np.where(lower > options.nlp_lower_bound_inf, lower, centre - reach),
        np.where(upper < options.nlp_upper_bound_inf, upper, centre + reach),
    )


def _distinct(outcomes: list[Outcome], width: Vector) -> list[Outcome]:
    """Keep the first outcome at each point. Distances are relative to x, or to a narrow range."""
    points = np.array([outcome["x"].full().ravel() for outcome in outcomes])
    values = np.array([float(outcome["f"]) for outcome in outcomes])
    kept: list[int] = []
    for i, (x, f) in enumerate(zip(points, values, strict=True)):
        level = np.abs(values[kept] - f) <= SAME_F * (1 + abs(f))
        near = np.outer(np.where(level, SAME_FLAT_X, SAME_X), np.minimum(width, 1 + np.abs(x)))
        if not np.any(np.all(np.abs(points[kept] - x) <= near, axis=1)):
            kept.append(i)
    return [outcomes[i] for i in kept]
