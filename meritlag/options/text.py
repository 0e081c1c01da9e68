"""Text as editors save it, for the small files that people write by hand."""

from __future__ import annotations

import codecs
import locale
import re

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
END_OF_FILE = "\x1a"  # DOS tools append it


def wide_encoding(start: bytes) -> str | None:
    """Return the codec of a text that starts thus, if it is UTF-16 or UTF-32."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", start):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", start) else None


def lines_of(data: bytes) -> list[str]:
    """Decode and split. What is not Unicode is taken to be in this machine's own code page."""
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding, "replace") if encoding else data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode(locale.getpreferredencoding(False), "surrogateescape")
    # Files that were joined have byte-order marks in the middle.
    return re.split(r"\r*\n|\r", text.replace("\ufeff", "").rstrip(END_OF_FILE))
