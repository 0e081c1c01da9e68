"""The change from the model's units and sense to the solver's, and back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from meritlag import Result
from meritlag.linalg.arrays import Vector
from pyomo_meritsolver.interfaces.suffixes import Suffixes, require
from pyomo_meritsolver.translation.structure import Translation

SUFFIX = "scaling_factor"


class Scaling:
    """The solver sees factor * quantity. The objective's factor is negative when maximising."""

    def __init__(self, translation: Translation, suffixes: Suffixes | None):
        def factors(items: list[Any]) -> Vector:
            if suffixes is None:
                return np.ones(len(items))
            given = suffixes.read(SUFFIX, items, 1.0)
            require(given != 0, SUFFIX, items, "other than 0")
            return np.abs(given)

        objective = translation.objective
        self.objective = (
            1.0 if objective is None else factors([objective])[0] * int(objective.sense)
        )
        self.rows = factors(translation.rows)
        self.constant_rows = factors(translation.constant_rows)
        # Powers of two scale without rounding, so bounds hold exactly in both units. Rounding a
        # factor down can only tighten the tolerances.
        self.variables = np.ldexp(0.5, np.frexp(factors(translation.variables))[1])

    def undo(self, result: Result) -> Result:
        return replace(
            result,
            x=result.x / self.variables,
            f=float(result.f / self.objective),
            g=result.g / self.rows,
            lam_x=result.lam_x * self.variables / self.objective,
            lam_g=result.lam_g * self.rows / self.objective,
        )
