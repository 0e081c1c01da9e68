"""What a solver object does for either of Pyomo's interfaces, and keeps between solves."""

from __future__ import annotations

import io
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base import Constraint

from meritlag import Result
from meritlag.linalg.arrays import Vector
from meritlag.run.log import write_text
from pyomo_meritsolver.interfaces.endings import CONTRADICTION, Ending, ending_of, message_of
from pyomo_meritsolver.interfaces.model_solve import Run
from pyomo_meritsolver.interfaces.settings import Settings, seconds_allowed
from pyomo_meritsolver.interfaces.timings import timed
from pyomo_meritsolver.translation import refusals
from pyomo_meritsolver.translation.structure import Translation

if TYPE_CHECKING:
    from pyomo_meritsolver.sensitivity.analysis import Analysis


class BadOption(ValueError, ApplicationError):
    """Scripts catch the second kind, which is what an option that Ipopt refuses raises."""


class _Log(io.StringIO):
    """Keeps the log, and passes it on as it is written."""

    def __init__(self, streams: Sequence[TextIO]):
        super().__init__()
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            write_text(stream, text)
            stream.flush()
        return super().write(text)


@dataclass(frozen=True)
class Outcome:
    """How a run ended. `result` is in the model's units, and None if no solve was needed."""

    run: Run
    result: Result | None
    log: str = ""

    @property
    def ending(self) -> Ending:
        return CONTRADICTION if self.result is None else ending_of(self.result)

    @property
    def message(self) -> str:
        return self.run.contradiction if self.result is None else message_of(self.result)

    def duals(self) -> Vector:
        """Return the slope of the optimal objective in the limit of each of `limited_rows`."""
        assert self.result is not None
        return np.pad(0.0 - self.result.lam_g, (0, len(self.run.translation.constant_rows)))

    def bound_multipliers(self) -> dict[str, Vector]:
        """Return the same slopes for the variables' bounds, by the name of their suffix."""
        assert self.result is not None
        slopes = 0.0 - self.result.lam_x
        at_lower = self.run.sense * slopes > 0
        return {
            "rc": slopes,
            "ipopt_zL_out": np.where(at_lower, slopes, 0.0),
            "ipopt_zU_out": np.where(at_lower, 0.0, slopes),
        }

    def analysis(self) -> Analysis:
        """Return the sensitivities of the solution, or raise to say why there are none."""
        from meritlag.sensitivity.point import NoSensitivity  # It imports SciPy, which is slow.

        if self.result is None or not self.result.success:
            raise NoSensitivity(
                f"Sensitivities need a solution, but the solve failed. {self.message}"
            )
        if change := self.run.change_since():
            raise NoSensitivity(f"The model has changed since the solve: {change}. Solve it again.")
        return self._analysis

    @cached_property
    def _analysis(self) -> Analysis:
        from pyomo_meritsolver.sensitivity.analysis import Analysis  # Most scripts never ask.

        run = self.run
        assert self.result is not None
        return Analysis(run.block, run.translation, self.result, run.limits, run.sense, run.omega)


class Session:
    """Solves models, and reuses the latest `keep` translations for as long as they hold."""

    def __init__(self, keep: int = 1):
        self._translations: deque[Translation] = deque(maxlen=keep)
        self._latest: Outcome | None = None
        self._by_thread = threading.local()
        self.lock = threading.RLock()
        """Held for each call of the solver object, whose buffers serve one at a time."""

    @property
    def latest(self) -> Outcome | None:
        """A worker thread's own latest solve. The main one, which waits for them, sees any's."""
        if threading.current_thread() is threading.main_thread():
            return self._latest
        return getattr(self._by_thread, "latest", self._latest)

    @latest.setter
    def latest(self, outcome: Outcome | None) -> None:
        self._latest = self._by_thread.latest = outcome

    def prepare(self, block: Any, settings: Settings) -> Run:
        # Translating makes millions of objects and no cycles; collecting would double its time.
        with PauseGC():
            refusals.check_components(block)
            objective = refusals.only_objective(block)
            constraints = list(block.component_data_objects(Constraint, active=True))
            refusals.check_not_complementary(constraints)
            for translation in self._translations:
                if translation.refresh(objective, constraints):
                    break
            else:
                translation = Translation(block, objective, constraints)
                self._translations.appendleft(translation)
            return Run(block, translation, settings)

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
        seconds = seconds_allowed(time_limit)
        try:
            settings = Settings(options, always_scale)
        except ValueError as error:
            raise BadOption(str(error)) from None
        run = self.prepare(block, settings)
        remaining = max(0.0, seconds - (time.perf_counter() - start))
        if remaining < run.options.max_wall_time:
            run.options = replace(run.options, max_wall_time=remaining)
        log, result = _Log(streams), None
        log.write(settings.notes)
        if not run.contradiction:
            run.translation.solver._output_files.clear()  # Ipopt's executable starts it anew too
            with timed(run.translation.problem, run.options, log):
                scaled = run.translation.solver.solve(**run.inputs, options=run.options, log=log)
            result = run.scaling.undo(scaled)
        elif run.options.print_level:
            log.write(run.contradiction + "\n")
        self.latest = Outcome(run, result, log.getvalue())
        return self.latest
