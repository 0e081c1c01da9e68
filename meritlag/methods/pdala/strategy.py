"""The settings in which one attempt of the default method differs from the next."""

from __future__ import annotations

from typing import NamedTuple


class Strategy(NamedTuple):
    description: str
    mu: float
    """The first barrier parameter."""
    push: float
    """How far inside its bounds the start is put, as a share of their size."""
    warm: bool = False
    scaled: bool = True
    least_penalty: float = 0.0
    """A floor on 1/ε. Without it, a step that lowers φ + λ'r may raise the violation."""
    nudge: float = 0.0
    """The relative size of a random move of the start."""


WARM = Strategy("from the guess, with the barrier", mu=1e-3, push=1e-3, warm=True)
COLD = Strategy("as a cold start", mu=1.0, push=1e-2, least_penalty=1.0)
# For rows that a far start made look steep, and for Newton steps that wander on square systems.
UNSCALED = Strategy("without scaling", mu=0.1, push=1e-2, scaled=False, least_penalty=1.0)
# For starts that lead into a local minimum of the violation.
MOVED = Strategy("from a nearby start", mu=10.0, push=0.1, nudge=0.1)
