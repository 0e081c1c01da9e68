"""The shift δI that makes the Hessian positive definite where the constraints leave room."""

from __future__ import annotations

from collections.abc import Iterator

# Wächter and Biegler, "On the implementation of an interior-point filter line-search algorithm
# for large-scale nonlinear programming", Algorithm IC.
FIRST_SHIFT = 1e-4
FIRST_GROWTH = 100.0
GROWTH = 8.0
DECAY = 3.0
SMALLEST_SHIFT = 1e-20
LARGEST_SHIFT = 1e40


class InertiaCorrection:
    """Proposes shifts in rising order, starting near the last one that worked."""

    def __init__(self) -> None:
        self._last = 0.0

    def shifts(self, first: float = 0.0) -> Iterator[float]:
        """Yield shifts until the caller stops asking: the last one yielded is taken as good."""
        yield first
        last = self._last
        shift = max(GROWTH * first, SMALLEST_SHIFT, last / DECAY if last else FIRST_SHIFT)
        while shift < LARGEST_SHIFT:
            self._last = shift
            yield shift
            shift *= GROWTH if last else FIRST_GROWTH
