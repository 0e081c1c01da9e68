"""One solve of a translated model: its numbers going in, its answer coming out."""

from __future__ import annotations

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base import Constraint
from pyomo.core.base.var import VarData

from meritlag import Options
from meritlag.linalg.arrays import Vector
from meritlag.run.termination import ROUNDING
from pyomo_meritsolver.interfaces.contradictions import crossed, explain, violated_constant_rows
from pyomo_meritsolver.interfaces.scaling import Scaling
from pyomo_meritsolver.interfaces.settings import Settings
from pyomo_meritsolver.interfaces.suffixes import Suffixes, require
from pyomo_meritsolver.translation import refusals
from pyomo_meritsolver.translation.names import name_of, names_of
from pyomo_meritsolver.translation.problem import ModelProblem
from pyomo_meritsolver.translation.structure import Translation

logger = logging.getLogger("pyomo.solvers")

# Pyomo's own allowance for the value of a fixed variable.
FIXED_TOLERANCE = 1e-8


def bounds_of(variables: list[Any]) -> Vector:
    """Return the lower and the upper bounds, one above the other."""
    pairs: list[float] = []
    known = None
    for variable in variables:
        # Pyomo is slow to work out bounds, and neighbours mostly have the very same ones.
        if not (
            known is not None
            and type(variable) is VarData
            and variable._lb is known._lb
            and variable._ub is known._ub
            and variable._domain is known._domain
        ):
            lower, upper = variable.bounds
            pair = -math.inf if lower is None else lower, math.inf if upper is None else upper
            known = variable if type(variable) is VarData else None
        pairs += pair
    return np.array(pairs, dtype=float).reshape(-1, 2).T


def values_of(variables: list[Any]) -> Vector:
    return np.array([variable.value or 0.0 for variable in variables], dtype=float)


def _widened(limits: Vector, options: Options) -> Vector:
    """Return the limits with the huge ones infinite, unless both are huge on the same side."""
    lower, upper = limits
    least, most = options.nlp_lower_bound_inf, options.nlp_upper_bound_inf
    return np.array(
        [
            np.where((lower <= least) & (upper > least), -math.inf, lower),
            np.where((upper >= most) & (lower < most), math.inf, upper),
        ]
    )


def _uncrossed(limits: Vector) -> Vector:
    """Make an equality of a row whose limits cross only by rounding, as 0.1 + 0.2 and 0.3 do."""
    lower, upper = limits
    barely = (lower > upper) & np.isclose(lower, upper, rtol=ROUNDING, atol=0.0)
    return np.where(barely, upper, limits)


def _warn_of_fixed_outside_bounds(fixed: list[Any]) -> None:
    (lower, upper), values = bounds_of(fixed), values_of(fixed)
    outside = np.flatnonzero(
        (values < lower - FIXED_TOLERANCE) | (values > upper + FIXED_TOLERANCE)
    )
    if outside.size:
        logger.warning(
            "Fixed outside their bounds, and used at the fixed value: %s.",
            names_of([fixed[index] for index in outside]),
        )


