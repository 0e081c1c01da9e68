"""Newton steps on the barrier subproblem, with the slacks and z eliminated:

    [ H + Σx + δI    J'                ] [dx]      [ ∇ₓ(φ + λ'r)           ]
    [ J              −κI − (Σs + δI)⁻¹ ] [dλ] = −  [ rows + (Σs + δI)⁻¹ ∇ₛ ]

`rows` is r for a Newton step, and r + κ(λ_E − λ) for an augmented Lagrangian.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from meritlag.kernels.barrier_step import Condensed
from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Vector, dot, norm_inf, smallest
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION
from meritlag.linalg.lanczos import Bend, negative_curvature, probe
from meritlag.model.interior import Interior, State, Step

# A step keeps the fraction max(this, 1 − μ) of the way to a limit.
LEAST_FRACTION = 0.99
# A step cut below this share of its length starts the damping, which full steps then let decay.
HARD_CUT, DAMPING_DECAY, SMALLEST_DAMPING = 0.1, 10.0, 1e-12
# An entry of w beyond this size is shifted less, in proportion to its square.
LARGE_VALUE = 100.0
# After so many singular matrices in a row, the rows count as dependent and κ = 0 is not tried.
DEPENDENT = 3
# A matrix is singular too if λ would change by this multiple of itself and the residuals.
ABSURD = 1e12

Solutions = tuple[Vector, ...]
"""Each is (dx, dλ)."""


class InteriorNewton:
    def __init__(self, interior: Interior, system: NewtonSystem):
        self.interior, self.system = interior, system
        self.condensed, self._has_rows = Condensed(interior), interior.size > interior.n
        self.shift = self.least_kappa = 0.0
        self.forget_shifts()

    def forget_shifts(self) -> None:
        """Call when the merit function changes its kind: the old one's δ may be far too large."""
        self._inertia, self._singular = InertiaCorrection(), 0
        self.damping = 0.0
        """The least shift for the next step."""

    def linearize(self, state: State) -> None:
        self.system.linearize(state.point, state.lam, self.interior.weight)
        self._state = state

    def _units(self) -> Vector:
        """δ shifts by δ/unit², so that it does not freeze a variable whose values are large."""
        return np.maximum(1.0, abs(self._state.w) / LARGE_VALUE)

    def factor(self, kappa: Vector | float, shift: float) -> bool:
        self.kappa, self.shift = kappa, shift
        return self.system.factor(self.condensed.diagonal(self._state, kappa, shift, LARGE_VALUE))

    def step(self, mu: float, rows: Vector, kappa: Vector | float) -> Step | None:
        """Return the Newton step under the least shift that gives the right inertia."""
        for shift in self._inertia.shifts(self.damping):
            if self.factor(kappa, shift) and (step := self.resolve(mu, rows)) is not None:
                return step
        return None

    def _exact(self, mu: float, solve: Callable[[float], Solutions | None]) -> Solutions | None:
        """Return what `solve(mu)` finds under the least shift, with κ = 0 unless that is singular.

        κ then goes with the fourth root of μ, as in Wächter and Biegler's Algorithm IC.
        """
        has_rows, least = self._has_rows, DUAL_REGULARIZATION * mu**0.25
        kappa = self.least_kappa or (least if self._singular >= DEPENDENT else 0.0)
        for shift in self._inertia.shifts(self.damping):
            while True:
                regular = self.factor(kappa, shift)
                found = solve(mu) if regular else None
                if found is not None and (kappa or not has_rows or self._is_sane(found[0])):
                    self._singular = self._singular + 1 if kappa else 0
                    return found
                if kappa or not (has_rows and (regular or self.system.singular)):
                    break
                kappa = least
        return None

    def _is_sane(self, solution: Vector) -> bool:
        """A pivot that is only rounding can pass for regular, but its multipliers give it away."""
        if (size := norm_inf(solution)) <= ABSURD:
            return True
        state = self._state
        residual = 1 + norm_inf(state.lam) + state.inf_du + state.inf_pr
        return size <= ABSURD * residual or norm_inf(solution[: self.interior.n]) == size

    def exact_step(self, mu: float) -> Step | None:
        found = self._exact(mu, self._solution)
        return self.step_from(mu, self._state.r, found[0]) if found else None

    def affine_and_centred(self, mu: float) -> Solutions | None:
        """Return those for μ = 0 and for the mean of gap·z, from the factors of an exact step."""
        return self._exact(mu, self._both_solutions)

    def _solution(self, mu: float) -> Solutions | None:
        solution = self.system.solve(self.condensed.right_side(mu, self._state.r))
        return None if solution is None else (solution,)

    def _both_solutions(self, _: float) -> Solutions | None:
        right_side, rows = self.condensed.right_side, self._state.r
        affine, centred = right_side(0.0, rows), right_side(self._state.mean_product, rows)
        return self.system.solve_both(affine, centred)

    def step_from(
        self, mu: float, rows: Vector, solution: Vector, second: Vector | None = None
    ) -> Step:
        return self.condensed.step(solution, mu, rows, LEAST_FRACTION, second)

    def resolve(self, mu: float, rows: Vector) -> Step | None:
        """Return the step for another right-hand side, with the factors at hand."""
        solution = self.system.solve(self.condensed.right_side(mu, rows))
        return None if solution is None else self.step_from(mu, rows, solution)

    def adapt_damping(self, step: Step, slope: float, length: float) -> None:
        """Levenberg's rule: after a hard cut, shift so that the next step is about that short.

        Without it, steps along nearly flat directions are cut again and again.
        """
        share = max(length / step.longest, 1e-8)
        if share < HARD_CUT and (squared := dot(relative := step.dw / self._units(), relative)):
            self.damping = max(2 * step.shift, -slope / (share * squared))
        elif share == 1:
            needed = SMALLEST_DAMPING < self.damping == step.shift
            self.damping = self.damping / DAMPING_DECAY if needed else 0.0

    def bend(self) -> Bend | None:
        """Return a direction of negative curvature for (w, λ), after a call of `step`."""
        if not self.system.exact:
            return None
        if self.system.knows_inertia:
            if self.shift <= self.damping:
                return None
            return self._bend_from_factors()
        self.factor(self.kappa, 0.0)
        if (found := self.system.bend()) is None:
            return None
        solution = np.concatenate((found.primal, found.dual))
        return found._replace(primal=self.condensed.primal_step(solution, np.zeros(solution.size)))

    def _bend_from_factors(self) -> Bend | None:
        units, n = self._units(), self.interior.n
        give = self.interior.moves / self.condensed.stiffness
        give[:n] = 1.0

        def inverse(v: Vector) -> tuple[Vector, Vector] | None:
            if (solution := self.system.solve(give * v / units)) is None:
                return None
            return self.condensed.primal_step(solution, -v / units) / units, solution[n:]

        found = negative_curvature(inverse, probe(units.size), self.shift)
        return found and found._replace(primal=found.primal * units)

    def curve(self, step: Step, bend: Bend) -> Callable[[float], State | None]:
        """Return the path α²d + αs of LSA_2, for α up to 1."""
        interior, state = self.interior, self._state
        dz = -state.z / state.gap * bend.primal[interior.index] * interior.sign

        def path(alpha: float) -> State | None:
            length = alpha * alpha * step.longest
            w = state.w + length * step.dw + alpha * bend.primal
            gap = (w[interior.index] - interior.limit) * interior.sign
            if smallest(gap / state.gap) < 0.5 * (1 - LEAST_FRACTION):
                return None
            z = state.z + length * step.dz
            lam = state.lam + length * step.dlam + alpha * bend.dual
            return interior.at(w, lam, np.maximum(z + alpha * dz, 0.1 * z))

        return path

    def along(self, step: Step, length: float) -> State | None:
        w, lam, z, x = self.condensed.moved(self._state, step, length, length)
        point = self.interior.model.evaluate(x)
        return State(self.interior, point, w, lam, z) if point else None

    def trial(self, step: Step, length: float) -> State | None:
        """Let z make its whole step, and ask for no derivatives if they are dear."""
        w, lam, z, x = self.condensed.moved(self._state, step, length, step.longest)
        point = self.interior.model.trial(x)
        return State(self.interior, point, w, lam, z) if point else None

    def completed(self, trial: State) -> State | None:
        """Return a trial with its derivatives, or None if they are undefined."""
        if trial.dual is not None:
            return trial
        point = self.interior.model.completed(trial.point)
        return State(self.interior, point, trial.w, trial.lam, trial.z) if point else None

    def corrected(self, mu: float, step: Step, rejected: State) -> State | None:
        """Solve again with the curvature of the rows, as the rejected trial revealed it."""
        state = self._state
        bend = (rejected.r - state.r) / step.longest - step.row_change
        rows = self.kappa * step.dlam - step.row_change + bend
        better = self.resolve(mu, rows)
        return None if better is None else self.along(better, better.longest)
