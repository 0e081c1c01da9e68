"""The last touch to a solution: rows that it meets within the tolerance, it meets to rounding."""

from __future__ import annotations

import numpy as np

from meritlag.kernels.active_step import estimated_sides, pinned_diagonal, pinned_right_side
from meritlag.kkt import newton_system
from meritlag.linalg.arrays import Vector, clip
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION
from meritlag.merit.lg import PrimalDual
from meritlag.run.progress import Run
from meritlag.steps.active_newton import FLAT_SHIFT, MOST_ROUNDS, PIN, ActiveNewton, Direction
from meritlag.steps.line_search import CONTRACTION

# A larger error is worth one more correction: scripts compare solves to ten digits.
POLISHED, FINE_KAPPA = 1e-12, 1e-14
# A row may miss by this share of its terms, beyond rounding.
MISSED = 1e-14


def corrected(run: Run, newton: ActiveNewton, solution: PrimalDual, last: Direction) -> PrimalDual:
    """Correct the last step with its own factors, and with a smaller κ if that was in the way."""
    if solution.error > POLISHED or run.residuals(solution, False).own_violation > MISSED:
        solution = _better(run, newton, solution, newton.again(solution, last))
    if solution.inf_pr > POLISHED and run.residuals(solution, False).own_violation > POLISHED:
        newton.kappa = FINE_KAPPA
        solution = _better(
            run, newton, solution, newton.direction(solution, last.active, 1, FLAT_SHIFT)
        )
        newton.kappa = DUAL_REGULARIZATION
    return solution


def _better(
    run: Run, newton: ActiveNewton, solution: PrimalDual, step: Direction | None
) -> PrimalDual:
    better = newton.unit_step(step) if step is not None and step.consistent else None
    if better is None or better.error > max(CONTRACTION * solution.error, POLISHED):
        return solution
    return better if run.is_solved(better) else solution


def meet_rows(run: Run) -> None:
    """Move the solution onto its active limits, if it stays a solution: the shortest way, or else
    by a Newton step, which keeps ∇L small too."""
    model = run.model
    if model.omega is not None or run.mu_target:
        return
    failed = None
    for move in (_projected, _projected, _after_newton_step):
        if move is failed:
            continue
        assert run.current is not None
        if (missed := run.residuals(run.current, False).own_violation) <= MISSED:
            return
        pair = PrimalDual(model, run.current.point, run.current.multipliers())
        moved = move(run, pair, estimated_sides(model, pair, 1.0, MISSED))
        if moved and run.is_solved(moved) and run.residuals(moved).own_violation < missed:
            run.current = moved
        else:
            failed = move


def _projected(run: Run, pair: PrimalDual, active: Vector) -> PrimalDual | None:
    model, n = run.model, run.model.n
    matrix = model.reduction.jacobian_only(pair.point.jacobian)
    matrix.factor(pinned_diagonal(active, n, 1.0, FINE_KAPPA, PIN), False)
    rhs = pinned_right_side(model, pair, active)[0]
    rhs[:n] = 0.0
    if (step := matrix.solve(rhs)) is None:
        return None
    x = np.where(active[:n], pair.point.x, pair.point.x + step[:n])
    point = model.explore(clip(x, model.lower, model.upper))
    return PrimalDual(model, point, pair.y) if point else None


def _after_newton_step(run: Run, pair: PrimalDual, active: Vector) -> PrimalDual | None:
    newton = ActiveNewton(run.model, newton_system(run.model, run.options), run.options.tol)
    newton.kappa = FINE_KAPPA
    step = newton.direction(pair, active, MOST_ROUNDS, FLAT_SHIFT)
    return newton.unit_step(step) if step is not None and step.consistent else None
