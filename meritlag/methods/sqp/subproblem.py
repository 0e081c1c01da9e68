"""The QP of an SQP iteration: Newton steps on a guessed active set, or else the elastic QP."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from meritlag.kkt.base import InTurn, NewtonSystem
from meritlag.linalg.arrays import EPSILON, Vector, dot, norm_inf
from meritlag.merit.l1 import violations
from meritlag.merit.lg import PrimalDual
from meritlag.methods.sqp.elastic_qp import ElasticQp
from meritlag.model.scaled import Model, Point
from meritlag.steps.active_newton import ActiveNewton, Direction

# ν starts at this multiple of the objective's gradient.
FIRST_NU, LARGEST_NU = 1e2, 1e10
# Shares of the violation: ν grows if a QP removes less than the first; the second is none at all.
FAIR_GAIN, LEAST_GAIN = 0.1, 1e-3
# Changes of the active set that are tried before the elastic QP, and after it.
GUESS_ROUNDS, POLISH_ROUNDS = 4, 2
MOST_ATTEMPTS = 8
NEGLIGIBLE_MISS = 1e-4


class Damped(InTurn):
    """A system with H + δI for H, which stays at one linearisation while several QPs are solved."""

    def __init__(self, system: NewtonSystem, n: int):
        self._system, self._n, self.damping = system, n, 0.0
        self.exact, self.knows_inertia = system.exact, system.knows_inertia

    @property
    def singular(self) -> bool:
        return self._system.singular

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        """The owner linearises the inner system."""

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        diagonal = diagonal.copy()
        diagonal[: self._n] += self.damping
        return self._system.factor(diagonal, check)

    def solve(self, rhs: Vector) -> Vector | None:
        return self._system.solve(rhs)

    def times(self, v: Vector) -> Vector:
        product = self._system.times(v)
        product[: self._n] += self.damping * v[: self._n]
        return product

    def rows_curvature(self, point: Point, weights: Vector, v: Vector) -> Vector:
        return self._system.rows_curvature(point, weights, v)

    def bend(self) -> None:
        return None


class QpStep(NamedTuple):
    d: Vector
    y: Vector
    active: Vector
    shift: float
    curvature: float
    """d'(H + δI)d."""
    violation: float
    """The ℓ1 norm at the point."""
    gain: float
    """The fall of its linearisation."""
    elastic: bool
    """Whether some row is missed at the price ν."""


class Subproblem:
    def __init__(self, model: Model, system: NewtonSystem, tol: float, state: PrimalDual):
        self._model, self.system = model, system
        self.damped = Damped(system, model.n)
        self._newton = ActiveNewton(model, self.damped, tol)
        self._elastic = ElasticQp(model, self.damped)
        self._active = self._newton.estimate(state, 1e-4)
        self._least_nu = FIRST_NU * max(1.0, norm_inf(state.point.gradient))
        self.nu = max(self._least_nu, 10 * norm_inf(state.y[model.n :]))

    def solve(self, state: PrimalDual) -> QpStep | None:
        """Raise ν until the step does not add to the violation, and δ until it descends."""
        self.system.linearize(state.point, state.y[self._model.n :])
        step = None
        for _ in range(MOST_ATTEMPTS):
            if (attempt := self._attempt(state)) is None:
                break
            self._active, step = attempt.active, attempt
            if step.elastic and step.gain < 0 and self.nu < LARGEST_NU:
                self.nu *= 10
            elif not self._descends(state, step):
                needed = -2 * min(0.0, step.curvature) / dot(step.d, step.d)
                self.damped.damping = 2 * step.shift + needed
            else:
                break
        return step

    def update_nu(self, step: QpStep) -> None:
        if not step.elastic:
            wanted = min(LARGEST_NU, 10 * norm_inf(step.y[self._model.n :]))
            self.nu = max(self._least_nu, self.nu / 2, wanted)
        elif step.gain < FAIR_GAIN * step.violation:
            self.nu = max(self.nu, min(10 * self.nu, LARGEST_NU))

    def is_trapped(self, step: QpStep) -> bool:
        """Say whether even the largest ν buys next to no feasibility."""
        return step.elastic and self.nu >= LARGEST_NU and step.gain <= LEAST_GAIN * step.violation

    def corrected(self, state: PrimalDual, step: QpStep, rejected: Point) -> Vector | None:
        """Return the x of the second-order correction: the QP again, with the rows' curvature."""
        model, point = self._model, state.point
        g = rejected.g - model.jacobian.times(point.jacobian, step.d)
        bent = PrimalDual(model, point.replaced(g=g), state.y)
        if step.elastic:
            direction = self._elastic.solve(bent, self.nu)
        else:
            direction = self._newton.direction(bent, step.active, 1)
        return None if direction is None else direction.x

    def _attempt(self, state: PrimalDual) -> QpStep | None:
        if (guess := self._on_active_set(state, self._active, GUESS_ROUNDS)) is not None:
            return guess
        if (direction := self._elastic.solve(state, self.nu)) is None:
            return None
        step = self._measured(state, direction)
        polished = None if step.elastic else self._on_active_set(state, step.active, POLISH_ROUNDS)
        return polished if polished is not None and self._descends(state, polished) else step

    def _on_active_set(self, state: PrimalDual, active: Vector, rounds: int) -> QpStep | None:
        """Return the QP's solution if a few changes of the active set lead to it."""
        direction = self._newton.direction(state, active, rounds)
        if direction is None or not direction.consistent:
            return None
        step = self._measured(state, direction)
        # The matrix is regularised, so it has a solution for inconsistent rows too.
        missed = step.violation - step.gain > max(0.5 * step.violation, NEGLIGIBLE_MISS)
        return None if step.elastic or missed else step

    def _measured(self, state: PrimalDual, direction: Direction) -> QpStep:
        model, n, shift = self._model, self._model.n, max(0.0, direction.shift)
        d = direction.x - state.point.x
        product = self.damped.times(np.concatenate((d, np.zeros(model.m))))
        violation = float(abs(state.violation).sum())
        gain = violation - float(violations(model, state.point.g + product[n:]).sum())
        curvature = dot(d, product[:n]) + shift * dot(d, d)
        shift += self.damped.damping
        elastic = norm_inf(direction.y[n:]) > 0.9 * self.nu
        return QpStep(d, direction.y, direction.active, shift, curvature, violation, gain, elastic)

    def _descends(self, state: PrimalDual, step: QpStep) -> bool:
        """Only negative curvature can make the QP's solution an ascent direction."""
        slope = dot(state.point.gradient, step.d) - self.nu * step.gain
        return not (step.curvature < 0 and slope > 100 * EPSILON * max(1.0, abs(state.point.f)))
