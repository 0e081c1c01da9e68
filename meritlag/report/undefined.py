"""Where the model is undefined: the row or objective, and the values of its variables."""

from __future__ import annotations

import numpy as np

from meritlag.arrays import Indices, Mask, Vector
from meritlag.model import Failure, Model
from meritlag.report.snapshot import Snapshot, largest_first
from meritlag.report.vocabulary import Vocabulary
from meritlag.report.wording import LISTED, first_few, indented, plain

# The solver squares what it evaluates, so it takes anything larger for an overflow.
LARGEST = 1e150
SHOWN = 3
LONGEST_ERROR = 400


def _unusable(values: Vector | float) -> Mask:
    return ~(np.abs(values) < LARGEST)


def _values(model: Model, x: Vector, variables: Indices, singular: Mask | bool = False) -> str:
    """List first the variables with a bad derivative, then those outside the domain of a log."""
    suspects = largest_first(np.where(singular, 2.0, x <= 0), variables)
    words = Vocabulary(model.problem)
    return ", ".join(first_few(suspects, lambda index: words.value(x, index)))


def _fault(at: Snapshot, name: str, value: float, variables: Indices, slopes: Vector) -> str:
    singular = np.zeros(at.n, dtype=bool)
    singular[variables[_unusable(slopes)]] = True
    shown = np.unique(variables)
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
        faults.append(_fault(at, "the objective", at.f, involved, gradient[involved]))
    broken = _unusable(at.g) & at.limited
    broken[rows[_unusable(jacobian)]] = True

    def row_fault(row: int) -> str:
        own = rows == row
        return _fault(at, at.words.row(row), at.g[row], columns[own], jacobian[own])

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
