"""The problem in an `Opti`, as a solver sees it: scaled, checked, and with the user's names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.errors import InputError
from casadi_bridge.opti.source_lines import describe
from casadi_bridge.solver.function import SolverFunction


@dataclass(frozen=True)
class Scales:
    """A solver works on z, f / objective and g / rows, with x = z * variables + offset."""

    variables: Any
    offset: Any
    objective: float
    rows: Any

    @classmethod
    def of(cls, opti: Any) -> Scales:
        variables, offset = opti.x_linear_scale, opti.x_linear_scale_offset
        return cls(variables, offset, opti.f_linear_scale, opti.g_linear_scale)

    def nlp(self, opti: Any) -> dict[str, Any]:
        x, p, f, g = opti.x, opti.p, opti.f, opti.g
        if not (self.variables.is_empty() or (self.variables.is_one() and self.offset.is_zero())):
            model = ca.Function("unscaled", [x, p], [f, g])
            f, g = model.call([x * self.variables + self.offset, p], True, False)
        if not (self.rows.is_empty() or self.rows.is_one()):
            g = g / self.rows
        return {"x": x, "p": p, "f": f / self.objective, "g": g}


def build_solver(baked: Any, opts: Mapping[str, Any]) -> SolverFunction:
    """Return a solver for an `OptiAdvanced` that is baked and that nobody changes afterwards."""
    if any(baked.get_meta_con(row).type == ca.OPTI_PSD for row in baked.constraints()):
        raise InputError(
            "Psd constraints not implemented yet. For an inequality between the entries of "
            "matrices, flatten both sides with casadi.vec."
        )
    domains = [baked.get_meta(symbol).domain for symbol in baked.active_symvar(ca.OPTI_VAR)]
    discrete = [ca.OPTI_DOMAIN_INTEGER in domains]
    opts = {"detect_simple_bounds": True, "discrete": discrete, **opts}
    solver = SolverFunction("solver", Scales.of(baked).nlp(baked), opts)
    runner = solver._runner
    name_row = partial(describe, "g", baked.g_lookup, baked.get_meta_con)
    bounding = runner.simple_bounds  # not the runner itself, which would then hold itself

    def name_variable(index: int) -> str:
        rows = bounding.rows_that_bound(index) if bounding else []
        notes = [f"limited by {name_row(row)}" for row in rows]
        return describe("x", baked.x_lookup, baked.get_meta, index, notes)

    runner.problem.name_variable, runner.problem.name_row = name_variable, name_row
    return solver


def solver_inputs(advanced: Any) -> dict[str, Any]:
    """Return the current guesses, parameters and limits as the solver's eight flat arrays."""
    advanced.solve_prepare()
    inputs = {name: np.array(value.nonzeros()) for name, value in advanced.arg().items()}
    if inputs["lam_g0"].any():  # CasADi scales the other inputs, but not this one
        scales = Scales.of(advanced)
        inputs["lam_g0"] *= np.array(scales.rows.nonzeros()) / scales.objective
    free = np.full(inputs["x0"].size, np.inf)
    return inputs | {"lbx": -free, "ubx": free, "lam_x0": np.zeros(free.size)}


def embed(baked: Any, solver: ca.Function, arguments: list[Any], results: list[Any]) -> list[Any]:
    """Return `results` at the solution, as expressions of `arguments`."""
    given = {}
    for i, argument in enumerate(arguments):
        if not argument.is_valid_input():
            raise InputError(f"Argument {i} is not purely symbolic.")
        for symbol in argument.primitives():
            if symbol.is_symbolic():
                baked.get_meta(symbol)  # raises on a symbol from elsewhere
                given[hash(symbol)] = symbol

    symbols, values = [], []
    for kind in (ca.OPTI_VAR, ca.OPTI_PAR, ca.OPTI_DUAL_G):
        active = baked.active_symvar(kind)
        pairs = zip(active, baked.active_values(kind), strict=True)
        symbols.append(_stacked(active))
        values.append(_stacked([given.pop(hash(symbol), value) for symbol, value in pairs]))
    guess, p, lam_g = values

    scales = Scales.of(baked)
    lbg, ubg = ca.Function("limits", [symbols[1]], [baked.lbg, baked.ubg]).call([p])
    solution = solver(
        x0=(guess - scales.offset) / scales.variables,
        p=p,
        lbg=lbg / scales.rows,
        ubg=ubg / scales.rows,
        lam_g0=lam_g * scales.rows / scales.objective,
    )
    x = solution["x"] * scales.variables + scales.offset
    lam_g = solution["lam_g"] / scales.rows * scales.objective
    unused = list(given.values())  # they play no part in the problem, but may in a result
    return ca.Function("results", symbols + unused, results).call([x, p, lam_g, *unused])


def _stacked(parts: list[Any]) -> Any:
    return ca.veccat(ca.MX(0, 1), *parts)
