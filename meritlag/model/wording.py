"""Names and lists as messages show them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from meritlag.linalg.arrays import Indices

LISTED = 5
LONGEST_NAME = 160


def plain(text: object, longest: int = LONGEST_NAME) -> str:
    """Return the text on one line, with control characters spelt out and its middle cut if long."""
    line = str(text)
    if len(line) > longest:
        line = f"{line[: longest // 2]}...{line[-longest // 2 :]}"
    if line.isprintable():
        return line
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)


def first_few(
    indices: Indices | Sequence[int], describe: Callable[[int], str], most: int = LISTED
) -> list[str]:
    """Describe the first entries, and count the others."""
    rest = len(indices) - most
    described = [describe(int(index)) for index in indices[:most]]
    return [*described, f"and {rest:,} more"] if rest > 0 else described


def indented(lines: list[str]) -> list[str]:
    return [f"  {line}" for line in lines]
