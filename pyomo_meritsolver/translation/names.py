"""How messages name a model's components."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from meritlag.model.wording import first_few, plain

# Nodes that a message may search, which takes some tens of milliseconds.
MOST_NODES = 50_000


def name_of(component: Any) -> str:
    """Return the component's full name, with any control character spelt out."""
    return plain(component.name)


def names_of(components: Sequence[Any]) -> str:
    """Return the first few names, and how many more there are."""
    return ", ".join(first_few(range(len(components)), lambda k: name_of(components[k])))


def fixed_variables_in(constraints: Iterable[Any]) -> list[tuple[str, float]]:
    """Return the name and value of each, in order. Unlike Pyomo's search it visits a node once."""
    seen: dict[int, Any] = {}
    fixed = []
    for constraint in constraints:
        pending = [constraint.expr]
        while pending and len(seen) < MOST_NODES:
            node = pending.pop()
            if id(node) in seen or not hasattr(node, "is_expression_type"):
                continue
            seen[id(node)] = node
            if node.is_expression_type():
                pending += reversed(node.args)
            elif node.is_variable_type() and node.fixed and node.value is not None:
                fixed.append((node.name, float(node.value)))
        if pending:
            break
    return fixed
