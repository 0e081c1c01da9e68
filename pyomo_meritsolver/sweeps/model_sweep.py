"""`sweep`: one model solved for many values of its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from pyomo.core.base.var import Var

from meritlag.linalg.arrays import Indices
from meritlag.sweeps.engine import run_sweep
from pyomo_meritsolver.interfaces.endings import CONTRADICTION
from pyomo_meritsolver.interfaces.model_solve import Run
from pyomo_meritsolver.interfaces.session import Session
from pyomo_meritsolver.interfaces.settings import Settings
from pyomo_meritsolver.sweeps.cases import (
    Case,
    applied,
    finder,
    is_indexed,
    is_variable,
    read_cases,
)
from pyomo_meritsolver.sweeps.job import Answer, ModelJob, Task
from pyomo_meritsolver.translation import refusals
from pyomo_meritsolver.translation.names import name_of
from pyomo_meritsolver.translation.structure import Translation

# Each pattern of zeros among the parameters has its own translation.
TRANSLATIONS_KEPT = 16
SUMMARY = ("success", "termination_condition", "objective", "iterations", "message")


def sweep(
    model: Any,
    cases: Iterable[Mapping[Any, Any]],
    executor: Executor | None = None,
    *,
    options: Mapping[str, Any] | None = None,
    variables: Iterable[Any] | None = None,
) -> list[dict[str, Any]]:
    """Solve the model for each case, and return one flat dict for each, in order.

    A case maps names of mutable parameters or fixed variables to values; a `pandas.DataFrame`
    gives one case a line. A dict holds the case, how its solve ended, and the values of
    `variables` (by default all). A case that fails is a result. The model is left as it was.
    """
    refusals.check_components(model)
    settings = Settings({"print_level": 0, **(options or {})}, always_scale=False)
    find = finder(model)
    resolved = read_cases(cases, find)
    if variables is None:
        reported = list(model.component_data_objects(Var))
    else:
        chosen = map(find, [variables] if isinstance(variables, str) else variables)
        reported = [v for each in chosen for v in (each.values() if is_indexed(each) else [each])]
    for other in (each for each in reported if not is_variable(each)):
        raise ValueError(f"variables= takes only variables, and {name_of(other)} is none.")

    table = _Table(model, settings, reported)
    prepared = [table.prepare(case) for case in resolved]
    tasks = [each for each in prepared if isinstance(each, Task)]
    answers = iter(run_sweep(table.job, tasks, executor))
    return [
        table.line(case, next(answers), each.problem)
        if isinstance(each, Task)
        else table.line(case, each, None)
        for case, each in zip(resolved, prepared, strict=True)
    ]


def _column(component: Any) -> str:
    return f"model.{component.name}" if component.name in SUMMARY else component.name


class _Table:
    """Turns cases into tasks, and answers into lines."""

    def __init__(self, model: Any, settings: Settings, reported: list[Any]):
        self.job = ModelJob()
        self._model, self._settings, self._reported = model, settings, reported
        self._session = Session(TRANSLATIONS_KEPT)
        self._columns = list(map(_column, reported))
        self._unsolved = np.array([v.value if v.fixed else math.nan for v in reported], dtype=float)
        self._problems: dict[Translation, int] = {}
        self._solved: list[Indices] = []
        """For each problem, which of the reported variables it holds."""

    def prepare(self, case: Case) -> Task | Answer:
        """Return the task, or the answer if the case needs no solve."""
        try:
            with applied(case):
                run = self._session.prepare(self._model, self._settings)
        except refusals.Refusal:
            raise
        except Exception as error:
            return Answer.raised(error)
        if run.contradiction:
            return Answer(CONTRADICTION, run.contradiction)
        if run.translation not in self._problems:
            self._problems[run.translation] = self._add_problem(run)
        return self.job.task(self._problems[run.translation], run)

    def line(self, case: Case, answer: Answer, problem: int | None) -> dict[str, Any]:
        values = self._unsolved.copy()
        if problem is not None:
            values[self._solved[problem]] = answer.values
        condition = str(answer.ending.condition)
        summary = self.job.succeeded(answer), condition, answer.objective, answer.iterations
        given = {_column(item): value for item, value in case}
        return {
            **given,
            **dict(zip(SUMMARY, (*summary, answer.message), strict=True)),
            **dict(zip(self._columns, values.tolist(), strict=True)),
            **given,  # A fixed variable has the value of this case.
        }

    def _add_problem(self, run: Run) -> int:
        column_of = {id(variable): k for k, variable in enumerate(run.translation.variables)}
        columns = np.array([column_of.get(id(v), -1) for v in self._reported], dtype=np.intp)
        self._solved.append(np.flatnonzero(columns >= 0))
        return self.job.add_problem(run, columns[columns >= 0])
