"""The vectors of one solve, checked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from meritlag.kernels.sizes import open_huge_limits
from meritlag.linalg.arrays import Vector, is_finite
from meritlag.model.wording import plain
from meritlag.options.fields import Options
from meritlag.problem import Problem


@dataclass(frozen=True)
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


def stack(problem: Problem, **parts: ArrayLike) -> Vector:
    """Join a value per variable and, if given, a value per row. One number stands for all."""
    joined = np.empty(problem.n + problem.m)
    places = (joined[: problem.n], "variables"), (joined[problem.n :], "rows")
    for (name, value), (place, kind) in zip(parts.items(), places, strict=False):
        numbers = as_numbers(name, value)
        if numbers.size != place.size and numbers.size != 1:
            raise ValueError(
                f"{name} has {numbers.size} entries, but the problem has {place.size} {kind}."
            )
        place[:] = numbers
    return joined if len(parts) == 2 else joined[: problem.n]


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