class Run:
    """The arguments for `Solver.solve`, read from the model as it is now."""

    def __init__(self, block: Any, translation: Translation, settings: Settings):
        self.block, self.translation = block, translation
        variables, options = translation.variables, settings.options
        if not settings.relax_integrality:
            refusals.check_continuous(variables)
        for external in translation.externals:
            external.require(hessian=options.hessian == "exact")
        _warn_of_fixed_outside_bounds(translation.fixed_variables)

        suffixes = Suffixes(block)
        self.scaling = scale = Scaling(translation, suffixes if settings.scale_by_suffix else None)
        bounds, limits = bounds_of(variables), _uncrossed(translation.row_limits())
        omega, constant_omega = self._omega(suffixes, options)
        self.contradiction = explain(
            crossed("bound", variables, bounds),
            crossed("limit", translation.rows, limits),
            violated_constant_rows(translation, scale.constant_rows, constant_omega > 0, options),
        )
        """Why no point can be feasible, if that is plain without a solve. Else empty."""

        # The penalty violation² / (2 omega) is in the model's units, and scales as the objective.
        scaled = omega * scale.rows**2 / abs(scale.objective)
        # What is huge is settled here, in the model's units: scaling must not change the answer.
        self.options = replace(
            options,
            omega=tuple(scaled) if omega.any() else 0.0,
            nlp_lower_bound_inf=-math.inf,
            nlp_upper_bound_inf=math.inf,
        )
        self.omega, self._bounds = omega, bounds
        self.limits = _widened(np.concatenate((bounds, limits), axis=1), options)
        """Those of the variables and then the rows, in the model's units."""
        lbx, ubx = self.limits[:, : len(variables)] * scale.variables
        lbg, ubg = self.limits[:, len(variables) :] * scale.rows
        row_scales = np.concatenate(([scale.objective], scale.rows))
        self.inputs: dict[str, Any] = {
            "x0": values_of(variables) * scale.variables,
            "p": ModelProblem.parameters(translation.constants.values, row_scales, scale.variables),
            "lbx": lbx,
            "ubx": ubx,
            "lbg": lbg,
            "ubg": ubg,
        }
        # Pyomo's multipliers have the opposite sign.
        if suffixes.exports("dual") and not settings.cold_start:
            duals = suffixes.read("dual", translation.rows, 0.0)
            self.inputs["lam_g0"] = -duals * scale.objective / scale.rows
        if options.warm_start:
            sides = (suffixes.read(name, variables, 0.0) for name in ("ipopt_zL_in", "ipopt_zU_in"))
            self.inputs["lam_x0"] = -sum(sides) * scale.objective / scale.variables

    @property
    def sense(self) -> float:
        """The solver minimises the objective times this sign."""
        return math.copysign(1.0, self.scaling.objective * self.options.obj_scaling_factor)

    def change_since(self) -> str:
        """Say what is no longer as this run read it, apart from the start. Else return nothing."""
        translation, constants = self.translation, self.translation.constants
        objective = refusals.only_objective(self.block)
        constraints = list(self.block.component_data_objects(Constraint, active=True))
        same_structure = translation.refresh(objective, constraints)
        now = np.array(constants.values)
        then = self.inputs["p"][: now.size]
        for slot in np.flatnonzero((now != then) & ~(np.isnan(now) & np.isnan(then))).tolist():
            if slot in constants._sources:
                return f"{name_of(constants._sources[slot])} was {then[slot]} and is {now[slot]}"
        if not same_structure:
            return "a constraint, an expression or the objective differs, or what is fixed"
        if objective is not None and int(objective.sense) * self.scaling.objective < 0:
            return f"{name_of(objective)} has the other sense"
        for index in np.flatnonzero((bounds_of(translation.variables) != self._bounds).any(axis=0)):
            return f"{name_of(translation.variables[index])} has other bounds"
        return ""

    def _omega(self, suffixes: Suffixes, options: Options) -> list[Vector]:
        """Return omega for the solver's rows and for the constant rows."""
        translation, given = self.translation, options.omega
        constraints = translation.constraints
        if isinstance(given, tuple) and len(given) != len(constraints):
            raise ValueError(
                f"Option 'omega' has {len(given)} numbers, but the model has {len(constraints)} "
                "active constraints. Give one number, one for each, or a suffix named omega."
            )
        omega = suffixes.read("omega", constraints, np.array(given))
        require(omega >= 0, "omega", constraints, "at least 0")
        kinds = translation.rows, translation.constant_rows
        if not omega.any():
            return [np.zeros(len(rows)) for rows in kinds]
        of = dict(zip(map(id, constraints), omega, strict=True))
        return [np.array([of[id(row)] for row in rows]) for rows in kinds]
