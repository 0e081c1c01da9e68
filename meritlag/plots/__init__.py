"""Pictures of the latest solve. They need matplotlib: pip install "meritlag[plot]".

Each takes whatever made the solve: a solver from `casadi_bridge.nlpsol`, an Opti or its solution,
a Pyomo solver object, or a `meritlag.Solver`. Each returns a matplotlib figure.
"""

from meritlag.plots._history import convergence
from meritlag.plots._pattern import kkt_pattern
from meritlag.plots._plane import iterates

__all__ = ["convergence", "iterates", "kkt_pattern"]
