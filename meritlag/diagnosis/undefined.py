"""Where the model is undefined: the row or objective, and the values of its variables."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from meritlag.diagnosis.snapshot import Snapshot, largest_first
from meritlag.diagnosis.vocabulary import Vocabulary
from meritlag.linalg.arrays import Indices, Mask, Vector, clip
from meritlag.model.scaled import Failure, Model
from meritlag.model.wording import LISTED, first_few, indented, plain

# The solver squares what it evaluates, so it takes anything larger for an overflow.
LARGEST = 1e150
SHOWN = 3
LONGEST_ERROR = 400
# Moves, in units of a variable's size, that may bring it back into the domain of a log or a root.
JUMPS = (2.0, -2.0, 1e3, -1e3, 1e6, -1e6)


def _unusable(values: Vector | float) -> Mask:
    return ~(np.abs(values) < LARGEST)


def _values(model: Model, x: Vector, variables: Indices, singular: Mask | bool = False) -> str:
    """List first the variables with a bad derivative, then those outside the domain of a log."""
    suspects = largest_first(np.where(singular, 2.0, x <= 0), variables)
    words = Vocabulary(model.problem)
    return ", ".join(first_few(suspects, lambda index: words.value(x, index)))


def _sole_cause(at: Snapshot, row: int | None, variables: Indices) -> Indices:
    """Return the one variable whose move makes the row defined, or none if none is found."""

    def cures(moved: Indices, jump: float) -> bool:
        x = at.x.copy()
        x[moved] += jump * np.maximum(1.0, abs(x[moved]))
        values = at.model.call_problem(clip(x, at.lbx, at.ubx))
        return values is not None and not _unusable(values[0] if row is None else values[1][row])

    jump = next((jump for jump in JUMPS if cures(variables, jump)), None)
    if jump is None:
        return variables[:0]
    last = bisect_left(range(variables.size), True, key=lambda k: cures(variables[: k + 1], jump))
    suspect = variables[last : last + 1]
    return suspect if cures(suspect, jump) else variables[:0]


def _fault(at: Snapshot, row: int | None, variables: Indices, slopes: Vector) -> str:
    """Describe a row, or with None the objective."""
    name, value = ("the objective", at.f) if row is None else (at.words.row(row), at.g[row])
    singular = np.zeros(at.n, dtype=bool)
    singular[variables[_unusable(slopes)]] = True
    shown = np.unique(variables)
    if shown.size > LISTED and not singular.any():  # log(-1) has a finite slope
        singular[_sole_cause(at, row, shown)] = True
    if shown.size > LISTED and singular.any():
        shown = singular.nonzero()[0]
    where = f" at {_values(at.model, at.x, shown, singular)}" if shown.size else ""
    if _unusable(value):
        return f"{name} is {value:g}{where}"
    return f"a derivative of {name} is {slopes[_unusable(slopes)][0]:g}{where}"


def _faults(at: Snapshot) -> list[str]:
    rows, columns = at.pattern.rows, at.pattern.columns
    free = at.lbx < at.ubx
    gradient = np.where(free | ~_unusable(at.gradient), at.gradient, 0.0)
    jacobian = np.where(free[columns], at.jacobian, 0.0)
    faults = []
    if _unusable(at.f) or _unusable(gradient).any():
        involved = at.gradient.nonzero()[0] if at.gradient.any() else np.arange(at.n)
        faults.append(_fault(at, None, involved, gradient[involved]))
    broken = _unusable(at.g) & at.limited
    broken[rows[_unusable(jacobian)]] = True

    def row_fault(row: int) -> str:
        own = rows == row
        return _fault(at, row, columns[own], jacobian[own])

    worst = broken.nonzero()[0]
    return faults + first_few(worst, row_fault, SHOWN) + at.words.fixed_in(worst[:SHOWN])


def describe_failure(model: Model, failure: Failure) -> list[str]:
    """Return one indented line for each of the first faults.

    An exception does not say which row it came from, unless the problem has given it the attribute
    `partial_values`: what `evaluate` would have returned, with NaN where it failed.
    """
    if failure.error is None:
        return indented(_faults(Snapshot(model, failure.x)))
    # CasADi puts its own call stack before the message, and a traceback ends with it too.
    lines = [line.strip() for line in str(failure.error).splitlines() if line.strip()]
    message = plain(" ".join(lines[-2:]), LONGEST_ERROR)
    if values := getattr(failure.error, "partial_values", None):
        where = _faults(Snapshot(model, failure.x, values))
    else:
        where = [f"at {_values(model, failure.x, np.arange(failure.x.size))}"]
    return indented([f"it raised {type(failure.error).__name__}: {message}", *where])


def describe_hessian(model: Model, x: Vector, lam_g: Vector) -> list[str]:
    """Return a line about the variables whose second derivatives are undefined, if any are."""
    pattern = model.reduction.sparsity.hessian
    if pattern is None:
        return []
    entries = model.reduction.hessian[1]
    broken = entries[_unusable(model.problem.hessian(x, 1.0, lam_g)[entries])]
    variables = np.union1d(pattern.rows[broken], pattern.columns[broken])
    if not variables.size:
        return []
    return [f"A second derivative is not finite at {_values(model, x, variables)}."]
