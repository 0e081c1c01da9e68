"""Watching for an attempt that goes on without getting anywhere."""

from __future__ import annotations

import math

from meritlag.run.progress import Run

# So many iterations must bring the error to this share of its least value. Or else their second
# half must improve on the first: f by the one share, or the violation by the other.
WINDOW, PROGRESS, OBJECTIVE_GAIN, VIOLATION_GAIN = 100, 0.5, 1e-2, 0.1
# With nothing else left to try, a slow descent is worth following.
LAST_GAIN = 1e-8


class Patience:
    def __init__(self, run: Run, last_chance: bool):
        self._history, self._gain = run.history, LAST_GAIN if last_chance else OBJECTIVE_GAIN
        self._since, self._least_error = len(run.history), math.inf
        self._sense = math.copysign(1.0, run.model.objective_scale)

    def is_over(self, error: float) -> bool:
        history = self._history
        if error < PROGRESS * self._least_error:
            self._since, self._least_error = len(history), error
            return False
        if len(history) - self._since < WINDOW:
            return False
        self._since = len(history)
        halves = history[-WINDOW : -WINDOW // 2], history[-WINDOW // 2 :]
        before, after = (min(self._sense * record.obj for record in half) for half in halves)
        was, now = (min(record.inf_pr for record in half) for half in halves)
        return not (after < before - self._gain * abs(before) or now < (1 - VIOLATION_GAIN) * was)
