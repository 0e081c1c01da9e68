"""What a sweep's workers get: problems without their Pyomo model, and the numbers of each case."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from meritlag import Options, Result, Solver
from meritlag.linalg.arrays import Indices, Vector
from pyomo_meritsolver.interfaces.endings import ERROR, Ending, ending_of, message_of
from pyomo_meritsolver.interfaces.model_solve import Run


class Answer(NamedTuple):
    ending: Ending
    message: str
    iterations: int = 0
    objective: float = math.nan
    values: Vector | float = math.nan
    """Those of the reported variables that the solver saw."""

    @classmethod
    def raised(cls, error: BaseException) -> Answer:
        return cls(ERROR, f"{type(error).__name__}: {error}")


class Task(NamedTuple):
    """A case as its differences from the first with the same problem, so that it stays small."""

    problem: int
    changes: dict[str, tuple[Indices, Vector]]
    options: Options
    objective_scale: float
    value_scales: Vector


class _Base(NamedTuple):
    problem: Any
    inputs: dict[str, Vector]
    options: Options
    reported: Indices


class ModelJob:
    """A `meritlag.sweeps.engine.Job`. A parameter that is 0 in some cases adds a problem."""

    def __init__(self, bases: list[_Base] | None = None):
        self._bases = bases or []
        self._solvers = [Solver(base.problem) for base in self._bases]
        self._latest_success: Result | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelJob, (self._bases,)

    def add_problem(self, run: Run, reported: Indices) -> int:
        problem = run.translation.problem
        problem.model_is_current = False
        self._solvers.append(run.translation.solver)
        self._bases.append(_Base(problem, run.inputs, run.options, reported))
        return len(self._bases) - 1

    def task(self, problem: int, run: Run) -> Task:
        base, scaling = self._bases[problem], run.scaling
        places = {
            name: np.flatnonzero(run.inputs[name] != old) for name, old in base.inputs.items()
        }
        changes = {name: (at, run.inputs[name][at]) for name, at in places.items() if at.size}
        options = base.options if run.options == base.options else run.options
        return Task(problem, changes, options, scaling.objective, scaling.variables[base.reported])

    def solve(self, case: Task, neighbour: tuple[Task, Answer] | None) -> Answer:
        base = self._bases[case.problem]
        inputs = dict(base.inputs)
        for name, (at, numbers) in case.changes.items():
            inputs[name] = inputs[name].copy()
            inputs[name][at] = numbers
        # The neighbour is this worker's latest success, whose multipliers need not travel.
        if neighbour and neighbour[0].problem == case.problem and (near := self._latest_success):
            inputs |= {"x0": near.x, "lam_x0": near.lam_x, "lam_g0": near.lam_g}
        result = self._solvers[case.problem].solve(**inputs, options=case.options)  # type: ignore[arg-type]
        if result.success:
            self._latest_success = result
        return Answer(
            ending_of(result),
            message_of(result),
            result.iterations,
            float(result.f / case.objective_scale),
            result.x[base.reported] / case.value_scales,
        )

    def succeeded(self, result: Answer) -> bool:
        return result.ending.status == "ok"

    def failure(self, case: Task, error: BaseException) -> Answer:
        return Answer.raised(error)
