"""meritlag for CasADi: `nlpsol` and `Opti` that know the solver name "meritlag"."""

from casadi_bridge.opti.stack import Opti
from casadi_bridge.patching import install, uninstall
from casadi_bridge.solver.function import nlpsol
from casadi_bridge.sweeps.cases import sweep
from casadi_bridge.sweeps.random_starts import multistart

__all__ = ["Opti", "install", "multistart", "nlpsol", "sweep", "uninstall"]
