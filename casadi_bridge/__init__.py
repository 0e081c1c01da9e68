"""meritlag for CasADi: `nlpsol` and `Opti` that know the solver name "meritlag"."""

from casadi_bridge.solver_function import nlpsol

__all__ = ["nlpsol"]
