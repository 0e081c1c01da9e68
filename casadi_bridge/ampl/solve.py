"""One solve of an NL file's model: its units and sense going in, and coming out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TextIO

import numpy as np

from casadi_bridge.ampl.names import Names
from casadi_bridge.ampl.problem import NlProblem
from casadi_bridge.ampl.reader import OBJECTIVE, ROW, VARIABLE, NlModel
from casadi_bridge.ampl.solution import Answer
from meritlag import Options, Solver, Status
from meritlag.linalg.arrays import Vector
from meritlag.model.inputs import entry_name
from meritlag.model.wording import first_few
from meritlag.options.sources import Gathered
from meritlag.run.termination import ROUNDING

SCALING = "scaling_factor"


class NlSolve:
    """Vectors list the variables, then the rows. The solver sees factor * quantity."""

    def __init__(self, model: NlModel, names: Names, given: Gathered):
        self._model, self._given, self._n = model, given, model.header.variables
        self._factors, self._objective = np.ones(self._n + model.header.rows), 1.0
        if given.scales_by_suffix:
            self._read_factors()
        self._objective *= -1.0 if model.maximise else 1.0
        variables, rows = np.split(self._factors, [self._n])
        self.problem = NlProblem(model, names, variables, np.append(rows, self._objective))

    def solve(self, options: Options, log: TextIO) -> Answer:
        model, n = self._model, self._n
        lower, upper = self._limits(options)
        if (crossed := np.flatnonzero(lower > upper)).size:
            faults = first_few(crossed, lambda k: entry_name(self.problem, k))
            diagnosis = f"The lower limit is above the upper one for {', '.join(faults)}."
            if options.print_level:
                log.write(f"{diagnosis}\n")
            duals, none = np.zeros(model.header.rows), np.zeros(n)
            return Answer(Status.INFEASIBLE, diagnosis, model.start, duals, none, none)

        lower, upper = lower * self._factors, upper * self._factors
        to_slopes = -self._factors / self._objective
        guess = self._guessed_slopes(options) / to_slopes
        if options.has_soft_rows:  # the penalty violation² / (2 omega) scales as the objective
            omega: Any = options.omega * self._factors[n:] ** 2 / abs(self._objective)
            options = replace(options, omega=omega)
        result = Solver(self.problem, options).solve(
            model.start * self._factors[:n],
            lbx=lower[:n],
            ubx=upper[:n],
            lbg=lower[n:],
            ubg=upper[n:],
            lam_x0=guess[:n],
            lam_g0=guess[n:],
            log=log,
        )
        slopes = np.concatenate((result.lam_x, result.lam_g)) * to_slopes + 0.0  # not -0.0
        at_lower = result.lam_x * options.obj_scaling_factor < 0
        sides = np.where(at_lower, slopes[:n], 0.0), np.where(at_lower, 0.0, slopes[:n])
        x = result.x / self._factors[:n]
        return Answer(result.status, result.diagnosis, x, slopes[n:], *sides)

    def _read_factors(self) -> None:
        """As in Ipopt, 0 is no factor, and neither is a negative one but on the objective."""
        suffix = self._model.suffix
        factors = np.concatenate((suffix(SCALING, VARIABLE), suffix(SCALING, ROW)))
        self._factors = np.where(factors > 0, factors, 1.0)
        # With powers of two, the bounds hold exactly in the model's units too.
        self._factors[: self._n] = 2.0 ** np.floor(np.log2(self._factors[: self._n]))
        self._objective = float(suffix(SCALING, OBJECTIVE)[0]) or 1.0

    def _limits(self, options: Options) -> tuple[Vector, Vector]:
        lower, upper = np.hstack((self._model.bounds, self._model.limits))
        # A range from 0.1 + 0.2 to 0.3 is an equality.
        rounded = (lower > upper) & np.isclose(lower, upper, rtol=ROUNDING, atol=0.0)
        lower[rounded] = upper[rounded]
        # Before scaling can make them look finite.
        ranged = lower < upper
        lower[ranged & (lower <= options.nlp_lower_bound_inf)] = -np.inf
        upper[ranged & (upper >= options.nlp_upper_bound_inf)] = np.inf
        return lower, upper

    def _guessed_slopes(self, options: Options) -> Vector:
        model, slopes = self._model, np.zeros(self._factors.size)
        if options.warm_start:
            sides = (model.suffix(name, VARIABLE) for name in ("ipopt_zL_in", "ipopt_zU_in"))
            slopes[: self._n] = sum(sides)
        if not self._given.starts_cold:
            slopes[self._n :] = model.duals
        return slopes
