"""The vectors of one solve, checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from meritlag.kernels.sizes import open_huge_limits, stacked
from meritlag.linalg.arrays import Vector, is_finite
from meritlag.model.wording import plain
from meritlag.options.fields import Options
from meritlag.problem import Problem


@dataclass(slots=True)
class Inputs:
    """Limits and multipliers list the variables first, then the rows."""

    x0: Vector
    lower: Vector
    upper: Vector
    multipliers: Vector


def entry_name(problem: Problem, index: int) -> str:
    """Name an entry of the variables followed by the rows."""
    n = problem.n
    return plain(problem.variable_name(index) if index < n else problem.row_name(index - n))


def as_numbers(name: str, value: ArrayLike) -> Vector:
    try:
        return np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None


def make_inputs(
    problem: Problem,
    x0: ArrayLike,
    lbx: ArrayLike,
    ubx: ArrayLike,
    lbg: ArrayLike,
    ubg: ArrayLike,
    lam_x0: ArrayLike = 0.0,
    lam_g0: ArrayLike = 0.0,
) -> Inputs:
    """Copy what a caller has passed. One number stands for a whole vector."""
    n, m = problem.n, problem.m
    return Inputs(
        _stack("x0", x0, n, "", 0.0, 0),
        _stack("lbx", lbx, n, "lbg", lbg, m),
        _stack("ubx", ubx, n, "ubg", ubg, m),
        _stack("lam_x0", lam_x0, n, "lam_g0", lam_g0, m),
    )


def _stack(x_name: str, of_x: ArrayLike, n: int, g_name: str, of_g: ArrayLike, m: int) -> Vector:
    if (joined := stacked(of_x, n, of_g, m)) is not None:
        return joined
    return stacked(_sized(x_name, of_x, n, "variables"), n, _sized(g_name, of_g, m, "rows"), m)


def _sized(name: str, value: ArrayLike, size: int, kind: str) -> Vector:
    numbers = as_numbers(name, value).copy()
    if numbers.size not in (size, 1):
        raise ValueError(f"{name} has {numbers.size} entries, but the problem has {size} {kind}.")
    return numbers


def soft_weights(problem: Problem, options: Options) -> Vector | None:
    """Return ω for each row, or None if all rows are hard."""
    omega = options.omega
    if isinstance(omega, tuple) and len(omega) != problem.m:
        raise ValueError(
            f"Option 'omega' has {len(omega)} entries, but the problem has {problem.m} rows."
        )
    return np.broadcast_to(omega, problem.m) if options.has_soft_rows else None


def checked(problem: Problem, options: Options, inputs: Inputs) -> Inputs:
    """Refuse inputs that make no sense, and make huge limits infinite."""
    lower, upper = inputs.lower, inputs.upper
    index = open_huge_limits(lower, upper, options.nlp_lower_bound_inf, options.nlp_upper_bound_inf)
    if index >= 0:
        raise ValueError(
            f"The limits of {entry_name(problem, index)} admit no value: "
            f"lower {lower[index]}, upper {upper[index]}."
        )
    for kind, values in (("start", inputs.x0), ("multiplier guess", inputs.multipliers)):
        if not (is_finite(values) or np.isfinite(values).all()):
            index = int(np.isfinite(values).argmin())
            raise ValueError(f"The {kind} of {entry_name(problem, index)} is {values[index]}.")
    return inputs
