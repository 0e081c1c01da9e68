"""The cases of a sweep: which numbers of the model each one sets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from pyomo.core.base.param import ParamData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.parameter import parameter

from pyomo_meritsolver.translation.names import name_of

Case = list[tuple[Any, Any]]
"""Mutable parameters and fixed variables, each with its value."""


def finder(model: Any) -> Callable[[Any], Any]:
    """Return a function from a component, or its name, to the component."""
    if isinstance(model, IBlock):
        named = {each.name: each for each in model.components(active=None)}.get
    else:
        named = cache(model.find_component)

    def find(key: Any) -> Any:
        component = named(key) if isinstance(key, str) else key
        if not hasattr(component, "ctype"):
            raise ValueError(f"The model has no component {key!r}.")
        return component

    return find


def is_indexed(component: Any) -> bool:
    return hasattr(component, "is_indexed") and component.is_indexed()


def is_variable(component: Any) -> bool:
    return hasattr(component, "is_variable_type") and component.is_variable_type()


def read_cases(cases: Any, find: Callable[[Any], Any]) -> list[Case]:
    if isinstance(cases, Mapping):
        raise ValueError("cases must be a list of dicts, one for each solve, not a single dict.")
    given: Iterable[Any] = cases.to_dict("records") if hasattr(cases, "columns") else cases
    return [list(_entries(case, find)) for case in given]


def _entries(case: Any, find: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
    if not isinstance(case, Mapping):
        raise ValueError(f"A case must be a dict from parameters to values, not {case!r}.")
    for key, value in case.items():
        component = find(key)
        if not is_indexed(component):
            yield _settable(component, component), value
        elif not isinstance(value, Mapping):
            raise ValueError(f"{name_of(component)} is indexed: give a dict from index to value.")
        else:
            yield from ((_settable(component[i], component), value[i]) for i in value)


def _settable(item: Any, owner: Any) -> Any:
    if isinstance(item, ParamData):
        allowed = item.parent_component().mutable
    else:
        allowed = isinstance(item, parameter) or (is_variable(item) and item.fixed)
    if not allowed:
        raise ValueError(
            f"A case cannot set {name_of(owner)}: it must be a Param with mutable=True, "
            "or a fixed variable."
        )
    return item


@contextmanager
def applied(case: Case) -> Iterator[None]:
    """Set the case's numbers for a while."""
    # Through _value, since the public setters cannot restore "no value" or a variable's staleness.
    before = [(item, item._value) for item, _ in case]
    try:
        for item, value in case:
            if isinstance(item, ParamData):
                item.set_value(value)
            else:
                item._value = value
        yield
    finally:
        for item, value in before:
            item._value = value
