"""Registers meritlag with Pyomo as soon as `pyomo.environ` has been imported.

Pyomo loads no solver entry point, so meritlag.pth imports this module at every start of the
interpreter. For that reason it imports only `sys`, and writes its annotations as strings.
"""

import sys

# The environment variable that stands for a call of `register_as_ipopt`.
SWITCH = "MERITLAG_AS_IPOPT"

TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any


class _Finder:
    def find_spec(self, name: str, path: "Any", target: "Any" = None) -> "ModuleSpec | None":
        if name != "pyomo.environ":
            return None
        for finder in sys.meta_path:
            asks = not isinstance(finder, _Finder) and hasattr(finder, "find_spec")
            if asks and (spec := finder.find_spec(name, path, target)):
                spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    def __init__(self, loader: "Any"):
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "ModuleType") -> None:
        self._loader.exec_module(module)
        # Only now: importlib.util.find_spec() alone must not use the hook up.
        sys.meta_path = [finder for finder in sys.meta_path if not isinstance(finder, _Finder)]
        try:
            import os

            import pyomo_meritsolver

            if os.environ.get(SWITCH) == "1":
                pyomo_meritsolver.register_as_ipopt()
        except Exception as error:  # Pyomo must stay usable with its other solvers.
            print(f"meritlag could not register with Pyomo: {error!r}", file=sys.stderr)


sys.meta_path.insert(0, _Finder())
