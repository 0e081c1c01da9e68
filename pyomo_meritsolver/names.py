"""How messages name a model's components."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

LISTED = 5


def name_of(component: Any) -> str:
    """Return the component's full name, with any control character spelt out."""
    name = str(component.name)
    return name if name.isprintable() else ascii(name)


def names_of(components: Sequence[Any]) -> str:
    """Return the first few names, and how many more there are."""
    listed = ", ".join(map(name_of, components[:LISTED]))
    return listed + (f" and {len(components) - LISTED} more" if len(components) > LISTED else "")
