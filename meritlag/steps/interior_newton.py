"""Newton steps on the barrier subproblem, with the slacks and z eliminated:

    [ H + Σx + δI    J'                ] [dx]      [ ∇ₓ(φ + λ'r)           ]
    [ J              −κI − (Σs + δI)⁻¹ ] [dλ] = −  [ rows + (Σs + δI)⁻¹ ∇ₛ ]

`rows` is r for a Newton step, and r + κ(λ_E − λ) for an augmented Lagrangian.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Vector, dot, smallest
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.lanczos import Bend, negative_curvature, probe
from meritlag.model.interior import Interior, State, Step, longest_step

# A step keeps the fraction max(this, 1 − μ) of the way to a limit.
LEAST_FRACTION = 0.99
# A step cut below this share of its length starts the damping, which full steps then let decay.
HARD_CUT, DAMPING_DECAY, SMALLEST_DAMPING = 0.1, 10.0, 1e-12
# An entry of w beyond this size is shifted less, in proportion to its square.
LARGE_VALUE = 100.0


class InteriorNewton:
    def __init__(self, interior: Interior, system: NewtonSystem):
        self.interior, self.system = interior, system
        self.shift = 0.0
        self.forget_shifts()

    def forget_shifts(self) -> None:
        """Call when the merit function changes its kind: the old one's δ may be far too large."""
        self._inertia = InertiaCorrection()
        self.damping = 0.0
        """The least shift for the next step."""

    def linearize(self, state: State) -> None:
        interior = self.interior
        self.system.linearize(state.point, state.lam, interior.weight)
        self._state, self._ratio = state, state.z / state.gap
        self._sigma = interior.spread(self._ratio) + interior.held

    def _units(self) -> Vector:
        """δ shifts by δ/unit², so that it does not freeze a variable whose values are large."""
        return np.maximum(1.0, abs(self._state.w) / LARGE_VALUE)

    def factor(self, kappa: Vector | float, shift: float) -> bool:
        n = self.interior.n
        self.kappa, self.shift = kappa, shift
        self._stiffness = stiffness = (
            self._sigma + shift / self._units() ** 2 if shift else self._sigma
        )
        self._slack_inverse = self.interior.inequality / stiffness[n:]
        return self.system.factor(np.concatenate((stiffness[:n], -kappa - self._slack_inverse)))

    def step(self, mu: float, rows: Vector, kappa: Vector | float) -> Step | None:
        """Return the Newton step under the least shift that gives the right inertia."""
        for shift in self._inertia.shifts(self.damping):
            if self.factor(kappa, shift) and (step := self.resolve(mu, rows)) is not None:
                return step
        return None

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

    def solve(self, gradient: Vector, rows: Vector) -> tuple[Vector, Vector] | None:
        """Return dw and dλ for any right-hand side, with the factors at hand."""
        n = self.interior.n
        rhs = -gradient
        slack_force = rhs[n:].copy()
        rhs[n:] = self._slack_inverse * slack_force - rows
        if (dw := self.system.solve(rhs)) is None:
            return None
        dlam = dw[n:].copy()
        dw[n:] = self._slack_inverse * (dlam + slack_force)
        return dw, dlam

    def resolve(self, mu: float, rows: Vector) -> Step | None:
        """Return the step for another right-hand side, with the factors at hand."""
        interior, state = self.interior, self._state
        gradient, dz, longest, dual_length = state.pull, state.z, 1.0, 1.0
        if interior.count:
            central = mu / state.gap
            gradient = interior.pushed(central - mu * interior.damping, gradient)
        if (solution := self.solve(gradient, rows)) is None:
            return None
        dw, dlam = solution
        if interior.count:
            widening = dw[interior.index] * interior.sign / state.gap
            dz = central - state.z - state.z * widening
            fraction = max(LEAST_FRACTION, 1 - mu)
            longest = longest_step(widening, fraction)
            dual_length = longest_step(dz / state.z, fraction)
            if dual_length != longest:
                dz *= dual_length / longest
        row_change = self.kappa * dlam - rows
        return Step(
            dw, dlam, dz, longest, dual_length, self.shift, gradient, row_change, self._stiffness
        )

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
        slacks = self._slack_inverse * found.dual
        return found._replace(primal=np.concatenate((found.primal, slacks)))

    def _bend_from_factors(self) -> Bend | None:
        units, no_rows = self._units(), np.zeros(self._state.r.size)

        def inverse(v: Vector) -> tuple[Vector, Vector] | None:
            solution = self.solve(-v / units, no_rows)
            return solution and (solution[0] / units, solution[1])

        found = negative_curvature(inverse, probe(units.size), self.shift)
        return found and found._replace(primal=found.primal * units)

    def curve(self, step: Step, bend: Bend) -> Callable[[float], State | None]:
        """Return the path α²d + αs of LSA_2, for α up to 1."""
        interior, state = self.interior, self._state
        dz = -self._ratio * bend.primal[interior.index] * interior.sign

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
        state = self._state
        if length == 1:
            return self.interior.at(state.w + step.dw, state.lam + step.dlam, state.z + step.dz)
        return self.interior.at(
            state.w + length * step.dw, state.lam + length * step.dlam, state.z + length * step.dz
        )

    def corrected(self, mu: float, step: Step, rejected: State) -> State | None:
        """Solve again with the curvature of the rows, as the rejected trial revealed it."""
        state = self._state
        bend = (rejected.r - state.r) / step.longest - step.row_change
        rows = self.kappa * step.dlam - step.row_change + bend
        better = self.resolve(mu, rows)
        return None if better is None else self.along(better, better.longest)
