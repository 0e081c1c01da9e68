"""The rules for σ, ρ and δ of Fletcher's penalty."""

from __future__ import annotations

import math

from meritlag.linalg.arrays import Vector, dot, norm_inf
from meritlag.linalg.lanczos import probe
from meritlag.merit.fletcher import FletcherPenalty
from meritlag.model.interior import State

LANCZOS_STEPS = 4
# σ is this multiple of the estimated threshold, which errs on the low side.
SIGMA_MARGIN = 2.0
LEAST_SIGMA = 1e-2
# δ² follows ‖c‖, as a Levenberg-Marquardt parameter does, once it is off by the factor below.
LEAST_DELTA_SQUARED = 1e-11
DELTA_SLACK = 10.0
MOST_DAMPING = 1e6
# No trial point may exceed this multiple of the first violation, or of 1: φ can be unbounded below.
VIOLATION_ROOM = 10.0
# A violation below this may be rounding.
NOISE = 1e-11


def delta_squared_for(state: State) -> float:
    return max(LEAST_DELTA_SQUARED, norm_inf(state.r))


class Parameters:
    def __init__(self, phi: FletcherPenalty, first: State, fixed_sigma: float):
        self._phi, self._fixed_sigma = phi, fixed_sigma
        phi.sigma = fixed_sigma or 1.0
        self._start = probe(first.r.size)
        self._usual_violation = max(1.0, norm_inf(first.r))
        self._mark = math.inf
        """The violation when ρ last changed."""
        self._damping = 1.0

    def make_room(self, state: State) -> None:
        self._usual_violation = max(self._usual_violation, norm_inf(state.r))

    def is_too_far(self, state: State) -> bool:
        usual = max(self._usual_violation, NOISE * norm_inf(state.w))
        return norm_inf(state.r) > VIOLATION_ROOM * usual

    def update_sigma(self, barrier_curvature: Vector) -> None:
        """Rise to the margin above the threshold at once; fall by geometric means."""
        phi = self._phi
        if self._fixed_sigma or not self._start.size:
            return
        hessian = phi.hessian(1.0, phi.plain)
        threshold = phi.threshold(
            lambda d: hessian(d) + barrier_curvature * d, self._start, LANCZOS_STEPS
        )
        wanted = max(LEAST_SIGMA, SIGMA_MARGIN * threshold)
        phi.sigma = max(wanted, math.sqrt(wanted * phi.sigma))

    def steer(self, gradient: Vector, normal: Vector) -> Vector:
        """Raise ρ until the step to feasibility descends enough; return the new gradient."""
        phi, c = self._phi, self._phi.penalised * self._phi.state.r
        if not norm_inf(c) > NOISE:
            return gradient
        change = phi.squares.row_change(normal)
        fall = -dot(c, change)
        excess = dot(normal, gradient) + 0.5 * (phi.rho * fall - phi.sigma * dot(phi.v, change))
        if not (excess > 0 and fall > 0):
            return gradient
        # The limit keeps a `fall` near 0 from making ρ huge at one stroke.
        rise = max(phi.rho, min(4 * excess / fall, 100 * phi.rho + 1e4))
        self.raise_rho(rise, phi.state)
        return gradient + rise * phi.squares.force(c) * phi.interior.moves

    def raise_rho(self, rise: float, state: State) -> None:
        self._phi.rho += rise
        self._mark = norm_inf(state.r)

    def update_rho(self, before: State, after: State, fall: float) -> None:
        """Make up for a fall in φ that was bought with violation; relent as the violation falls."""
        old, new = norm_inf(before.r), norm_inf(after.r)
        rise = dot(after.r, after.r) - dot(before.r, before.r)
        if new > max(2 * old, self._usual_violation) and rise > 0:
            self.raise_rho(4 * max(0.0, fall) / rise, before)
        elif new < 0.1 * self._mark:
            self._phi.rho *= 0.1
            self._mark = new

    def update_delta(self, state: State, length: float, reach: float) -> bool:
        """Say whether δ changed. It grows when a long step to feasibility (`reach`) is cut hard."""
        if length < 0.1 and reach > 0.5:
            self._damping = min(MOST_DAMPING, 10 * self._damping)
        elif length > 0.5:
            self._damping = max(1.0, self._damping / 3)
        wanted = self._damping * delta_squared_for(state)
        if 1 / DELTA_SLACK < wanted / self._phi.delta_squared < DELTA_SLACK:
            return False
        self._phi.delta_squared = wanted
        return True
