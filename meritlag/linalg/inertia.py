"""The shift δI that makes the Hessian positive definite where the constraints leave room."""

from __future__ import annotations

from collections.abc import Iterator

from meritlag.tune import T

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
        self._skip_zero = False

    def shifts(self, least: float = 0.0, first: float = 0.0) -> Iterator[float]:
        """Yield shifts until the caller stops asking: the last one yielded is taken as good."""
        last, skip = self._last, self._skip_zero
        self._skip_zero = False
        if not skip or least:
            yield least or first
        shift = max(T.growth * least, SMALLEST_SHIFT, last / T.decay if last else FIRST_SHIFT)
        while shift < LARGEST_SHIFT:
            self._last = shift
            yield shift
            self._skip_zero = T.skip and bool(last)
            shift *= T.growth if last else FIRST_GROWTH
