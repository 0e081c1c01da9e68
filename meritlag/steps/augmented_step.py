"""One Newton step on the primal-dual augmented Lagrangian."""

from __future__ import annotations

from functools import partial

from meritlag.linalg.arrays import norm_inf
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.model.interior import SUBPROBLEM_TOLERANCE, State, move_of
from meritlag.model.move import Move
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.line_search import backtrack
from meritlag.steps.second_order import escape


def augmented_step(
    newton: InteriorNewton, merit: AugmentedLagrangian, state: State, curved: bool = False
) -> tuple[State, Move] | None:
    """Return None if no step descends. With `curved`, follow negative curvature if there is any."""
    newton.linearize(state)
    if (step := newton.step(merit.mu, merit.rows(state), merit.kappa)) is None:
        return None
    slope = min(0.0, merit.slope(state, step))
    found = escape(newton, state, step, merit.value, slope) if curved else None
    if found is None:
        found = backtrack(
            partial(newton.along, step),
            merit.value,
            merit.value(state),
            lambda length: -length * slope,
            step.longest,
            partial(newton.corrected, merit.mu, step),
        )
        newton.adapt_damping(step, slope, found.length if found else 0.0)
    if found is None:
        return None
    return found.state, move_of(step, found.length, found.trials)


def is_centred(merit: AugmentedLagrangian, state: State) -> bool:
    """Say whether the subproblem is solved well enough to judge the violation that is left."""
    return (
        state.dual_error(merit.mu) <= SUBPROBLEM_TOLERANCE * merit.mu
        and norm_inf(merit.rows(state)) <= 0.1 * state.inf_pr
    )
