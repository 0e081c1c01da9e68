"""The latest solve of a solver, from whichever front door."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from meritlag.linalg.arrays import Vector
from meritlag.model.inputs import Inputs
from meritlag.model.scaled import Model
from meritlag.options.fields import Options
from meritlag.result import Iterate, Result
from meritlag.solver import Solver


class LatestSolve:
    def __init__(self, solved: object):
        # The front doors import the core, so the core knows them only by this method.
        if not (isinstance(solved, Solver) or hasattr(solved, "_core_solver")):
            raise TypeError(
                "Expected a meritlag solver from CasADi or Pyomo, an Opti, or a meritlag.Solver, "
                f"not a {type(solved).__name__}."
            )
        solver = solved if isinstance(solved, Solver) else solved._core_solver()
        if solver is None or solver._latest is None:
            raise RuntimeError(
                "There is nothing to plot: meritlag has not run a solve with this, or the latest "
                "ended before its first iterate. Sweeps keep none of theirs: solve one case alone."
            )
        self._solver: Solver = solver
        latest: tuple[Inputs, Vector | None, Options, Result] = solver._latest
        self._inputs, self._p, self.options, self.result = latest

    def model(self) -> Model:
        """Return the problem as it was solved, without the automatic scaling."""
        if self._p is not None:
            self._solver.problem.set_parameters(self._p)
        reduction = self._solver._reduction(self._inputs)
        if not reduction.sparsity.has_entries:
            raise ValueError("This plot needs the Jacobian's entries, and the problem gives none.")
        return Model(reduction, self._inputs, self.options)

    def path(self) -> Vector:
        """Return the iterates, one a row. Solves keep none, but they can be repeated exactly."""
        points: list[Vector] = []

        def keep(iterate: Iterate) -> bool:
            points.append(iterate.x.copy())
            return len(points) == len(self.result.history)

        inputs, n = self._inputs, self._inputs.x0.size
        options = replace(
            self.options,
            print_level=0,
            output_file="",
            max_cpu_time=math.inf,
            max_wall_time=math.inf,
        )
        Solver(self._solver.problem, options).solve(
            inputs.x0,
            p=self._p,
            lbx=inputs.lower[:n],
            ubx=inputs.upper[:n],
            lbg=inputs.lower[n:],
            ubg=inputs.upper[n:],
            lam_x0=inputs.multipliers[:n],
            lam_g0=inputs.multipliers[n:],
            callback=keep,
        )
        return np.array([*points[:-1], self.result.x])
