"""Infeasibility that is plain without a solve: crossed limits, and violated constant rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from meritlag import Options
from meritlag.diagnosis.vocabulary import describe_fixed
from meritlag.linalg.arrays import Mask, Vector
from meritlag.model.wording import LISTED
from pyomo_meritsolver.translation.names import fixed_variables_in, name_of
from pyomo_meritsolver.translation.structure import Translation

Fault = Callable[[], str]
"""A sentence, written only if it is shown."""


def explain(*kinds: Iterable[Fault]) -> str:
    """Return the message, which is empty if there is no fault."""
    faults = list(chain(*kinds))
    if not faults:
        return ""
    more = len(faults) - LISTED
    return " ".join(
        [
            "The model is infeasible as it stands.",
            *(fault() for fault in faults[:LISTED]),
            *([f"There are {more} more such faults."] if more > 0 else []),
            "Check the bounds, parameters and fixed values.",
        ]
    )


def crossed(kind: str, components: list[Any], limits: Vector) -> Iterator[Fault]:
    lower, upper = limits

    def sentence(index: int) -> str:
        return (
            f"The lower {kind} of {name_of(components[index])}, {lower[index]}, is above its "
            f"upper {kind}, {upper[index]}."
        )

    return (partial(sentence, index) for index in np.flatnonzero(lower > upper).tolist())


def violated_constant_rows(
    translation: Translation, factors: Vector, soft: Mask, options: Options
) -> Iterator[Fault]:
    constants, slots = translation.constants, translation.constant_slots
    lower, body, upper = np.array(constants.values)[slots].T
    for index in np.flatnonzero(((body < lower) | (body > upper)) & ~soft):
        violation = abs(body[index] - (lower if body[index] < lower[index] else upper)[index])
        # Relative to its terms, as the solver's test is on a scaled row.
        size = max(1.0, factors[index] * constants.magnitude(slots[index, 1]))
        if not factors[index] * violation <= min(options.tol * size, options.constr_viol_tol):
            yield partial(_violated, translation.constant_rows[index], violation)


def _violated(row: Any, violation: float) -> str:
    fixed = ", ".join(describe_fixed(*each) for each in fixed_variables_in([row])[:LISTED])
    cause = f" ({fixed})" if fixed else ""
    return f"{name_of(row)} has no free variable and is violated by {violation:.3g}{cause}."
