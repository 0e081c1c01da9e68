"""Option files in the format of `ipopt.opt`: pairs of a name and a value, and # comments."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterator

from meritlag.options.fields import parsed
from meritlag.options.ipopt_names import from_mixed
from meritlag.options.text import lines_of

FILE_OPTION = "option_file_name"
DEFAULT_FILE = "ipopt.opt"
# Ipopt's whole manual of options is a tenth of this.
LARGEST_FILE = 2**20

# Ipopt takes only white space between a name and its value; its command line takes "=" too.
_WORD = re.compile(r'(?P<comment>#.*)|"(?P<quoted>[^"]*)"|(?P<bare>[^\s"=][^\s=]*)|(?P<open>")')


def read_option_file(path: str, callers_own: Collection[str] = ()) -> dict[str, str]:
    """Return a file's options as text. As in Ipopt, the first of two values for a name counts."""
    options: dict[str, str] = {}
    words = _words(path, lines_of(_contents(path)))
    for line, name in words:
        name = name.lower()
        _, value = next(words, (line, None))
        try:
            if value is None:
                raise ValueError(f"Option {name!r} has no value.")
            for counterpart, meaning in from_mixed({name: value}, callers_own).items():
                parsed(counterpart, meaning)
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
        options.setdefault(name, value)
    options.pop(FILE_OPTION, None)  # Ipopt follows no second file either
    return options


def _contents(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        if path != DEFAULT_FILE:  # Ipopt goes on too, so scripts may name a file that they lack
            warnings.warn(f"The option file {path!r} does not exist.", stacklevel=2)
        return b""
    except OSError as error:
        raise ValueError(f"The option file {path!r} cannot be read: {error.strerror}.") from None
    if len(data) > LARGEST_FILE:
        raise ValueError(f"{path} is no option file: it has over {LARGEST_FILE:,} bytes.")
    return data


def _words(path: str, lines: list[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(lines, start=1):
        for word in _WORD.finditer(line):
            if word["open"]:
                raise ValueError(f"{path}, line {number}: A quotation mark is never closed.")
            if not word["comment"]:
                yield number, word["bare"] or word["quoted"]
