"""meritlag for CasADi: `nlpsol` and `Opti` that know the solver name "meritlag"."""

from casadi_bridge.opti import Opti
from casadi_bridge.patching import install, uninstall
from casadi_bridge.random_starts import multistart
from casadi_bridge.solver_function import nlpsol
from casadi_bridge.sweeps import sweep

__all__ = ["Opti", "install", "multistart", "nlpsol", "sweep", "uninstall"]
