"""`install` and `uninstall`: meritlag inside the `casadi` module itself."""

from __future__ import annotations

import inspect
import sys
from typing import Any

import casadi as ca

from casadi_bridge.errors import InputError
from casadi_bridge.opti.stack import OptiMethods
from casadi_bridge.settings import SOLVER_NAME
from casadi_bridge.solver.function import nlpsol, solver_names

_ABSENT = object()
_native_has_nlpsol = ca.has_nlpsol
_replaced: list[tuple[Any, str, Any]] = []


def install(alias: str | None = None) -> None:
    """Make `casadi.nlpsol` and `casadi.Opti` accept "meritlag", and `alias` as another name for it.

    A second call replaces the alias of the first.
    """
    if not (alias is None or isinstance(alias, str)):
        raise InputError(f"alias must be a solver's name, such as 'ipopt', not {alias!r}.")
    uninstall()
    if alias:
        solver_names.add(alias)
    for module in (ca, sys.modules[ca.Opti.__module__]):
        _replace(module, "nlpsol", nlpsol)
        _replace(module, "has_nlpsol", _has_nlpsol)
    for name, method in vars(OptiMethods).items():
        if inspect.isfunction(method) or not name.startswith("__"):
            _replace(ca.Opti, name, method)
    _replace(ca.OptiAdvanced, "show_infeasibilities", OptiMethods.show_infeasibilities)


def uninstall() -> None:
    """Undo `install`. Solvers that exist already go on working."""
    solver_names.intersection_update({SOLVER_NAME})
    while _replaced:
        owner, name, original = _replaced.pop()
        if original is _ABSENT:
            delattr(owner, name)
        else:
            setattr(owner, name, original)


def _replace(owner: Any, name: str, value: Any) -> None:
    _replaced.append((owner, name, vars(owner).get(name, _ABSENT)))
    setattr(owner, name, value)


def _has_nlpsol(name: str) -> bool:
    return name in solver_names or _native_has_nlpsol(name)
