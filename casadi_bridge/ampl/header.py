"""The ten lines that open an NL file (Gay, Writing .nl Files, Table 1)."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from dataclasses import dataclass

from casadi_bridge.ampl.scanners import (
    CUT_SHORT,
    LONGEST_LINE,
    QUOTED,
    BinaryScanner,
    NlError,
    Scanner,
    TextScanner,
)
from meritlag.model.wording import plain
from meritlag.options.text import wide_encoding

# How many numbers lines 2 to 10 must have. Later versions of AMPL added up to the sixth.
_LEAST_COUNTS = (3, 2, 2, 2, 2, 2, 2, 2, 5)
_MOST_COUNTS = 6
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}
# With this as the second of AMPL's options, a tolerance follows them.
_HAS_TOLERANCE = 3


@dataclass(frozen=True)
class Header:
    options: list[int]
    """AMPL's own, which the SOL file repeats."""
    tolerance: float | None
    variables: int
    rows: int
    objectives: int
    logical_rows: int
    complementary_rows: int
    byte_order: int
    wants_suffixes: bool
    integers: int
    jacobian_entries: int
    gradient_entries: int
    defined: int


def open_nl(file: io.BufferedReader) -> tuple[Header, Scanner]:
    """Read the header, and return it with a scanner for the rest."""
    start = file.peek(4)
    kind = start[:1].lower()
    if kind in (b"b", b"z"):
        header = _read(lambda: file.readline(LONGEST_LINE).decode("latin-1").partition("#")[0])
        if header.byte_order not in _BYTE_ORDERS:
            raise NlError(f"Its numbers are in a binary format, {header.byte_order}, not IEEE's")
        return header, BinaryScanner(file, _BYTE_ORDERS[header.byte_order], kind == b"z")
    scanner = TextScanner(file, wide_encoding(start) or "utf-8-sig")
    try:
        first = scanner.line()
    except NlError:
        first = start[:QUOTED].decode("latin-1")
    lines = iter([first])
    return _read(lambda: next(lines, None) or scanner.line()), scanner


def _read(next_line: Callable[[], str]) -> Header:
    options, tolerance = _options(next_line().strip())
    counts = [_counts(next_line(), line, least) for line, least in enumerate(_LEAST_COUNTS, 2)]
    sizes, nonlinear, _, _, arithmetic, discrete, entries, _, defined = counts
    return Header(
        options=options,
        tolerance=tolerance,
        variables=sizes[0],
        rows=sizes[1],
        objectives=sizes[2],
        logical_rows=sizes[5],
        complementary_rows=nonlinear[2] + nonlinear[3],
        byte_order=arithmetic[2],
        wants_suffixes=bool(arithmetic[3] & 1),
        integers=sum(discrete),
        jacobian_entries=entries[0],
        gradient_entries=entries[1],
        defined=sum(defined),
    )


def _options(line: str) -> tuple[list[int], float | None]:
    if not line:
        raise NlError("The file is empty")
    if re.match(r"[gbzGBZ](\d(\s|$)|$)", line):
        try:
            count, words = int(line[1:2] or 0), line[2:].split()
            options = [int(word) for word in words[:count]]
            options += [0] * (count - len(options))
            return options, float(words[count]) if options[1:2] == [_HAS_TOLERANCE] else None
        except (ValueError, IndexError):
            pass
    found = plain(line, QUOTED)
    raise NlError(f"This is no NL file, which starts like 'g3 1 1 0' or 'b3 1 1 0', not '{found}'")


def _counts(line: str, number: int, least: int) -> list[int]:
    words = line.split()
    if not words:
        raise NlError(f"{CUT_SHORT}, in line {number} of the header")
    if len(words) < least or not all(re.fullmatch(r"[0-9]{1,30}", word) for word in words):
        found = plain(line.strip(), QUOTED)
        raise NlError(f"Line {number} of the header must hold {least} counts or more: '{found}'")
    return [*map(int, words), *[0] * _MOST_COUNTS]
