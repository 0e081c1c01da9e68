"""The subproblem of the penalty and multiplier methods, and Newton's method on it.

With soft rows it is that of Neuenhofen's modified ALM, whose rows are r − ωλ = 0. Its root (13),
matrix (14) and merit function (15) are the plain ones for κ + ω and λ_E·κ/(κ + ω).
"""

from __future__ import annotations

import numpy as np

from meritlag.kkt import newton_system
from meritlag.linalg.arrays import EPSILON, Vector, norm_inf
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.model.interior import SUBPROBLEM_TOLERANCE, Interior, State, move_of
from meritlag.model.move import Move
from meritlag.run.progress import Run
from meritlag.steps.augmented_step import augmented_step
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.second_order import escape
from meritlag.steps.start import Push, centred_state, inside_start, warm_state

# κ and μ at the start, and the share of their size by which the start keeps off the bounds.
COLD_START = 0.1, 0.1, 1e-2
WARM_START = 1e-3, 1e-5, 1e-5
# A subproblem's rows are solved to this share of the violation.
ROW_ACCURACY = 0.1
# A change of the merit function below this share of it may be the model's rounding error.
NOISE = 1e-12
# The second-order update needs this share of its step within the bounds, and a modest growth of λ.
LEAST_NEWTON_LENGTH = 0.1
MOST_NEWTON_GROWTH = 10.0


class Subproblem:
    """The iterate, and the parameters that the outer loop sets: κ, μ and the estimate λ_E."""

    def __init__(self, run: Run):
        self.run, model = run, run.model
        system = newton_system(model, run.options)
        self.kappa, self.mu, share = WARM_START if run.warm else COLD_START
        push = Push.of(run.options, share, run.warm)
        point = inside_start(run, push=push)
        interior = self._interior()
        self.newton = InteriorNewton(interior, system)
        self.omega = np.zeros(model.m) if model.omega is None else model.omega
        if run.warm:
            self.state = warm_state(interior, point, model.given_multipliers(), self.mu, push)
        else:
            self.state = centred_state(interior, point, push)
        self.estimate = self.state.lam
        self._in_noise = False
        self._record(Move())

    def _interior(self) -> Interior:
        return Interior(self.run.model)

    def merit(self) -> AugmentedLagrangian:
        total = self.kappa + self.omega
        return AugmentedLagrangian(self.mu, total, self.kappa / total * self.estimate)

    def residual(self) -> Vector:
        """Return what the outer loop drives to 0."""
        return self.state.r - self.omega * self.state.lam

    def scale_objective(self, factor: float) -> None:
        """Scale f, and with it the multipliers and the penalties. μ stays as it is."""
        self.state = self.state.with_objective_scaled(factor)
        self.kappa, self.omega = self.kappa / factor, self.omega / factor
        self.estimate = factor * self.estimate
        self.run.rescaled_to(self.state)

    def measure(self) -> None:
        self.violation = norm_inf(self.residual())

    def _record(self, move: Move) -> None:
        self.measure()
        phase = self.run.options.algorithm
        self.run.record(phase, self.state, self.violation, self.state.inf_du, self.mu, move)

    def error(self) -> float:
        """Return the scaled KKT error of the problem itself."""
        return max(self.violation, self.state.dual_error(0.0))

    def is_solved(self) -> bool:
        if self.state.dual_error(self.mu) > SUBPROBLEM_TOLERANCE * self.mu:
            return False
        rows = norm_inf(self.merit().rows(self.state))
        return rows <= max(self.mu, ROW_ACCURACY * self.violation)

    def step(self, curved: bool) -> bool:
        """Take a Newton step, if one descends; say whether it gained more than rounding."""
        merit, before = self.merit(), self.state
        if self._in_noise and self._contracts(merit):
            return True
        if (outcome := augmented_step(self.newton, merit, before, curved)) is not None:
            self.state, move = outcome
            self._record(move)
        value = merit.value(before)
        gain = value - merit.value(self.state)
        self._in_noise = gain <= NOISE * max(1.0, abs(value))
        return gain > 4 * EPSILON * abs(value)

    def _contracts(self, merit: AugmentedLagrangian) -> bool:
        """Where the merit function cannot judge, take a whole step that halves the residual."""

        def size(state: State) -> float:
            return max(state.dual_error(self.mu) * state.dual_scale, norm_inf(merit.rows(state)))

        newton, state = self.newton, self.state
        newton.linearize(state)
        if not newton.factor(merit.kappa, 0.0):
            return False
        step = newton.resolve(self.mu, merit.rows(state))
        if step is None or (trial := newton.along(step, step.longest)) is None:
            return False
        value = merit.value(state)
        level = abs(merit.value(trial) - value) <= 100 * NOISE * max(1.0, abs(value))
        if not (level and size(trial) < 0.5 * size(state)):
            return False
        self.state = trial
        self._record(move_of(step, step.longest, 1))
        return True

    def leave_saddle(self) -> bool:
        """Step along negative curvature, if there is any."""
        merit, newton, state = self.merit(), self.newton, self.state
        newton.linearize(state)
        if (step := newton.step(self.mu, merit.rows(state), merit.kappa)) is None:
            return False
        found = escape(newton, state, step, merit.value, min(0.0, merit.slope(state, step)))
        if found is not None:
            self.state = found.state
            self._record(move_of(step, found.length, found.trials))
        return found is not None

    def newton_multipliers(self) -> Vector | None:
        """Return Bertsekas's second-order update, (4) and (5), or None if it is in doubt."""
        merit, newton, state = self.merit(), self.newton, self.state
        # A row on the flat part of an exponential penalty keeps its own equation.
        firm = merit.kappa <= 2 * (self.kappa + self.omega)
        least = np.where(self.omega > 0, self.omega, min(DUAL_REGULARIZATION, 0.01 * self.kappa))
        newton.linearize(state)
        if not newton.factor(np.where(firm, least, merit.kappa), 0.0):
            return None
        step = newton.resolve(self.mu, np.where(firm, self.residual(), merit.rows(state)))
        if step is None or step.longest < LEAST_NEWTON_LENGTH:
            return None
        plausible = norm_inf(step.dlam) <= MOST_NEWTON_GROWTH * (1 + norm_inf(state.lam))
        return state.lam + step.dlam if plausible else None
