"""The two lines of Ipopt's log from which IDAES and parmest read how long a solve took."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter, process_time
from typing import Any, TextIO

from meritlag import Options, Problem
from meritlag.run.log import SUMMARY_LEVEL

_EVALUATIONS = ("evaluate", "values", "hessian", "hessian_product")


@contextmanager
def timed(problem: Problem, options: Options, log: TextIO) -> Iterator[None]:
    """Time the solve in the block, and add the lines to its log and its output file."""
    evaluating = 0.0

    def clocked(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            nonlocal evaluating
            began = perf_counter()
            answer = method(*args)
            evaluating += perf_counter() - began
            return answer

        return call

    wall, cpu = perf_counter(), process_time()
    vars(problem).update((name, clocked(getattr(problem, name))) for name in _EVALUATIONS)
    try:
        yield
    finally:
        for name in _EVALUATIONS:
            delattr(problem, name)
    wall, cpu = perf_counter() - wall, process_time() - cpu
    # The CPU clock is too slow to read at each evaluation, so the wall clock shares its time out.
    evaluating *= cpu / wall
    lines = (
        f"Total CPU secs in IPOPT (w/o function evaluations)   = {cpu - evaluating:11.6f}\n"
        f"Total CPU secs in NLP function evaluations           = {evaluating:11.6f}\n"
    )
    if options.print_level >= SUMMARY_LEVEL:
        log.write(lines)
    if options.output_file:
        with open(options.output_file, "a", encoding="utf-8") as file:
            file.write(lines)
