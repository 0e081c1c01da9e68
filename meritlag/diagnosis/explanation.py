"""A few plain lines, in the model's own names, about a solve that failed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from meritlag.diagnosis.conflict import describe_conflict
from meritlag.diagnosis.obstacles import bad_scaling, dependent_rows, violated_rows, worst_residuals
from meritlag.diagnosis.snapshot import Snapshot, largest_first
from meritlag.diagnosis.undefined import describe_failure, describe_hessian
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.model.wording import first_few, indented
from meritlag.result import Iterate, Record, Status
from meritlag.run.progress import Run

_LONGER = "or a start nearer to a solution, such as this run's last point."
NEXT_STEPS = {
    Status.INFEASIBLE: "Try relaxing one of these, or making rows soft with the option omega. "
    "If the model should be feasible, try another start.",
    Status.UNBOUNDED: "Try bounds on these variables, and check the objective's sign and whether "
    "a constraint is missing.",
    Status.EVALUATION_ERROR: "Try a start where the model is defined, and bounds that keep it "
    "there: the model is never evaluated outside the bounds.",
    Status.ITERATION_LIMIT: f"Try a larger max_iter, {_LONGER}",
    Status.CPU_TIME_LIMIT: f"Try a larger max_cpu_time, {_LONGER}",
    Status.WALL_TIME_LIMIT: f"Try a longer time limit (max_wall_time), {_LONGER}",
    Status.USER_STOP: "The callback stopped the run. Try a new solve from this point to go on.",
}
WHEN_STUCK = (
    "Try another start or a larger tol, and check that the model is smooth here "
    "(abs, min, max and if are not) and that its derivatives are right."
)

# A variable runs away if it is within this share of the largest, or beyond any sensible unit.
RUNAWAY_SHARE = 1e-2
RUNAWAY_SIZE = 1e9
# As many iterations without halving the residual are more than a detour.
IDLE = 50
RECENT = 10


def diagnose(run: Run, status: Status, last: Iterate) -> str:
    """Say what is wrong at the last point, and what to try next."""
    lines: list[str] = []
    # This calls the user's code, which has perhaps failed already. The result must survive that.
    with suppress(Exception):
        for finding in _findings(run, status, last):
            lines += finding
    return "\n".join([*lines, NEXT_STEPS.get(status, WHEN_STUCK)])


def _findings(run: Run, status: Status, last: Iterate) -> Iterator[list[str]]:
    model, options, failure = run.model, run.options, run.model.failure
    if status is Status.EVALUATION_ERROR and failure is not None:
        yield ["The model cannot be evaluated:"]
        yield describe_failure(model, failure)
        return
    at = Snapshot(model, last.x)
    if not model.reduction.sparsity.has_entries and status is not Status.UNBOUNDED:
        yield violated_rows(at, options.tol)
        return
    if status is Status.INFEASIBLE:
        yield describe_conflict(at, last.lam_g)
        return
    if status is Status.UNBOUNDED:
        yield _runaways(at, options.diverging_iterates_tol)
        return
    yield worst_residuals(at, last, options.tol, math.copysign(1.0, options.obj_scaling_factor))
    yield bad_scaling(at)
    if status in (Status.CPU_TIME_LIMIT, Status.WALL_TIME_LIMIT, Status.USER_STOP):
        return  # the user wants no more time spent
    if not options.is_matrix_free:
        yield dependent_rows(at)
    stuck = not status.at_limit
    if not stuck and (idle := _idle_iterations(run.history)) >= IDLE:
        yield [f"The residuals have not fallen for {idle} iterations.", WHEN_STUCK]
    if failure is not None and (stuck or _is_within_reach(run, failure.x - last.x)):
        yield ["A step led to where the model cannot be evaluated; bounds can prevent that:"]
        yield describe_failure(model, failure)
    if stuck and options.hessian == "exact" and options.step == "direct":
        yield describe_hessian(model, last.x, last.lam_g)


def _is_within_reach(run: Run, way: Vector) -> bool:
    """Say whether one of the last steps was that long."""
    scaled = way[run.model.reduction.variables] * run.model.variable_scale
    return norm_inf(scaled) <= max(record.d_norm for record in run.history[-RECENT:])


def _idle_iterations(history: list[Record]) -> int:
    errors = [max(record.inf_pr, record.inf_du) for record in history]
    near_best = 2 * min(errors)
    return len(errors) - 1 - next(k for k, error in enumerate(errors) if error <= near_best)


def _runaways(at: Snapshot, diverged: float) -> list[str]:
    unstopped = np.isinf(np.where(at.x > 0, at.ubx, at.lbx))
    size = abs(at.x) * (unstopped if unstopped.any() else 1.0)
    if norm_inf(size) > min(diverged, RUNAWAY_SIZE):
        heading = "These variables run away:"
        far = size >= min(RUNAWAY_SHARE * norm_inf(size), RUNAWAY_SIZE)
    else:  # as with −exp(x), or a pole
        heading = "The objective runs away, through these variables:"
        size = abs(at.gradient) * (at.lbx < at.ubx)
        far = size >= RUNAWAY_SHARE * norm_inf(size)
    variables = largest_first(size, far.nonzero()[0])
    return [
        heading,
        *indented(first_few(variables, lambda index: at.words.value(at.x, index, ".3g"))),
    ]
