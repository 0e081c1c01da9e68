"""The arguments of a request for sensitivities, as flat and checked lists."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import Var
from pyomo.core.expr.numvalue import NumericValue

from meritlag.model.wording import plain
from pyomo_meritsolver.translation.names import name_of


def expanded(argument: str, given: Any) -> list[Any]:
    """Return the members of a component, of a slice, or of any nesting of them, in order."""
    if isinstance(given, IndexedComponent) and given.is_indexed():
        if given.ctype is Var:
            return list(given.values())
        if not getattr(given, "mutable", True):
            raise _immutable(given)
        members: Iterable[Any] = given.values()
    elif isinstance(given, NumericValue):
        return [given]
    elif isinstance(given, Mapping):
        members = given.values()
    elif isinstance(given, Iterable) and not isinstance(given, str | bytes | IndexedComponent):
        members = given
    else:
        label = name_of(given) if hasattr(given, "ctype") else plain(repr(given))
        hint = " A Param's members are numbers unless it is mutable." * isinstance(given, Real)
        raise TypeError(f"`{argument}` takes a model's numeric components, not {label}.{hint}")
    return [each for member in members for each in expanded(argument, member)]


def check_parameters(parameters: list[Any]) -> None:
    for each in parameters:
        if each.is_variable_type():
            if not each.fixed:
                raise ValueError(f"{name_of(each)} is a free variable. Fix it and solve again.")
        elif each.is_expression_type():
            raise TypeError("`wrt` takes mutable parameters and fixed variables, not expressions.")
        elif each.is_constant():
            raise _immutable(each)


def check_same_model(components: Iterable[Any], block: Any) -> None:
    """Refuse the parts of another model, such as a clone, whose slopes would all be 0."""
    own = _root(block)
    for each in components:
        if _root(each) is not own:
            raise ValueError(f"{name_of(each)} belongs to another model than the one last solved.")


def _root(component: Any) -> Any:
    if hasattr(component, "model"):
        return component.model()
    while getattr(component, "parent", None) is not None:
        component = component.parent
    return component


def _immutable(parameter: Any) -> ValueError:
    return ValueError(
        f"{name_of(parameter)} is not mutable, so the model holds only its value. "
        "Declare it with mutable=True."
    )
