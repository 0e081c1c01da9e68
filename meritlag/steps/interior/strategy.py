"""The settings in which one attempt of the default method differs from the next."""

from __future__ import annotations

from typing import NamedTuple


class Strategy(NamedTuple):
    description: str
    mu: float
    """The first barrier parameter."""
    push: float
    """How far inside its bounds the start is put, as a share of their size."""
    adaptive: bool = True
    """Whether μ is chosen anew for each step."""
    cautious: bool = False
    """Whether κ > 0, a step that was cut hard damps the next, and recovery is by least squares."""
    other_units: bool = False
    """Whether it takes the found units where the first attempt kept the user's, and the reverse."""
    nudge: float = 0.0
    """The relative size of a random move of the start."""
    monotone: bool = False
    """Whether each step must lower the merit function, with no filter to let others through."""


WARM = Strategy("from the guess, with the barrier", mu=1e-3, push=1e-3)
COLD = Strategy("as a cold start", mu=0.1, push=1e-2)
# Without freedom there is no central path to follow, only an interior to keep to.
AFTER_NEWTON = Strategy("with the barrier", mu=0.1, push=1e-2, adaptive=False)
# For units that mislead, and for steps that wander.
CAUTIOUS = Strategy(
    "in other units", mu=0.1, push=1e-2, adaptive=False, cautious=True, other_units=True
)
# For starts that lead into a local minimum of the violation.
MOVED = Strategy("from a nearby start", mu=10.0, push=0.1, adaptive=False, cautious=True, nudge=0.1)
LAST = Strategy("in other units, with whole steps", mu=0.1, push=1e-2, other_units=True)
# For iterates that the filter has let wander from a good region.
MONOTONE = Strategy(
    "with steps that all lower the merit function", mu=0.1, push=1e-2, monotone=True
)
