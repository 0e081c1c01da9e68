"""The way to matplotlib, which is optional."""

from __future__ import annotations

from typing import Any


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Plots need matplotlib: pip install "meritlag[plot]"') from error
    return pyplot


def axes_or_new(ax: Any) -> Any:
    return pyplot().subplots(figsize=(5.5, 5), layout="constrained")[1] if ax is None else ax
