"""The SOL file, as text: AMPL and its library read that after a binary NL file too."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from casadi_bridge.ampl.header import Header
from casadi_bridge.ampl.reader import REAL_SUFFIX, VARIABLE
from meritlag import Status, __version__
from meritlag.linalg.arrays import Vector
from meritlag.run.log import EXITS

# Ipopt's values of solve_result_num, and its words where they are not those of its log.
_CODES = {
    Status.SOLVED: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.CPU_TIME_LIMIT: 401,
    Status.WALL_TIME_LIMIT: 402,
    Status.STALLED: 500,
    Status.RECOVERY_FAILED: 501,
}
_OTHER_FAILURE = 502
_WORDS = EXITS | {
    Status.SOLVED: "Optimal Solution Found",
    Status.INFEASIBLE: "Converged to a locally infeasible point. Problem may be infeasible.",
    Status.CPU_TIME_LIMIT: "Maximum CPU Time Exceeded.",
    Status.WALL_TIME_LIMIT: "Maximum Wallclock Time Exceeded.",
    Status.STALLED: "Search Direction becomes Too Small.",
    Status.RECOVERY_FAILED: "Restoration Phase Failed.",
}


class Answer(NamedTuple):
    """In the model's units and sense. A multiplier is the optimal objective's slope in a limit."""

    status: Status
    diagnosis: str
    x: Vector
    duals: Vector
    lower_multipliers: Vector
    upper_multipliers: Vector

    @property
    def verdict(self) -> str:
        return f"meritlag {__version__}: {_WORDS[self.status]}"


def write_sol(path: str, header: Header, answer: Answer) -> None:
    try:
        with open(path, "w", encoding="utf-8", errors="backslashreplace") as file:
            file.writelines(f"{line}\n" for line in _lines(header, answer))
    except OSError as error:
        raise ValueError(f"{path}: The file cannot be written: {error.strerror}.") from None


def _lines(header: Header, answer: Answer) -> Iterator[object]:
    yield answer.verdict
    yield from filter(None, answer.diagnosis.splitlines())  # an empty line ends the message
    yield ""
    if header.options:
        tolerance = [] if header.tolerance is None else [header.tolerance]
        yield from ("Options", len(header.options) + 2 * len(tolerance), *header.options)
        yield from (header.rows, header.rows, header.variables, header.variables, *tolerance)
    yield from answer.duals.tolist()
    yield from answer.x.tolist()
    if not header.wants_suffixes:
        return
    yield f"objno 0 {_CODES.get(answer.status, _OTHER_FAILURE)}"
    suffixes = {"ipopt_zU_out": answer.upper_multipliers, "ipopt_zL_out": answer.lower_multipliers}
    for name, values in suffixes.items():
        yield f"suffix {VARIABLE | REAL_SUFFIX} {values.size} {len(name) + 1} 0 0\n{name}"
        # Zeros too: Ipopt's multipliers never are, so scripts look up any variable's.
        yield from (f"{index} {value}" for index, value in enumerate(values.tolist()))
