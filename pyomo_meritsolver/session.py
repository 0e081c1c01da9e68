"""What a solver object does for either of Pyomo's interfaces, and keeps between solves."""

from __future__ import annotations

import io
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TextIO

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import Constraint

from meritlag import Result, Status
from pyomo_meritsolver import refusals
from pyomo_meritsolver.run import Run
from pyomo_meritsolver.settings import Settings
from pyomo_meritsolver.translation import Translation


class _Log(io.StringIO):
    """Keeps the log, and passes it on as it is written."""

    def __init__(self, streams: Sequence[TextIO]):
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        return super().write(text)


@dataclass(frozen=True)
class Outcome:
    """How a run ended. `result` is in the model's units, and None if no solve was needed."""

    run: Run
    result: Result | None
    log: str = ""

    @property
    def ending(self) -> str:
        """A key of the table in endings.py."""
        if self.result is None:
            return "contradiction"
        status = self.result.status
        if status.success:
            return "optimal"
        if status.at_limit:
            return "iteration_limit" if status is Status.ITERATION_LIMIT else "time_limit"
        return {Status.INFEASIBLE: "infeasible", Status.UNBOUNDED: "unbounded"}.get(status, "error")

    @property
    def message(self) -> str:
        if self.result is None:
            return self.run.explain_contradictions()
        headline = self.result.status.value.replace("_", " ")
        return f"meritlag: {headline}. {self.result.diagnosis}".strip()

    def duals(self) -> tuple[list[Any], list[float]]:
        """Return the constraints, and the slope of the optimal objective in the limit of each."""
        assert self.result is not None
        translation = self.run.translation
        duals = (0.0 - self.result.lam_g).tolist() + [0.0] * len(translation.constant_rows)
        return translation.rows + translation.constant_rows, duals

    def bound_multipliers(self) -> dict[str, list[float]]:
        """Return the same slopes for the variables' bounds, by the name of their suffix."""
        assert self.result is not None
        slopes = 0.0 - self.result.lam_x
        sense = self.run.scaling.objective * self.run.options.obj_scaling_factor
        at_lower = np.sign(sense) * slopes > 0
        return {
            "rc": slopes.tolist(),
            "ipopt_zL_out": np.where(at_lower, slopes, 0.0).tolist(),
            "ipopt_zU_out": np.where(at_lower, 0.0, slopes).tolist(),
        }


class Session:
    """Solves models, and reuses the latest translation for as long as it holds."""

    def __init__(self) -> None:
        self.translation: Translation | None = None
        self.latest: Outcome | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Session, ()  # A copy of a solver object must not drag the model along.

    def prepare(self, block: Any, settings: Settings) -> Run:
        # Translating makes millions of objects and no cycles; collecting would double its time.
        with PauseGC():
            refusals.check_components(block)
            objective = refusals.only_objective(block)
            constraints = list(block.component_data_objects(Constraint, active=True))
            refusals.check_not_complementary(constraints)
            if self.translation is None or not self.translation.refresh(objective, constraints):
                self.translation = None
                self.translation = Translation(objective, constraints)
            return Run(block, self.translation, settings)

    def solve(
        self,
        block: Any,
        options: Mapping[str, Any],
        *,
        always_scale: bool,
        time_limit: float | None,
        streams: Sequence[TextIO],
    ) -> Outcome:
        """Solve without changing the model. The time limit covers the translation too."""
        start = time.perf_counter()
        self.latest = None
        run = self.prepare(block, Settings(options, always_scale))
        if time_limit is not None:
            remaining = max(0.0, float(time_limit) - (time.perf_counter() - start))
            run.options = replace(
                run.options, max_wall_time=min(remaining, run.options.max_wall_time)
            )
        log, result = _Log(streams), None
        if not run.contradictions:
            scaled = run.translation.solver.solve(**run.inputs, options=run.options, log=log)
            result = run.scaling.undo(scaled)
        elif run.options.print_level:
            log.write(run.explain_contradictions() + "\n")
        self.latest = Outcome(run, result, log.getvalue())
        return self.latest
