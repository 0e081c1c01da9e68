"""One solve as the methods see it: the model, the record of iterates, and the reasons to stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from meritlag.kernels.active_step import largest_ratio
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.model.move import Move
from meritlag.model.scaled import Model, Point, Scales
from meritlag.options.fields import Options
from meritlag.result import Iterate, Record, SecondOrder, Status
from meritlag.run.log import Log
from meritlag.run.termination import Residuals, Surroundings, residuals

# An error that falls to this share from one test to the next needs no floors to end soon.
FAST = 1e-2
# A variable has diverged only when it is also this many times its unit.
BEYOND_UNIT = 10.0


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
        self.mu_target = 0.0
        """Set by a method that solves the barrier problem for the option of that name."""
        self.prefers_found_units = False
        """Whether the first attempt scales by the found units, and not the user's."""
        self.start: tuple[Scales, Point] | None = None
        """The model at x0, in the scaling of that moment, unless it is undefined there."""
        self._measured: tuple[Candidate, Residuals] | None = None
        self._thorough, self._last_error = True, math.inf
        self._acceptable_streak = 0
        self._around: Surroundings | None = None
        self._best: tuple[Candidate, Residuals] | None = None
        """The best acceptable iterate so far."""
        self._near = 10 * max(options.tol, options.acceptable_tol)
        self._wall_deadline = time.perf_counter() + options.max_wall_time
        self._is_timed = options.max_wall_time < math.inf or options.max_cpu_time < math.inf
        self._cpu_deadline = options.max_cpu_time
        if self._cpu_deadline < math.inf:
            self._cpu_deadline += time.process_time()

    def record(
        self, phase: str, iterate: Candidate, inf_pr: float, inf_du: float, mu: float, move: Move
    ) -> None:
        """Take the start or the next iterate as the current point, and show it."""
        self.current = iterate
        objective = iterate.point.f / self.model.objective_scale
        record = tuple.__new__(Record, (phase, objective, inf_pr, inf_du, mu, *move))
        if self.log.shows_iterations:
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
        may_stop = self._is_timed or len(self.history) > self.options.max_iter
        if may_stop and (status := self.limit_reached()) is not None:
            raise Stopped(status)

    def start_again(self, how: str) -> None:
        self.check_limits()
        self.log.note(f"Starting again {how}.")

    def known_start(self) -> Point | None:
        return self.start[1] if self.start and self.start[0] is self.model.scales else None

    def residuals(self, iterate: Candidate, thorough: bool = True) -> Residuals:
        """Unless it is `thorough`, spare the probe while the error falls fast without one."""
        known = self._measured
        if known is not None and known[0] is iterate and (self._thorough or not thorough):
            return known[1]
        model, point, y, tol = self.model, iterate.point, iterate.multipliers(), self.options.tol
        around = self._around if self._around and self._around.speak_for(model, point) else None
        measured = residuals(model, point, y, around, self.mu_target)
        self._thorough = around is not None or measured.error <= tol
        slow = measured.users_error <= tol or measured.error > FAST * self._last_error
        if not self._thorough and (thorough or slow):
            self._around, self._thorough = Surroundings(model, point), True
            measured = residuals(model, point, y, self._around, self.mu_target)
        if measured.stationarity > self.options.dual_inf_tol and measured.acceptable(self.options):
            # Only rounding excuses so steep a slope, and that goes with x as it is now.
            narrow = Surroundings(model, point, narrow=True)
            measured = residuals(model, point, y, narrow, self.mu_target)
        self._measured, self._last_error = (iterate, measured), measured.error
        return measured

    def is_solved(self, iterate: Candidate) -> bool:
        return self.residuals(iterate, False).solved(self.options)

    def success_at(self, iterate: Candidate) -> Status | None:
        """Return what a point earns if nothing better can be had."""
        measured, options = self.residuals(iterate), self.options
        if measured.solved(options):
            return Status.SOLVED
        return (
            Status.ACCEPTABLE if options.acceptable_iter and measured.acceptable(options) else None
        )

    def is_near(self, error: float) -> bool:
        """Say whether a method's own, scaled error is small enough to be worth the real test."""
        return error <= self._near

    def verdict(self, iterate: Candidate, error: float = 0.0) -> Status | None:
        """Return the success that the latest iterate has earned, if any. Ask once per iterate."""
        if not self.is_near(error):
            self._acceptable_streak = 0
            return None
        measured, options = self.residuals(iterate, False), self.options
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
            if self.is_solved(cleared):
                self.current = cleared

    def falls_back(self) -> bool:
        """After a failure, return to the best acceptable iterate, if there was one."""
        if not self.options.acceptable_iter:
            return False
        if self._best is None and self.current is not None and self.success_at(self.current):
            self._best = self._measured
        if self._best is not None:
            self.return_to(self._best[0])
            self._measured = self._best
        return self._best is not None

    def return_to(self, iterate: Candidate) -> None:
        self.current, self._measured = iterate, None
        self.second_order = SecondOrder.UNCHECKED

    def rescaled_to(self, iterate: Candidate) -> None:
        """Take the current iterate in a new scaling, in which earlier ones are out of date."""
        self.return_to(iterate)
        self._best = None

    def rescale(self, scales: Scales) -> None:
        """Change the scaling, before an iterate in the new one is recorded."""
        self.model.set_scales(scales)
        self._measured = self._best = None

    def diverged(self, point: Point) -> bool:
        """Say whether a variable has passed `diverging_iterates_tol` where no bound awaits it."""
        model, x, n = self.model, point.x, self.model.n
        if largest_ratio(x, model.variable_scale) <= self.options.diverging_iterates_tol:
            return False
        limit = self.options.diverging_iterates_tol * model.variable_scale
        beyond = abs(x) > np.maximum(limit, BEYOND_UNIT * model.sizes[:n])
        return bool(np.any(beyond & np.isinf(np.where(x > 0, model.upper[:n], model.lower[:n]))))
