"""Steps whose μ is chosen for each alone.

Nocedal, Wächter and Waltz, "Adaptive barrier update strategies for nonlinear interior methods",
with the corrector of Mehrotra, "On the implementation of a primal-dual interior point method".
"""

from __future__ import annotations

import numpy as np

from meritlag.kernels.barrier_step import between
from meritlag.linalg.arrays import Vector, greater, lesser
from meritlag.model.interior import State, Step
from meritlag.steps.interior_newton import LEAST_FRACTION, InteriorNewton

# The shares of the mean gap·z that are tried for μ, and its limit as a multiple of the first mean.
SHARES = np.array([1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0, 3.0, 10.0, 100.0])
LARGEST_MU = 1e3
# A step longer than w itself is beyond its linearisation, and may cut μ only to this share.
LEAST_FAR_SHARE = 0.1
# The corrector mends the linearisation of gap·z alone. So it is worth its solve only if the last
# step came within this factor of its forecast, the step for μ = 0 goes this far, and the best one
# leaves more than the last share of the squared error.
FORETOLD, PREDICTIVE, IMPROVABLE = 30.0, 0.3, 1e-4


class FreeMu:
    """Takes the μ whose step leaves the least linearised KKT error. Steps are linear in μ."""

    def __init__(self, newton: InteriorNewton, first: State, corrects: bool):
        self._newton, self._forecast = newton, 0.0
        # Without factors, one more solve costs as much as a step.
        self._corrects = corrects and newton.system.knows_inertia
        self.largest = LARGEST_MU * first.mean_product

    def step(self, state: State, last: float, least: float) -> tuple[float, Step] | None:
        """Return μ and its step, given the μ of the step before."""
        newton, condensed = self._newton, self._newton.condensed
        if (solutions := newton.affine_and_centred(last)) is None:
            return None
        (affine, centred), second = solutions, None
        may_correct = self._corrects and state.squares <= FORETOLD * self._forecast
        share, self._forecast = self._best(affine, centred, None)
        if condensed.reach > 1:
            share = greater(share, LEAST_FAR_SHARE)
        elif (
            may_correct
            and self._is_improvable(state)
            and (found := self._corrected(state, affine, centred))
        ):
            share, affine, centred, second = found
        mu = greater(least, lesser(self.largest, share * state.mean_product))
        solution = between(affine, centred, mu / state.mean_product)
        return mu, newton.step_from(mu, state.r, solution, second)

    def _best(self, affine: Vector, centred: Vector, second: Vector | None) -> tuple[float, float]:
        """Return the best share, and the squared error that it would leave."""
        errors = self._newton.condensed.qualities(affine, centred, SHARES, LEAST_FRACTION, second)
        best = errors.argmin()
        return SHARES.item(best), errors.item(best)

    def _is_improvable(self, state: State) -> bool:
        newton = self._newton
        predicts = not newton.shift and newton.condensed.first_length >= PREDICTIVE
        return predicts and self._forecast > IMPROVABLE * state.squares

    def _corrected(
        self, state: State, affine: Vector, centred: Vector
    ) -> tuple[float, Vector, Vector, Vector] | None:
        """Choose again, with the d(gap)·dz of the step for μ = 0, which Newton's equation drops."""
        condensed = self._newton.condensed
        second = condensed.second_order(affine)
        corrected = self._newton.system.solve(condensed.right_side(0.0, state.r, second))
        if corrected is None:
            return None
        centred = centred + (corrected - affine)
        share, error = self._best(corrected, centred, second)
        if not error < self._forecast:
            return None
        self._forecast = error
        return share, corrected, centred, second
