"""The iteration log, in the layout that Ipopt's users know."""

from __future__ import annotations

import math
import os
import sys
from typing import TextIO, cast

import numpy as np

from meritlag.model.scaled import Model
from meritlag.options.fields import Options
from meritlag.result import Record, Result, SecondOrder, Status
from meritlag.run.termination import Residuals
from meritlag.version import __version__

SUMMARY_LEVEL = 3
ITERATION_LEVEL = 5
HEADING_EVERY = 10

HEADING = "iter    objective    inf_pr   inf_du lg(mu)  ||d||  lg(rg) alpha_du alpha_pr  ls"
PHASE_MARKS = {"recovery": "r", "active set": "a", "second order": "s"}
LEGEND = "A letter after the iteration's number: " + ", ".join(
    f"{mark} {phase}" for phase, mark in PHASE_MARKS.items()
)

EXITS = {
    Status.SOLVED: "Optimal Solution Found.",
    Status.ACCEPTABLE: "Solved To Acceptable Level.",
    Status.INFEASIBLE: "Converged to a point of local infeasibility. Problem may be infeasible.",
    Status.UNBOUNDED: "Iterates diverging; problem might be unbounded.",
    Status.ITERATION_LIMIT: "Maximum Number of Iterations Exceeded.",
    Status.CPU_TIME_LIMIT: "Maximum CPU time exceeded.",
    Status.WALL_TIME_LIMIT: "Maximum wallclock time exceeded.",
    Status.EVALUATION_ERROR: "Invalid number in NLP function or derivative detected.",
    Status.USER_STOP: "Stopping optimization at current point as requested by user.",
    Status.STALLED: "Search Direction is becoming Too Small.",
    Status.RECOVERY_FAILED: "Restoration Failed!",
    Status.NO_STEP: "Error in step computation!",
}
CURVATURE = {
    SecondOrder.SUFFICIENT: "the sufficient conditions hold: a strict local minimum",
    SecondOrder.NECESSARY: "only the necessary conditions hold",
    SecondOrder.VIOLATED: "there is negative curvature: this may be a saddle",
    SecondOrder.UNCHECKED: "not checked",
}


def _exponent(value: float) -> str:
    return f"{math.log10(value):5.1f}" if value > 0 else "   - "


def write_text(stream: TextIO | None, text: str) -> None:
    """Write to a stream, with escapes for what it cannot encode: a model's names are any text."""
    try:
        print(text, end="", file=stream)
    except UnicodeEncodeError:
        encoding = getattr(stream, "encoding", None) or "ascii"
        print(text.encode(encoding, "backslashreplace").decode(encoding), end="", file=stream)


class Log:
    """Writes to a stream at `print_level`, and all of it to `output_file`, in a `with` block.

    `begun` holds the files of a solver's earlier solves. Those are continued, and others replaced.
    """

    def __init__(self, options: Options, stream: TextIO | None, begun: set[str]):
        self._begun = begun
        self._stream, self._stream_level = stream or sys.stdout, options.print_level
        self._path = options.output_file
        self._file: TextIO | None = None
        self._lines = 0
        self._notes: list[str] = []
        self._level = ITERATION_LEVEL if self._path else options.print_level
        self.shows_iterations = self._level >= ITERATION_LEVEL

    def __enter__(self) -> Log:
        if self._path:
            try:
                path = os.path.abspath(self._path)
                mode = "a" if path in self._begun else "w"
                self._file = cast(TextIO, open(path, mode, encoding="utf-8"))
                self._begun.add(path)
            except OSError as error:
                raise ValueError(f"Option 'output_file' cannot be written: {error}") from None
        return self

    def __exit__(self, *raised: object) -> None:
        if self._file is not None:
            self._file.close()

    def _write(self, level: int, text: str) -> None:
        if self._stream_level >= level:
            write_text(self._stream, text + "\n")
        if self._file is not None:
            write_text(self._file, text + "\n")

    def banner(self, model: Model, options: Options) -> None:
        if self._level < ITERATION_LEVEL:
            return
        equalities = int(np.count_nonzero(model.lower == model.upper))
        sizes = {
            "Number of nonzeros in the constraint Jacobian": model.jacobian.count,
            "Number of fixed variables, left out below": model.problem.n - model.n,
            "Total number of variables": model.n,
            "Total number of equality constraints": equalities,
            "Total number of inequality constraints": model.m - equalities,
        }
        lines = [f"This is meritlag {__version__}, method {options.algorithm}.", ""]
        lines += [f"{label:.<53}:{count:9d}" for label, count in sizes.items()]
        self._write(ITERATION_LEVEL, "\n".join([*lines, "", LEGEND, ""]))

    def iteration(self, number: int, record: Record) -> None:
        self._lines = number + 1
        if number % HEADING_EVERY == 0:
            self._write(ITERATION_LEVEL, HEADING)
        self._write(
            ITERATION_LEVEL,
            f"{number:4d}{PHASE_MARKS.get(record.phase, ' ')}{record.obj:14.7e} "
            f"{record.inf_pr:7.2e} {record.inf_du:7.2e} {_exponent(record.mu)} "
            f"{record.d_norm:7.2e} {_exponent(record.regularization_size)} "
            f"{record.alpha_du:7.2e} {record.alpha_pr:7.2e} {record.trials:3d}",
        )

    def note(self, text: str) -> None:
        """Tell of a change of strategy, after the table: tools parse every line within it."""
        self._notes.append(f"After iteration {self._lines - 1}: {text}" if self._lines else text)

    def tell(self, text: str) -> None:
        """Write what belongs in every log that has a summary."""
        self._write(SUMMARY_LEVEL, text)

    def summary(self, result: Result, measured: Residuals | None, seconds: float) -> None:
        if self._level < SUMMARY_LEVEL:
            return
        figures = {"Objective": result.f}
        if measured is not None:
            figures["Dual infeasibility"] = measured.stationarity
            figures["Constraint violation"] = measured.violation
            figures["Complementarity"] = measured.complementarity
            figures["Overall NLP error"] = measured.error
        lines = ["", f"Number of Iterations....: {result.iterations}", ""]
        if self._notes and self._level >= ITERATION_LEVEL:
            lines += [*self._notes, ""]
        lines += [f"{label:.<24}: {value:23.16e}" for label, value in figures.items()]
        lines += [f"Total seconds...........: {seconds:.3f}", ""]
        lines.append(f"Second order: {CURVATURE[result.second_order]}.")
        lines.append(f"EXIT: {EXITS[result.status]}")
        if result.diagnosis:
            lines.append(result.diagnosis)
        self._write(SUMMARY_LEVEL, "\n".join(lines))
