"""Where in the user's own code a variable or a row of an `Opti` was written."""

from __future__ import annotations

import functools
import linecache
import os
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from types import FrameType
from typing import Any

import meritlag

Frame = dict[str, Any]
"""A "file", a "line" and a function's "name", as CasADi records them."""

_LONGEST_QUOTE = 70
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
_OWN_FOLDERS = [str(Path(__file__).parents[1]), *meritlag.__path__]


def describe(vector: str, lookup: Any, get_meta: Any, index: int, notes: Sequence[str] = ()) -> str:
    """Return a name such as g[7] (model.py:12: opti.subject_to(x <= 1), entry 2)."""
    meta = get_meta(lookup(index))
    frames = meta.extra.get("stacktrace", [])
    details = _origin([frames] if isinstance(frames, dict) else frames)
    if meta.stop - meta.start > 1:
        details.append(f"entry {index - meta.start}")
    details += notes
    return f"{vector}[{index}]" + (f" ({', '.join(details)})" if details else "")


def _origin(frames: list[Frame]) -> list[str]:
    if not frames:
        return []
    own = next((frame for frame in frames if not _is_library(frame["file"])), None)
    if own:
        return [_quote(own)]
    # rockit records its own line for the rows of a transcription, which the user's solve set off.
    solving = frames_up_to_the_user(sys._getframe())[-1]
    if _is_library(solving["file"]):
        return [_quote(frames[0])]
    maker = Path(frames[0]["file"])
    return [_quote(solving), f"made by {maker.parent.name}.{maker.stem}"]


def _quote(frame: Frame) -> str:
    source = linecache.getline(frame["file"], frame["line"]).strip()[:_LONGEST_QUOTE]
    place = f"{os.path.basename(frame['file'])}:{frame['line']}"
    return f"{place}: {source}" if source else place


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
    homes = [*map(sysconfig.get_path, ("stdlib", "scripts")), *_OWN_FOLDERS]
    return (
        not _PACKAGE_FOLDERS.isdisjoint(path.parts)
        or path.name.startswith("<frozen ")
        or any(map(path.is_relative_to, homes))
    )
