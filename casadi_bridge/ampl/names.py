"""The names in the .col and .row files beside an NL file, read when a message first needs one."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path

from casadi_bridge.ampl.header import Header
from meritlag.options.text import lines_of


class Names:
    """A name is "" if it is not known."""

    def __init__(self, stub: str, header: Header):
        self._stub, self._header = stub, header

    @cached_property
    def variables(self) -> list[str]:
        return self._read(".col", self._header.variables, 0)

    @cached_property
    def rows(self) -> list[str]:
        return self._read(".row", self._header.rows, self._header.objectives)

    def _read(self, extension: str, count: int, optional: int) -> list[str]:
        """A file with another number of names is left over from another model."""
        path = Path(self._stub + extension)
        try:
            lines = lines_of(path.read_bytes()) if path.is_file() else []
        except OSError:
            lines = []
        names = [name for line in lines if (name := line.strip())]
        return names if len(names) in (count, count + optional) else [""] * count
