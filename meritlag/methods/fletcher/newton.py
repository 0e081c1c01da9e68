"""The trust-region Newton-CG step on Fletcher's penalty.

In the variables Q^-½w, with W the Hessian, P the projector on the range of A and P̄ = I − P,

    B2 = P̄WP̄ + (2σP − PWP) + ρAA'

The preconditioner inverts the first term by the KKT matrix, and 2σP + ρAA' by least squares.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from meritlag.kkt.base import NewtonSystem
from meritlag.linalg.arrays import Vector, dot, norm_inf
from meritlag.linalg.inertia import InertiaCorrection
from meritlag.linalg.least_squares import LeastSquares, Singular
from meritlag.linalg.steihaug import steihaug
from meritlag.merit.fletcher import FletcherPenalty
from meritlag.methods.fletcher.linear_rows import LinearRows
from meritlag.methods.fletcher.parameters import Parameters

CG_ACCURACY = 1e-2
MOST_CG_STEPS = 10
LEAST_KAPPA = 1e-12


class Proposal(NamedTuple):
    d: Vector
    slope: float
    curvature: float
    size: float
    """In the trust region's norm."""
    shift: float
    reach: float
    """The length of the step to feasibility, relative to the distances from the limits."""


class FletcherNewton:
    def __init__(self, phi: FletcherPenalty, parameters: Parameters, system: NewtonSystem):
        self._phi, self._parameters, self._system = phi, parameters, system
        self._inertia = InertiaCorrection()
        self.explicit: LinearRows | None = None
        """The rows that steps must keep."""

    @cached_property
    def _damped(self) -> LeastSquares:
        return LeastSquares(self._phi.model.jacobian)

    def propose(self, radius: float) -> Proposal:
        """Update σ and ρ, then lower the model of φ within the radius."""
        phi, state, explicit = self._phi, self._phi.state, self.explicit
        metric = 1 / np.maximum(phi.q, 1.0)
        barrier = phi.interior.spread(state.z / state.gap)
        self._parameters.update_sigma(barrier)
        hessian = phi.hessian(1.0, phi.lam)
        normal = -phi.q * phi.squares.force(phi.v)
        if explicit:
            normal = explicit.project_step(normal)
        gradient = self._parameters.steer(phi.gradient(hessian), normal)
        shift = self._factor(gradient, barrier, metric)
        model = phi.curvature(lambda d: hessian(d) + barrier * d)
        step = steihaug(
            lambda d: model(d) + shift * metric * d,
            self._precondition,
            explicit.project_force(gradient) if explicit else gradient,
            metric,
            radius,
            CG_ACCURACY,
            MOST_CG_STEPS,
        )
        d = explicit.project_step(step.d) + explicit.onto(state.r) if explicit else step.d
        size = math.sqrt(dot(d, metric * d))
        return Proposal(d, dot(gradient, d), step.curvature, size, shift, norm_inf(normal * metric))

    def _factor(self, gradient: Vector, barrier: Vector, metric: Vector) -> float:
        """Factor the preconditioner; return the shift that makes it positive definite."""
        phi, state, n = self._phi, self._phi.state, self._phi.model.n
        self._system.linearize(state.point, phi.lam + phi.rho * state.r)
        self._weight = 2 * phi.sigma + phi.rho * phi.delta_squared
        if phi.rho:
            self._damped.factor(state.point.jacobian, phi.q, self._weight / phi.rho)
        kappa = np.maximum(LEAST_KAPPA, phi.penalised * phi.delta_squared / self._weight)
        for shift in self._inertia.shifts():
            diagonal = barrier + (1 - phi.interior.moves) + shift * metric
            self._slack_inverse = phi.interior.inequality / diagonal[n:]
            diagonal[n:] = -kappa - self._slack_inverse
            if self._system.factor(diagonal) and self._tangential(gradient) is not None:
                return shift
        raise Singular

    def _tangential(self, force: Vector) -> Vector | None:
        n, slack_inverse = self._phi.model.n, self._slack_inverse
        d = self._system.solve(np.concatenate((force[:n], slack_inverse * force[n:])))
        if d is not None:
            d[n:] = slack_inverse * (d[n:] + force[n:])
        return d

    def _precondition(self, force: Vector) -> Vector:
        phi, explicit = self._phi, self.explicit
        if explicit:
            force = explicit.project_force(force)
        if (d := self._tangential(force)) is None:
            raise Singular
        lam = phi.squares.solve(force, 0 * phi.v)
        if phi.rho:
            lam = self._damped.inverse(lam) * (2 * phi.sigma / phi.rho)
        d -= phi.q * phi.squares.force(lam) / self._weight
        return explicit.project_step(d) if explicit else d
