"""The entry point for callers with their own derivatives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TextIO

from numpy.typing import ArrayLike

from meritlag.options import Options, make_options
from meritlag.problem import Problem
from meritlag.result import Iterate, Result


class Solver:
    """Does the symbolic work for a problem once, then solves it any number of times."""

    def __init__(self, problem: Problem, options: Options | Mapping[str, Any] | None = None):
        self.problem = problem
        self.options = make_options(options)

    def solve(
        self,
        x0: ArrayLike = 0.0,
        *,
        p: ArrayLike | None = None,
        lbx: ArrayLike = -float("inf"),
        ubx: ArrayLike = float("inf"),
        lbg: ArrayLike = -float("inf"),
        ubg: ArrayLike = float("inf"),
        lam_x0: ArrayLike = 0.0,
        lam_g0: ArrayLike = 0.0,
        options: Options | Mapping[str, Any] | None = None,
        callback: Callable[[Iterate], bool | None] | None = None,
        log: TextIO | None = None,
    ) -> Result:
        """Solve from x0. A single number stands for a whole vector.

        Multipliers that are not all zero make a warm start. `options` replaces the solver's own
        for this call. `callback` sees the start and every iterate, and stops the run by returning
        True. The log goes to `log`, or else to `sys.stdout`. Bad input raises `ValueError`.
        """
        raise NotImplementedError
