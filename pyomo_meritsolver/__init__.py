"""meritlag as a Pyomo solver. Importing this package registers it with both solver factories."""

from typing import TYPE_CHECKING, Any

from pyomo.contrib.solver.common.factory import SolverFactory as _NewFactory
from pyomo.opt import SolverFactory as _LegacyFactory

from pyomo_meritsolver.interfaces.contrib import Meritlag
from pyomo_meritsolver.interfaces.contrib import WrappedMeritlag as _WrappedMeritlag
from pyomo_meritsolver.interfaces.legacy import LegacyMeritlag
from pyomo_meritsolver.interfaces.solver_base import DOC as _DOC
from pyomo_meritsolver.interfaces.solver_base import NAME as _NAME
from pyomo_meritsolver.interfaces.solver_base import import_scipy_alone as _import_scipy_alone

if TYPE_CHECKING:
    from pyomo_meritsolver.sweeps.model_sweep import sweep

__all__ = ["LegacyMeritlag", "Meritlag", "register_as_ipopt", "sweep"]

_LegacyFactory.register(_NAME, doc=_DOC)(LegacyMeritlag)
_NewFactory.register(_NAME, legacy_name=f"{_NAME}_v2", doc=_DOC)(Meritlag, _WrappedMeritlag)


def register_as_ipopt() -> None:
    """Make every request for Ipopt in Pyomo, IDAES and WaterTAP give meritlag from now on."""
    import pyomo.environ  # noqa: F401  # It registers the real one, so it must come first.

    from pyomo_meritsolver.switch.aliases import take_ipopts_names
    from pyomo_meritsolver.switch.executable import take_executables_place
    from pyomo_meritsolver.switch.pynumero import stand_in_for_asl

    take_ipopts_names()
    take_executables_place()
    stand_in_for_asl()


def __getattr__(name: str) -> Any:
    if name != "sweep":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _import_scipy_alone()
    from pyomo_meritsolver.sweeps.model_sweep import sweep  # Not above, since it imports NumPy.

    return sweep
