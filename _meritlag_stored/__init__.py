"""What meritlag's objects are pickled as: a kind, a version and a few plain fields.

Pickles name this module, `blank` and `value`, so these three never move. It stands outside
`meritlag` because Pyomo imports the solver classes at its start, which must not wait for NumPy.
"""

from __future__ import annotations

import dataclasses
from pkgutil import resolve_name
from typing import Any

from _meritlag_stored import migration

# Where each kind lives today. A class that moves changes its line here, and no pickle notices.
HOMES = {
    "Options": "meritlag:Options",
    "Solver": "meritlag:Solver",
    "Iterate": "meritlag:Iterate",
    "Result": "meritlag:Result",
    "Record": "meritlag.result:Record",
    "Status": "meritlag:Status",
    "PointKind": "meritlag:PointKind",
    "SecondOrder": "meritlag:SecondOrder",
    "SolverFunction": "casadi_bridge.solver.function:SolverFunction",
    "LegacyMeritlag": "pyomo_meritsolver:LegacyMeritlag",
    "Meritlag": "pyomo_meritsolver:Meritlag",
    "WrappedMeritlag": "pyomo_meritsolver.interfaces.contrib:WrappedMeritlag",
    "IPOPT": "pyomo_meritsolver.switch.aliases:IPOPT",
    "Ipopt": "pyomo_meritsolver.switch.aliases:Ipopt",
    "WrappedIpopt": "pyomo_meritsolver.switch.aliases:WrappedIpopt",
}


def blank(kind: str | type) -> Any:
    """Return an object that waits for its fields. A user's subclass is its own kind."""
    cls: Any = resolve_name(HOMES[kind]) if isinstance(kind, str) else kind
    return cls.__new__(cls)


def value(kind: str, version: int, fields: dict[str, Any]) -> Any:
    """Return an enum's member or a named tuple, which cannot be made blank."""
    return resolve_name(HOMES[kind])(**migration.current(kind, version, fields))


def stored_value(instance: Any, **fields: Any) -> tuple[Any, ...]:
    """Return what `__reduce_ex__` must, for `value` to make this instance again."""
    return value, (type(instance).__name__, migration.VERSION, fields)


class Stored:
    """Pickles as the fields of `_stored`. A dataclass need override nothing."""

    def _stored(self: Any) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}

    def _restore(self: Any, fields: dict[str, Any]) -> None:
        self.__init__(**fields)  # so a field that is newer than the pickle takes its default

    def __reduce__(self) -> tuple[Any, ...]:
        cls = type(self)
        kind = cls.__name__ if _is_ours(cls) else cls
        return blank, (kind,), (migration.VERSION, self._stored())

    def __setstate__(self, state: Any) -> None:
        kind = next(filter(_is_ours, type(self).__mro__)).__name__
        version, fields = (0, state) if isinstance(state, dict) else state
        self._restore(migration.current(kind, version, fields))


def _is_ours(cls: type) -> bool:
    home = HOMES.get(cls.__name__)
    return home is not None and resolve_name(home) is cls
