"""Where in the user's own code a variable or a row of an `Opti` was written."""

from __future__ import annotations

import functools
import linecache
import os
import sysconfig
from pathlib import Path
from types import FrameType
from typing import Any

Frame = dict[str, Any]
"""A "file", a "line" and a function's "name", as CasADi records them."""

_LONGEST_QUOTE = 70
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


def describe(vector: str, lookup: Any, get_meta: Any, index: int) -> str:
    """Return a name such as g[7] (model.py:12: opti.subject_to(x <= 1), entry 2)."""
    meta = get_meta(lookup(index))
    details = []
    frames = meta.extra.get("stacktrace", [])
    frames = [frames] if isinstance(frames, dict) else frames
    for frame in ([each for each in frames if not _is_library(each["file"])] or frames)[:1]:
        source = linecache.getline(frame["file"], frame["line"]).strip()[:_LONGEST_QUOTE]
        place = f"{os.path.basename(frame['file'])}:{frame['line']}"
        details.append(f"{place}: {source}" if source else place)
    if meta.stop - meta.start > 1:
        details.append(f"entry {index - meta.start}")
    return f"{vector}[{index}]" + (f" ({', '.join(details)})" if details else "")


def frames_up_to_the_user(frame: FrameType | None) -> list[Frame]:
    """Return this frame and its callers, as far as the first that is not a library's."""
    frames = []
    while frame:
        file = os.path.abspath(frame.f_code.co_filename)
        frames.append({"file": file, "line": frame.f_lineno, "name": frame.f_code.co_name})
        frame = frame.f_back if _is_library(file) else None
    return frames


@functools.lru_cache(maxsize=1024)
def _is_library(file: str) -> bool:
    path = Path(file)
    homes = [*map(sysconfig.get_path, ("stdlib", "scripts")), str(Path(__file__).parents[1])]
    return (
        not _PACKAGE_FOLDERS.isdisjoint(path.parts)
        or path.name.startswith("<frozen ")
        or any(map(path.is_relative_to, homes))
    )
