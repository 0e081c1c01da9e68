"""Reads what earlier releases pickled.

Version 0 is commit ee01fd0, whose pickles hold each object's attributes and name its module.
"""

from __future__ import annotations

import pickle
import sys
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

VERSION = 1
"""Raise it, and add a step to `current`, when a stored field changes its name or meaning."""


def current(kind: str, version: int, fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of an object as this version stores them."""
    if version > VERSION:
        raise pickle.UnpicklingError(
            f"This {kind} was stored by a newer meritlag (form {version}; this one reads up to "
            f"{VERSION}). Upgrade meritlag to open it."
        )
    return _from_attributes(kind, fields) if version == 0 else fields


def _from_attributes(kind: str, attributes: dict[str, Any]) -> dict[str, Any]:
    dropped = _CACHES.get(kind, ())
    fields = {name: value for name, value in attributes.items() if name not in dropped}
    if kind == "LegacyMeritlag":
        fields["options"] = dict(fields["options"])
    if kind == "Meritlag":
        fields["config"] = fields["config"].value()
    return fields


_CACHES = {
    "Solver": ("_sparsity", "_reduced", "_latest"),
    "LegacyMeritlag": ("_session", "_block"),
    "Meritlag": ("_session",),
}


class Discarded:
    """Stands for a class of version 0 that only those caches held."""

    def __init__(self, *arguments: Any):
        pass


_DISCARDED = f"{__name__}:Discarded"
_FORMER_MODULES = {
    "casadi_bridge.solver_function": {
        "SolverFunction": "casadi_bridge.solver.function:SolverFunction"
    },
    "pyomo_meritsolver.legacy": {"LegacyMeritlag": "pyomo_meritsolver:LegacyMeritlag"},
    "pyomo_meritsolver.contrib": {
        "Meritlag": "pyomo_meritsolver:Meritlag",
        "_Loader": "pyomo_meritsolver.interfaces.contrib:_Loader",
    },
    "pyomo_meritsolver.session": {"Session": _DISCARDED},
    "meritlag.inputs": {"Inputs": _DISCARDED},
    "meritlag.presolve": dict.fromkeys(("Reduction", "Sparsity"), _DISCARDED),
    "meritlag.linalg.kkt": {"KktMatrix": _DISCARDED},
    "meritlag.linalg.sparse": dict.fromkeys(("Pattern", "SymmetricPattern"), _DISCARDED),
    "meritlag.linalg.factorizations": dict.fromkeys(
        ("DenseLdl", "StaticLdl", "PivotedLdl"), _DISCARDED
    ),
}


def former_name(module: str, name: str) -> Any:
    """Serve as the `__getattr__` of a module that lives on without a class that it once had."""
    if name not in _FORMER_MODULES[module]:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return resolve_name(_FORMER_MODULES[module][name])


class _FormerModules:
    """Last on the import path, so it supplies one of those modules only once that is gone."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _FORMER_MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name in _FORMER_MODULES[module.__name__]:
            setattr(module, name, former_name(module.__name__, name))


sys.meta_path.append(_FormerModules())
