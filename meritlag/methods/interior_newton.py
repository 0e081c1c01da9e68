"""Newton steps on the barrier subproblem, with the slacks and z eliminated:

    [ H + Σx + δI    J'                ] [dx]      [ ∇ₓ(φ + λ'r)           ]
    [ J              −κI − (Σs + δI)⁻¹ ] [dλ] = −  [ rows + (Σs + δI)⁻¹ ∇ₛ ]

`rows` is r for a Newton step, and r + κ(λ_E − λ) for an augmented Lagrangian.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from meritlag.arrays import Vector, clip, dot, largest, smallest
from meritlag.systems.base import NewtonSystem
from meritlag.interior import Interior, State, Step
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.lanczos import Bend, negative_curvature, probe
from meritlag.tune import T

LEAST_FRACTION = 0.99
# z stays within this factor of μ/gap, so that Σ stays near the barrier's own Hessian.
DUAL_SPREAD = 1e10


class InteriorNewton:
    def __init__(self, interior: Interior, system: NewtonSystem):
        self.interior, self.system = interior, system
        self._inertia = InertiaCorrection()
        self.shift = 0.0
        self.damping = 0.0
        """The least shift for the next step."""

    def linearize(self, state: State) -> None:
        interior = self.interior
        self.system.linearize(state.point, state.lam, interior.weight)
        self._state, self._ratio = state, state.z / state.gap
        self._sigma = interior.spread(self._ratio) + interior.held

    def factor(self, kappa: Vector | float, shift: float) -> bool:
        n = self.interior.n
        self.kappa, self.shift = kappa, shift
        diagonal = self._sigma + shift
        self._slack_inverse = self.interior.inequality / diagonal[n:]
        diagonal[n:] = -kappa - self._slack_inverse
        return self.system.factor(diagonal)

    def step(self, mu: float, rows: Vector, kappa: Vector | float) -> Step | None:
        """Return the Newton step under the least shift that gives the right inertia."""
        for shift in self._inertia.shifts(self.damping):
            if self.factor(kappa, shift) and (step := self.resolve(mu, rows)) is not None:
                return step
        return None

    def adapt_damping(self, step: Step, slope: float, length: float) -> None:
        """Levenberg's rule: after a step that had to be cut hard, shift so that the next is short."""
        share = max(length / step.longest, 1e-8)
        if share < T.dtrig:
            wanted = T.dgain * -slope / (share * max(dot(step.dw, step.dw), 1e-300))
            self.damping = max(step.shift * 2, wanted)
        elif share == 1:
            self.damping = (
                self.damping / T.ddecay
                if self.damping > 1e-12 and step.shift <= self.damping
                else 0.0
            )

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

    def resolve(self, mu: float, rows: Vector, targets: Vector | None = None) -> Step | None:
        """Return the step for another right-hand side. `targets` replaces μ in gap·z = μ."""
        interior, state = self.interior, self._state
        central = mu / state.gap
        self.targets = targets
        gradient = state.pull + interior.spread(interior.sign * (mu * interior.damping - central))
        force = gradient
        if targets is not None:
            central = targets / state.gap
            force = state.pull + interior.spread(interior.sign * (mu * interior.damping - central))
        if (solution := self.solve(force, rows)) is None:
            return None
        dw, dlam = solution
        dgap = dw[interior.index] * interior.sign
        dz = central - state.z - self._ratio * dgap
        fraction = max(T.frac, 1 - mu)
        longest = fraction / max(fraction, -smallest(dgap / state.gap))
        dual_length = fraction / max(fraction, -smallest(dz / state.z))
        dz *= dual_length / longest
        row_change = self.kappa * dlam - rows
        pull_change = -force - (self._sigma + self.shift) * dw
        return Step(
            dw, dlam, dz, longest, dual_length, self.shift, gradient, row_change, pull_change
        )

    def predict(self, step: Step) -> tuple[float, Vector]:
        """Return the mean of gap·z after a step, and the product of their changes (Mehrotra)."""
        state = self._state
        dgap = step.dw[self.interior.index] * self.interior.sign * step.longest
        dz = step.dz * step.longest
        mean = dot(state.gap + dgap, state.z + dz) / dz.size
        return mean, dgap * dz * (1 / (step.longest * step.dual_length)) ** T.cpow

    def bend(self) -> Bend | None:
        """Return a direction of negative curvature for (w, λ), after a call of `step`."""
        if not self.system.exact:
            return None
        if self.system.knows_inertia:
            if self.shift <= self.damping:
                return None
            start, no_rows = probe(self.interior.size), np.zeros(self._state.r.size)
            return negative_curvature(lambda v: self.solve(-v, no_rows), start, self.shift)
        self.factor(self.kappa, 0.0)
        if (found := self.system.bend()) is None:
            return None
        slacks = self._slack_inverse * found.dual
        return found._replace(primal=np.concatenate((found.primal, slacks)))

    def curve(self, step: Step, bend: Bend) -> Callable[[float], State | None]:
        """Return the path α²d + αs of LSA_2, for α up to 1."""
        interior, state = self.interior, self._state
        dz = -self._ratio * bend.primal[interior.index] * interior.sign

        def path(alpha: float) -> State | None:
            length = alpha * alpha * step.longest
            w = state.w + length * step.dw + alpha * bend.primal
            gap = (w[interior.index] - interior.limit) * interior.sign
            if smallest(gap / state.gap) < 0.5 * (1 - T.frac):
                return None
            z = state.z + length * step.dz
            lam = state.lam + length * step.dlam + alpha * bend.dual
            return interior.at(w, lam, np.maximum(z + alpha * dz, 0.1 * z))

        return path

    def along(self, step: Step, length: float) -> State | None:
        state = self._state
        return self.interior.at(
            state.w + length * step.dw, state.lam + length * step.dlam, state.z + length * step.dz
        )

    def corrected(self, mu: float, step: Step, rejected: State) -> State | None:
        """Solve again with the curvature of the rows, as the rejected trial revealed it."""
        state = self._state
        bend = (rejected.r - state.r) / step.longest - step.row_change
        rows = self.kappa * step.dlam - step.row_change + bend
        better = self.resolve(mu, rows, self.targets)
        return None if better is None else self.along(better, better.longest)


def with_safe_duals(state: State, mu: float) -> State:
    """Return the state with z within DUAL_SPREAD of μ/gap."""
    products = state.z * state.gap
    if smallest(products) >= mu / DUAL_SPREAD and largest(products) <= mu * DUAL_SPREAD:
        return state
    z = clip(products, mu / DUAL_SPREAD, mu * DUAL_SPREAD) / state.gap
    return State(state.interior, state.point, state.w, state.lam, z, state.gap)
