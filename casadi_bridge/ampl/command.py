"""`meritlag model.nl`: what a program that runs Ipopt's executable can run in its place."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from casadi_bridge.ampl.arguments import HELP, Arguments, parse_arguments
from casadi_bridge.ampl.log import OPENING, IpoptLog
from casadi_bridge.ampl.names import Names
from casadi_bridge.ampl.reader import read_nl
from casadi_bridge.ampl.solution import write_sol
from casadi_bridge.ampl.solve import NlSolve
from meritlag import Options, __version__
from meritlag.linalg.arrays import Vector
from meritlag.model.wording import plain
from meritlag.options.files import DEFAULT_FILE, FILE_OPTION
from meritlag.options.sources import RELAX, gather
from meritlag.run.log import write_text

WANTSOL = "wantsol"
# The bits of that option.
WRITE, SHOW_VARIABLES, SHOW_DUALS, HIDE_VERDICT = 1, 2, 4, 8
LONGEST_ERROR = 600
INTERRUPTED = 130


def main(argv: Sequence[str]) -> int:
    """Return the exit status: 0 whenever there is an answer, however the solve ended."""
    if {"-h", "--help", "-?"} & {*argv}:
        print(HELP)
        return 0
    if "-=" in argv:
        print("\n".join(f"{name:<30}{value}" for name, value in asdict(Options()).items()))
        return 0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.showwarning = lambda message, *_: _complain(message)  # type: ignore[assignment]
        try:
            _run(parse_arguments(argv, os.environ))
        except ValueError as error:
            _complain(error)
            return 1
        except MemoryError:
            _complain("The model does not fit into memory.")
            return 1
        except BrokenPipeError:  # as under `| head`; Python would complain again when it ends
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except KeyboardInterrupt:
            return INTERRUPTED
    return 0


def _complain(cause: object) -> None:
    write_text(sys.stderr, f"meritlag: {plain(cause, LONGEST_ERROR)}\n")


def _run(arguments: Arguments) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    passed = {FILE_OPTION: DEFAULT_FILE} | arguments.options
    given = gather(passed, file_wins=True, callers_own=[RELAX, WANTSOL])
    wanted = _wanted(given.named.get(WANTSOL, WRITE), arguments.switches)
    model = read_nl(arguments.nl_file, given.relaxes_integrality)
    log = IpoptLog()
    log.write(f"{OPENING.format(version=__version__)}\n{given.notes}")
    solve = NlSolve(model, Names(arguments.stub, model.header), given)
    # The limits cover the reading, since Pyomo kills a process that overruns them by a second.
    options = replace(
        given.options,
        max_wall_time=max(0.0, given.options.max_wall_time - (time.perf_counter() - wall)),
        max_cpu_time=max(0.0, given.options.max_cpu_time - (time.process_time() - cpu)),
    )
    try:
        answer = solve.solve(options, log)
    except ValueError as error:
        raise ValueError(f"{arguments.nl_file}: {error}") from None
    if wanted & WRITE:
        write_sol(arguments.sol_file, model.header, answer)
    if not wanted & HIDE_VERDICT:
        print(answer.verdict)
    if wanted & SHOW_VARIABLES:
        _show("variable", "value", solve.problem.variable_name, answer.x)
    if wanted & SHOW_DUALS:
        _show("constraint", "dual value", solve.problem.row_name, answer.duals)


def _wanted(wantsol: Any, switches: set[str]) -> int:
    if not (str(wantsol).isdecimal() and int(wantsol) < 2 * HIDE_VERDICT):
        raise ValueError(f"Option {WANTSOL!r} must be a whole number up to 15, not {wantsol!r}.")
    if "-AMPL" in switches:  # AMPL shows the verdict itself
        return WRITE | HIDE_VERDICT
    return int(wantsol) | (WRITE if "-s" in switches else 0)


def _show(kind: str, heading: str, name: Callable[[int], str], values: Vector) -> None:
    table = [(kind, heading), *((plain(name(k)), v) for k, v in enumerate(values.tolist()))]
    width = max(len(label) for label, _ in table)
    write_text(sys.stdout, "\n" + "".join(f"{label:<{width}}  {value}\n" for label, value in table))
