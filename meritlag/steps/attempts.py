"""Which phase starts a solve, and what is tried before giving up."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from meritlag.kkt import NewtonSystem, newton_system
from meritlag.linalg.arrays import norm_inf
from meritlag.merit.lg import PrimalDual
from meritlag.model.scaled import Model, Scales
from meritlag.result import Record, Status
from meritlag.run.progress import Candidate, Run, Stopped
from meritlag.steps.active.active_set import ActiveSetPhase
from meritlag.steps.active.guess import recognised
from meritlag.steps.active_newton import ActiveNewton
from meritlag.steps.infeasibility import involves_limits, is_infeasible, is_linear_conflict
from meritlag.steps.interior.barrier_search import has_filter
from meritlag.steps.interior.interior_attempt import FEASIBLE, Attempt
from meritlag.steps.interior.search import SearchType
from meritlag.steps.interior.strategy import (
    AFTER_NEWTON,
    CAUTIOUS,
    COLD,
    LAST,
    MONOTONE,
    MOVED,
    WARM,
    Strategy,
)
from meritlag.steps.runaway import is_unbounded
from meritlag.steps.scaling import scales_for
from meritlag.steps.square.square import is_square, solve_square
from meritlag.steps.start import given_pair, nudged

# The verdict "infeasible" falls if another attempt has come this many times closer to the rows.
TRUST = 10.0
# Two attempts have met the same conflict if their violations are within this factor.
AGREEMENT = 1.05
# Multipliers that leave a larger multiple of ∇f unbalanced are worse than none.
PLAUSIBLE = 10.0
# A user who asks for a larger first μ does not want the start kept.
FORGETFUL_MU = 1e-2
# After a trap of the violation, the last attempt starts this far off, relatively.
FAR_NUDGE = 2.0


class Failure(NamedTuple):
    """The end of an attempt, with the scaling that its iterate is in."""

    status: Status
    iterate: Candidate
    scales: Scales
    badness: float
    """The violation against the rows' own terms. The least bad end is returned."""


def solve_in_phases(run: Run, search: SearchType) -> Status:
    model, options = run.model, run.options
    if options.barrier == "never":
        return _active_set_alone(run, newton_system(model, options))
    run.mu_target = options.mu_target
    shortcuts, start = options.barrier == "auto" and not options.mu_target, run.known_start()
    if shortcuts and start is not None and is_square(model):
        if (status := solve_square(run, start)) is not None:
            return status
        run.start_again(AFTER_NEWTON.description)
        return _attempts(
            run, search, newton_system(model, options), (AFTER_NEWTON, CAUTIOUS, MOVED, LAST)
        )
    system, guess = newton_system(model, options), None
    if run.warm:
        guess = given_pair(run, model.x0)
    elif shortcuts and start is not None and (options.mu_init or 0.0) < FORGETFUL_MU:
        guess = recognised(model, start)
    if guess is not None and shortcuts:
        phase = _active_set_phase(run, system, guess, alone=False)
        if (status := phase.solve()) is not None:
            return status
        guess = _worth_keeping(run, guess, phase.state)
        if run.history:
            run.start_again((COLD if guess is None else WARM).description)
    cold = _cold_strategies(run, search)
    return _attempts(run, search, system, cold if guess is None else (WARM, *cold), guess)


def _cold_strategies(run: Run, search: SearchType) -> tuple[Strategy, ...]:
    """Where the user's units are good, the filter is more likely to blame for a failure."""
    later = CAUTIOUS, MOVED, LAST
    if not has_filter(search, run.options):
        return COLD, *later
    return (COLD, *later, MONOTONE) if run.prefers_found_units else (COLD, MONOTONE, *later)


def _worth_keeping(run: Run, guess: PrimalDual, reached: PrimalDual) -> PrimalDual | None:
    """Return the better of the two, unless the guess has proved to be a poor one."""
    if guess.inf_du > PLAUSIBLE * max(1.0, norm_inf(guess.point.gradient)):
        return None
    return reached if reached.error < guess.error else guess if run.warm else None


def _active_set_phase(
    run: Run, system: NewtonSystem, first: PrimalDual, alone: bool
) -> ActiveSetPhase:
    return ActiveSetPhase(run, ActiveNewton(run.model, system, run.options.tol), first, alone)


