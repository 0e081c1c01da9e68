"""A sparse nonlinear optimisation solver built on smooth exact merit functions."""

from meritlag.options.fields import Options
from meritlag.problem import Problem
from meritlag.result import Iterate, PointKind, Result, SecondOrder, Status
from meritlag.solver import Solver
from meritlag.version import __version__

__all__ = [
    "Iterate",
    "Options",
    "PointKind",
    "Problem",
    "Result",
    "SecondOrder",
    "Solver",
    "Status",
    "__version__",
]
