"""meritlag under Ipopt's names. The classes are called as Pyomo's are, since errors quote them."""

from __future__ import annotations

from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.opt import SolverFactory as LegacyFactory

from pyomo_meritsolver.interfaces.contrib import Meritlag, WrappedMeritlag
from pyomo_meritsolver.interfaces.legacy import LegacyMeritlag
from pyomo_meritsolver.interfaces.solver_base import DOC

ALIAS = "ipopt"


class IPOPT(LegacyMeritlag):
    """What `pyomo.environ.SolverFactory("ipopt")` gives."""

    def __init__(self, **kwds: Any):
        super().__init__(**{**kwds, "type": ALIAS})

    def _options(self) -> Any:
        from pyomo_meritsolver.interfaces.settings import with_default_file

        return with_default_file(self.options, new_interface=False)


class Ipopt(Meritlag):
    """What the new factory gives for "ipopt"."""

    name = ALIAS
    _loads_after_errors = True  # IDAES's initializers carry on from there.

    def _options(self, config: Any) -> Any:
        from pyomo_meritsolver.interfaces.settings import with_default_file

        return with_default_file(super()._options(config), new_interface=True)


class WrappedIpopt(WrappedMeritlag, Ipopt):
    """What `pyomo.environ.SolverFactory("ipopt_v2")` gives."""


def take_ipopts_names() -> None:
    classes = {ALIAS: IPOPT, f"{ALIAS}_v2": WrappedIpopt}
    before = {name: LegacyFactory.get_class(name) for name in classes if name in LegacyFactory}
    LegacyFactory.register(ALIAS, doc=DOC)(IPOPT)
    NewFactory.register(ALIAS, legacy_name=f"{ALIAS}_v2", doc=DOC)(Ipopt, WrappedIpopt)
    for name, entry in before.items():
        # IDAES can register an object that holds the class, and adds its own default options.
        if not isinstance(entry, type) and hasattr(entry, "solver"):
            entry.solver = classes[name]
            LegacyFactory.register(name, doc=DOC)(entry)