def _active_set_alone(run: Run, system: NewtonSystem) -> Status:
    phase = _active_set_phase(run, system, given_pair(run, run.model.x0), alone=True)
    if (status := phase.solve()) is not None:
        return status
    if is_unbounded(run, phase.state.point):
        return Status.UNBOUNDED
    return Status.INFEASIBLE if is_infeasible(run, system, phase.state.point) else Status.STALLED


def _attempts(
    run: Run,
    search: SearchType,
    system: NewtonSystem,
    strategies: Sequence[Strategy],
    guess: PrimalDual | None = None,
) -> Status:
    """Try one strategy after another, within the user's limits."""
    model, best, verdicts = run.model, None, _Verdicts()
    for strategy in strategies:
        if strategy is MONOTONE and verdicts.violations:
            continue
        found_units = run.options.auto_scale and run.prefers_found_units != strategy.other_units
        first = len(run.history)
        try:
            if best is not None:
                run.start_again(strategy.description)
                run.rescale(scales_for(run, found_units))
            x, y = model.x0, None
            if strategy is WARM and guess is not None:
                x, y = guess.point.x, guess.y * model.scale / model.objective_scale
            elif size := FAR_NUDGE if strategy is LAST and verdicts.violations else strategy.nudge:
                x = nudged(model, x, size, np.random.default_rng(1))
            status = Attempt(run, system, x, y, strategy, found_units, search).solve()
        except Stopped as stop:
            if best is None or stop.status is Status.USER_STOP:
                raise
            if not stop.status.at_limit:
                continue
            best = best._replace(status=stop.status)
            break
        if status.success or status is Status.UNBOUNDED or run.falls_back():
            return status
        failure = _failure(run, status)
        if status is Status.INFEASIBLE and is_linear_conflict(model, failure.iterate.point):
            return status
        if best is None or failure.badness < best.badness / 2:
            best = failure
        if verdicts.are_final(run, failure, best, run.history[first:]):
            break
    assert best is not None
    if best.iterate is not run.current:
        run.log.note("Returning the end of an earlier attempt.")
    run.rescale(best.scales)
    run.return_to(best.iterate)
    doubtful = best.status is Status.INFEASIBLE and not verdicts.stand(model, best)
    return Status.RECOVERY_FAILED if doubtful else best.status


class _Verdicts:
    """When "infeasible" stands, for rows that are not all linear.

    If limits are in the conflict, two attempts in a row confirm it, and only verdicts that differ
    cast doubt; a lone one falls if another attempt has all but met the rows on its way. Without
    any limit, it is more often a trap that another start avoids: all are tried, and two must agree.
    """

    def __init__(self) -> None:
        self.violations: list[float] = []
        """That at each verdict."""
        self._streak, self._confirmed, self._has_met_rows = 0, False, False

    def are_final(self, run: Run, failure: Failure, best: Failure, path: list[Record]) -> bool:
        """Note an attempt's path and end, and say whether no other need follow."""
        self._streak = self._streak + 1 if failure.status is Status.INFEASIBLE else 0
        if not self._streak:
            self._has_met_rows |= any(record.inf_pr <= FEASIBLE for record in path)
            return False
        point = failure.iterate.point
        self.violations.append(run.residuals(failure.iterate).violation)
        limited = involves_limits(run.model, point)
        self._confirmed |= _two_agree(self.violations) or (limited and self._streak > 1)
        return self._confirmed and limited and best.status is Status.INFEASIBLE

    def stand(self, model: Model, best: Failure) -> bool:
        alone = len(self.violations) == 1 and not self._has_met_rows
        return self._confirmed or (alone and involves_limits(model, best.iterate.point))


def _two_agree(violations: list[float]) -> bool:
    return any(high <= AGREEMENT * low for low, high in pairwise(sorted(violations)))


def _failure(run: Run, status: Status) -> Failure:
    assert run.current is not None
    measured = run.residuals(run.current)
    badness = 0.0 if measured.feasible(run.options) else measured.own_violation
    badness /= TRUST if status is Status.INFEASIBLE else 1
    return Failure(status, run.current, run.model.scales, badness)
