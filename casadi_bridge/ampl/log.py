"""The log as the programs that run Ipopt parse it."""

from __future__ import annotations

import io
import re
import sys

from meritlag.run.log import write_text

# Pyomo looks for the last four words to learn that an option `linear_solver` was accepted.
OPENING = "meritlag {version}, running with linear solver of its own."

_NUMBER = r"-?(?:\d\.\d+e[-+]\d+|nan|inf)"
_ITERATION = re.compile(rf"( *\d+)([a-z ])( *{_NUMBER} +{_NUMBER} +{_NUMBER} .*)")
_FIGURE = re.compile(rf"[A-Z][\w ]+\.+:( +{_NUMBER})")
_SECONDS = re.compile(r"Total seconds\.+: (\S+)")


def _for_parsers(line: str) -> str:
    if iteration := _ITERATION.fullmatch(line):
        number, phase, rest = iteration.groups()
        # Ipopt puts no letter but r after the number, and others at the end of the line.
        return line if phase in " r" else f"{number} {rest} {phase}"
    if figure := _FIGURE.fullmatch(line):
        return line + figure[1]  # Ipopt has a scaled column and an unscaled one
    if seconds := _SECONDS.fullmatch(line):
        return f"{line}\n{'Total seconds in IPOPT':<53}= {seconds[1]}"
    if re.match(r"\s*\d", line):  # it would be taken for an iteration
        return f"- {line}"
    return line.replace("after the iteration's number", "in an iteration's line")


class IpoptLog(io.StringIO):
    """Passes whole lines on to the standard output, at once."""

    def __init__(self) -> None:
        super().__init__()
        self._unfinished = ""

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        write_text(sys.stdout, "".join(f"{_for_parsers(line)}\n" for line in lines))
        sys.stdout.flush()
        return len(text)
