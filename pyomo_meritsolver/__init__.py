"""meritlag as a Pyomo solver. Importing this package registers it with both solver factories."""

from typing import TYPE_CHECKING, Any

from pyomo.contrib.solver.common.factory import SolverFactory as _NewFactory
from pyomo.opt import SolverFactory as _LegacyFactory

from pyomo_meritsolver.interfaces.contrib import Meritlag
from pyomo_meritsolver.interfaces.legacy import LegacyIpopt as _LegacyIpopt
from pyomo_meritsolver.interfaces.legacy import LegacyMeritlag
from pyomo_meritsolver.interfaces.solver_base import DOC as _DOC
from pyomo_meritsolver.interfaces.solver_base import NAME as _NAME
from pyomo_meritsolver.interfaces.solver_base import import_scipy_alone as _import_scipy_alone

if TYPE_CHECKING:
    from pyomo_meritsolver.sweeps.model_sweep import sweep

__all__ = ["LegacyMeritlag", "Meritlag", "register_as_ipopt", "sweep"]

_LegacyFactory.register(_NAME, doc=_DOC)(LegacyMeritlag)
_NewFactory.register(_NAME, legacy_name=f"{_NAME}_v2", doc=_DOC)(Meritlag)


def register_as_ipopt() -> None:
    """Make `SolverFactory('ipopt')` give meritlag, for tools that take no other name."""
    import pyomo.environ  # noqa: F401  # It registers the real one, so it must come first.

    _LegacyFactory.register("ipopt", doc=_DOC)(_LegacyIpopt)


def __getattr__(name: str) -> Any:
    if name != "sweep":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _import_scipy_alone()
    from pyomo_meritsolver.sweeps.model_sweep import sweep  # Not above, since it imports CasADi.

    return sweep
