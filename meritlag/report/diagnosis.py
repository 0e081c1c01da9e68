"""A few plain lines, in the model's own names, about a solve that failed."""

from __future__ import annotations

from meritlag.report.log import EXITS
from meritlag.result import Iterate, Status
from meritlag.run import Run


def diagnose(run: Run, status: Status, last: Iterate) -> str:
    if status is Status.EVALUATION_ERROR and run.model.failure and run.model.failure.error:
        return str(run.model.failure.error)
    return EXITS[status]
