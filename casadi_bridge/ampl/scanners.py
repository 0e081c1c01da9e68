"""The two spellings of an NL file, text and binary, behind one interface.

A record is a letter, or none, and then fields: "i" an integer, "d" a double, "s" a name. Both
scanners read one record at a time, so memory follows what a file holds and not what it claims.
"""

from __future__ import annotations

import io
import struct
from collections.abc import Callable
from typing import Any, BinaryIO

from meritlag.model.wording import plain
from meritlag.options.text import END_OF_FILE

# Only a comment makes a line long, and it holds a name.
LONGEST_LINE = 2**16
QUOTED = 40
CUT_SHORT = "The file ends too soon"

_FROM_TEXT: dict[str, Any] = {"i": int, "d": float, "s": str}
_CALLED = {"i": "an integer", "d": "a number", "s": "a name"}


class NlError(ValueError):
    """A damaged or unsupported file. The reader adds the file's name and the place."""


class TextScanner:
    def __init__(self, file: BinaryIO, encoding: str = "utf-8-sig"):
        self._file = io.TextIOWrapper(file, encoding, errors="replace")
        self._number = 0
        self._rest = ""
        self._tokens: dict[str, Any] = {}

    @property
    def place(self) -> str:
        return f"line {self._number}"

    def line(self) -> str:
        """Return the next line that holds more than a comment, or "" at the end of the file."""
        while line := self._file.readline(LONGEST_LINE):
            self._number += 1
            text = line.partition("#")[0].strip()
            if line[-1] != "\n":
                if len(line) == LONGEST_LINE:
                    raise NlError(f"The line has over {LONGEST_LINE:,} characters")
                if text.rstrip(END_OF_FILE):
                    raise NlError("The last line may be cut short. If it is whole, add a line end")
            elif text:
                return text
        return ""

    def token(self, read: Callable[[str], Any]) -> Any:
        """Return what `read` makes of the next record, given its letter.

        An expression's lines mostly repeat, so the meaning of each is kept.
        """
        if (token := self._tokens.get(text := self.line())) is None:
            self._rest, number = text[1:], self._number
            token = read(text[:1])
            if number == self._number:  # it took no further line
                self._tokens[text] = token
        return token

    def letter(self) -> str:
        """Begin a record, and return its letter, or "" at the end of the file."""
        text = self.line()
        self._rest = text[1:]
        return text[:1]

    def fields(self, kinds: str) -> list[Any]:
        """Finish the record that a letter began."""
        return self._split(self._rest, kinds)

    def field(self, kind: str) -> Any:
        try:
            return _FROM_TEXT[kind](self._rest)
        except ValueError:
            raise _unexpected(self._rest, kind) from None

    def short(self) -> int:
        return self.field("i")

    def opcode(self) -> int:
        return self.field("i")

    def record(self, kinds: str) -> list[Any]:
        """Read a record without a letter."""
        if not (text := self.line()):
            raise NlError(CUT_SHORT)
        return self._split(text, kinds)

    @staticmethod
    def _split(text: str, kinds: str) -> list[Any]:
        try:
            if kinds == "id":  # most lines of a large file
                index, value = text.split()
                return [int(index), float(value)]
            words = text.split(maxsplit=len(kinds) - 1)
            return [_FROM_TEXT[kind](word) for kind, word in zip(kinds, words, strict=True)]
        except ValueError:
            raise _unexpected(text, kinds) from None


def _unexpected(text: str, kinds: str) -> NlError:
    expected = " and ".join(_CALLED[kind] for kind in kinds) or "nothing more"
    return NlError(f"Expected {expected}, but found '{plain(text.strip(), QUOTED)}'")


class BinaryScanner:
    def __init__(self, file: BinaryIO, byte_order: str, short_opcodes: bool):
        self._file = file
        self._layouts = {kind: struct.Struct(byte_order + kind) for kind in "idh"}
        self._opcode_kind = "h" if short_opcodes else "i"

    @property
    def place(self) -> str:
        return f"byte {self._file.tell()}" if self._file.seekable() else "binary part"

    def token(self, read: Callable[[str], Any]) -> Any:
        return read(self.letter())

    def letter(self) -> str:
        return self._file.read(1).decode("latin-1")

    def fields(self, kinds: str) -> list[Any]:
        return [self._name() if kind == "s" else self.field(kind) for kind in kinds]

    def field(self, kind: str) -> Any:
        layout = self._layouts[kind]
        try:
            return layout.unpack(self._file.read(layout.size))[0]
        except struct.error:
            raise NlError(CUT_SHORT) from None

    def short(self) -> int:
        return self.field("h")

    def opcode(self) -> int:
        return self.field(self._opcode_kind)

    def record(self, kinds: str) -> list[Any]:
        return self.fields(kinds)

    def _name(self) -> str:
        length = self.field("i")
        if not 0 < length < LONGEST_LINE:
            raise NlError(f"A name cannot have {length} letters")
        if len(name := self._file.read(length)) < length:
            raise NlError(CUT_SHORT)
        return name.decode("utf-8", "replace")


Scanner = TextScanner | BinaryScanner
