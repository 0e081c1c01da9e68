"""`sweep`: many solves with one solver."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.errors import InputError
from casadi_bridge.solver.arguments import INPUT_NAMES, OUTPUT_NAMES
from meritlag.sweeps.engine import run_sweep

Outcome = dict[str, Any]

RAISED = "Exception_Thrown"
GUESSES = {"x0": "x", "lam_x0": "lam_x", "lam_g0": "lam_g"}


def sweep(
    solver: ca.Function, cases: Iterable[Mapping[str, Any]], executor: Executor | None = None
) -> list[Outcome]:
    """Solve each case, a dict of the solver's inputs. Return its outputs and "stats", in order.

    A case starts from the solution of the one before it, unless it brings a guess of its own.
    """
    check_solver(solver)
    if isinstance(cases, Mapping):
        raise InputError("cases must be a list of dicts, one for each solve, not a single dict.")
    return [dict(outcome) for outcome in run_sweep(_SolverJob(solver), cases, executor)]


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
            case = {**case, **{guess: neighbour[1][name] for guess, name in GUESSES.items()}}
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
        for name in GUESSES
    )


def check_solver(solver: Any) -> None:
    if not (isinstance(solver, ca.Function) and solver.name_in() == INPUT_NAMES):
        raise InputError(f"Expected a solver made by nlpsol, not {solver!r}.")
