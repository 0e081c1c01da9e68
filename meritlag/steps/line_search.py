"""The backtracking search that every line-search method shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from meritlag.linalg.arrays import EPSILON
from meritlag.options.fields import Options

S = TypeVar("S")

ARMIJO = 1e-4
MOST_TRIALS = 40
# Near a solution the decrease is smaller than the rounding error of the merit function.
ROUNDING = 10 * EPSILON
# LSA_NM compares with the largest of this many values.
MEMORY = 5
# A unit step that cuts the least KKT error so far to this share needs no merit function (§4.5).
CONTRACTION = 0.5
# The most of a step's predicted decrease that the term ρη may undo.
ETA_SHARE = 0.01


def memory(options: Options) -> int:
    return MEMORY if options.line_search == "nonmonotone" else 1


@dataclass(slots=True)
class Accepted(Generic[S]):
    state: S
    length: float
    trials: int


def backtrack(
    path: Callable[[float], S | None],
    merit: Callable[[S], float],
    reference: float,
    decrease: Callable[[float], float],
    length: float = 1.0,
    correct: Callable[[S], S | None] | None = None,
    most_trials: int = MOST_TRIALS,
) -> Accepted[S] | None:
    """Halve the length until merit ≤ reference − γ·decrease(length).

    `path` gives None where the model is undefined. `correct` may offer one substitute for a
    rejected first trial: a second-order correction. With the current value as the reference this
    is LSA_1, with the largest recent one LSA_NM, and along a curved path LSA_2.
    """
    reference += ROUNDING * abs(reference)
    for trials in range(1, most_trials + 1):
        if (trial := path(length)) is not None:
            bar = reference - ARMIJO * decrease(length)
            if merit(trial) <= bar:
                return Accepted(trial, length, trials)
            if correct is not None and trials == 1:
                trial = correct(trial)
                if trial is not None and merit(trial) <= bar:
                    return Accepted(trial, length, 2)
        length *= 0.5
    return None
