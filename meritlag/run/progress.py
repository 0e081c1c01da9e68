"""One solve as the methods see it: the model, the record of iterates, and the reasons to stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.model.move import Move
from meritlag.model.scaled import Model, Point
from meritlag.options.fields import Options
from meritlag.result import Iterate, Record, SecondOrder, Status
from meritlag.run.log import Log
from meritlag.run.termination import NOISE_ROOM, Residuals, gradient_noise, residuals


class Candidate(Protocol):
    """A method's iterate."""

    @property
    def point(self) -> Point: ...

    def multipliers(self) -> Vector:
        """Return those of the variables' bounds, then those of the rows."""


class Pair(NamedTuple):
    """The plainest candidate."""

    point: Point
    y: Vector

    def multipliers(self) -> Vector:
        return self.y


class Stopped(Exception):
    """Ends the run, from any depth, at `Run.current`."""

    def __init__(self, status: Status):
        self.status = status


class Run:
    def __init__(
        self,
        model: Model,
        options: Options,
        log: Log,
        callback: Callable[[Iterate], bool | None] | None,
    ):
        self.model, self.options, self.log, self._callback = model, options, log, callback
        self.history: list[Record] = []
        self.current: Candidate | None = None
        self.second_order = SecondOrder.UNCHECKED
        self.warm = options.warm_start or bool(norm_inf(model.inputs.multipliers))
        self._measured: tuple[Candidate, Residuals] | None = None
        self._acceptable_streak = 0
        self._best: tuple[Candidate, Residuals] | None = None
        """The best acceptable iterate so far."""
        self._near = 10 * max(options.tol, options.acceptable_tol)
        self._wall_deadline = time.perf_counter() + options.max_wall_time
        self._cpu_deadline = options.max_cpu_time
        if self._cpu_deadline < math.inf:
            self._cpu_deadline += time.process_time()

    def record(
        self, phase: str, iterate: Candidate, inf_pr: float, inf_du: float, mu: float, move: Move
    ) -> None:
        """Take the start or the next iterate as the current point, and show it."""
        self.current = iterate
        objective = iterate.point.f / self.model.objective_scale
        record = Record(phase, objective, inf_pr, inf_du, mu, *move)
        self.log.iteration(len(self.history), record)
        self.history.append(record)
        if self._callback is not None and self._callback(
            self.model.to_user(iterate.point, iterate.multipliers(), self.history)
        ):
            raise Stopped(Status.USER_STOP)

    @property
    def iterations_left(self) -> int:
        return self.options.max_iter + 1 - len(self.history)

    def limit_reached(self) -> Status | None:
        if len(self.history) > self.options.max_iter:
            return Status.ITERATION_LIMIT
        if time.perf_counter() > self._wall_deadline:
            return Status.WALL_TIME_LIMIT
        if self._cpu_deadline < math.inf and time.process_time() > self._cpu_deadline:
            return Status.CPU_TIME_LIMIT
        return None

    def check_limits(self) -> None:
        """Call before each step."""
        if (status := self.limit_reached()) is not None:
            raise Stopped(status)

    def residuals(self, iterate: Candidate) -> Residuals:
        if self._measured is None or self._measured[0] is not iterate:
            self._measured = iterate, residuals(self.model, iterate.point, iterate.multipliers())
        return self._measured[1]

    def is_near(self, error: float) -> bool:
        """Say whether a method's own, scaled error is small enough to be worth the real test."""
        return error <= self._near

    def verdict(self, iterate: Candidate, error: float = 0.0) -> Status | None:
        """Return the success that the latest iterate has earned, if any. Ask once per iterate."""
        if not self.is_near(error):
            self._acceptable_streak = 0
            return None
        measured, options = self.residuals(iterate), self.options
        if measured.solved(options):
            return Status.SOLVED
        now, before = self.history[-1].obj, self.history[-2:][0].obj
        settled = abs(now - before) <= options.acceptable_obj_change_tol * max(1.0, abs(now))
        good = settled and measured.acceptable(options)
        self._acceptable_streak = self._acceptable_streak + 1 if good else 0
        if good and (self._best is None or measured.error < self._best[1].error):
            self._best = iterate, measured
        return Status.ACCEPTABLE if 0 < options.acceptable_iter <= self._acceptable_streak else None

    def clear_inactive_multipliers(self) -> None:
        """Make a multiplier 0 where its gap is larger, if the current point passes that way too."""
        assert self.current is not None
        model, point, y = self.model, self.current.point, self.current.multipliers()
        value = np.concatenate((point.x, point.g))
        gap = np.where(y > 0, model.upper - value, value - model.lower)
        inactive = (gap > abs(y)) & (y != 0) & (model.lower < model.upper)
        if np.count_nonzero(inactive):
            cleared = Pair(point, np.where(inactive, 0.0, y))
            if self.residuals(cleared).solved(self.options):
                self.current = cleared

    def falls_back(self) -> bool:
        """After a failure, return to the best acceptable iterate, if there was one."""
        if not self.options.acceptable_iter:
            return False
        self._best = self._best or self._acceptable_but_for_rounding()
        if self._best is not None:
            self.return_to(self._best[0])
            self._measured = self._best
        return self._best is not None

    def _acceptable_but_for_rounding(self) -> tuple[Candidate, Residuals] | None:
        """With weights like 1e12, no floating-point x makes the gradient small."""
        last, model, options = self.current, self.model, self.options
        if last is None or self.residuals(last).error > NOISE_ROOM * options.acceptable_tol:
            return None
        y = last.multipliers()
        excused = residuals(model, last.point, y, gradient_noise(model, last.point, y[model.n :]))
        return (last, excused) if excused.acceptable(options) else None

    def return_to(self, iterate: Candidate) -> None:
        self.current, self._measured = iterate, None
        self.second_order = SecondOrder.UNCHECKED

    def rescaled_to(self, iterate: Candidate) -> None:
        """Take the current iterate in a new scaling, in which earlier ones are out of date."""
        self.return_to(iterate)
        self._best = None

    def diverged(self, iterate: Candidate) -> bool:
        return norm_inf(iterate.point.x) > self.options.diverging_iterates_tol
