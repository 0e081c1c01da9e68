"""`sweep` and `multistart`: many solves with one solver."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.callback import INPUT_NAMES, OUTPUT_NAMES
from casadi_bridge.errors import InputError
from casadi_bridge.solver_function import SolverFunction
from casadi_bridge.sweep_engine import run_sweep
from meritlag import Options, SecondOrder
from meritlag.arrays import Vector

Outcome = dict[str, Any]

RAISED = "Exception_Thrown"
_GUESSES = {"x0": "x", "lam_x0": "lam_x", "lam_g0": "lam_g"}

# Where a variable has no bound, starts reach this many times max(1, |x0|) from x0.
REACH = 10.0
# Two solutions are one minimum if x agrees to SAME_X, or to SAME_FLAT_X while f agrees to SAME_F:
# where the curvature vanishes, a tolerance of 1e-8 fixes x only to about its cube root.
SAME_X, SAME_FLAT_X, SAME_F = 1e-4, 1e-2, 1e-8


def sweep(
    solver: ca.Function, cases: Iterable[Mapping[str, Any]], executor: Executor | None = None
) -> list[Outcome]:
    """Solve each case, a dict of the solver's inputs. Return its outputs and "stats", in order.

    A case starts from the solution of the one before it, unless it brings a guess of its own.
    """
    _check_solver(solver)
    if isinstance(cases, Mapping):
        raise InputError("cases must be a list of dicts, one for each solve, not a single dict.")
    return [dict(outcome) for outcome in run_sweep(_SolverJob(solver), cases, executor)]


def multistart(
    solver: ca.Function, count: int, seed: int = 0, executor: Executor | None = None, **inputs: Any
) -> list[Outcome]:
    """Solve from x0 and count - 1 random starts. Return the distinct local minima, best first."""
    _check_solver(solver)
    if not (isinstance(count, numbers.Integral) and count >= 1):
        raise InputError(f"count must be a whole number that is at least 1, not {count!r}.")
    options = solver._runner.solver.options if isinstance(solver, SolverFunction) else Options()
    lower, upper = _start_box(solver, inputs, options)
    # A Latin hypercube: each variable's range is cut into count - 1 parts, and each is used once.
    rng = np.random.default_rng(seed)
    parts = rng.permuted(np.tile(np.arange(count - 1), (lower.size, 1)), axis=1).T
    starts = lower + (upper - lower) * (parts + rng.random(parts.shape)) / max(1, count - 1)
    fixed = {name: value for name, value in inputs.items() if name not in _GUESSES}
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


class _Portable(dict[str, Any]):
    """An outcome whose columns travel as lists: a DM pickles as text, ten times more slowly."""

    def __reduce__(self) -> tuple[Any, ...]:
        def is_column(value: Any) -> bool:
            return isinstance(value, ca.DM) and value.shape == (value.nnz() or None, 1)

        return _unpacked, ({k: v.nonzeros() if is_column(v) else v for k, v in self.items()},)


def _unpacked(outcome: Outcome) -> Outcome:
    return {k: ca.DM(v) if isinstance(v, list) else v for k, v in outcome.items()}


@dataclass
class _SolverJob:
    solver: ca.Function

    def solve(self, case: Any, neighbour: tuple[Any, Outcome] | None) -> Outcome:
        if not isinstance(case, Mapping):
            raise InputError(f"A case must be a dict of the solver's inputs, not {case!r}.")
        if neighbour and _no_guess_of_its_own(case, neighbour[0]):
            case = {**case, **{guess: neighbour[1][name] for guess, name in _GUESSES.items()}}
        return _Portable(self.solver(**case), stats=self.solver.stats())

    def succeeded(self, result: Outcome) -> bool:
        return result["stats"]["success"]

    def failure(self, case: Any, error: BaseException) -> Outcome:
        stats = {
            "success": False,
            "return_status": RAISED,
            "unified_return_status": "SOLVER_RET_EXCEPTION",
            "iter_count": 0,
            "diagnosis": f"{type(error).__name__}: {error}",
        }
        outputs = {name: ca.DM.nan(self.solver.sparsity_out(name)) for name in OUTPUT_NAMES}
        return {**outputs, "stats": stats}


def _no_guess_of_its_own(case: Mapping[str, Any], before: Mapping[str, Any]) -> bool:
    """A guess that repeats the one before is the sweep's common start, not this case's choice."""
    return all(
        name not in case or (name in before and np.array_equal(case[name], before[name]))
        for name in _GUESSES
    )


def _check_solver(solver: Any) -> None:
    if not (isinstance(solver, ca.Function) and solver.name_in() == INPUT_NAMES):
        raise InputError(f"Expected a solver made by nlpsol, not {solver!r}.")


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
