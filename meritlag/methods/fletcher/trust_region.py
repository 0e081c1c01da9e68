"""The paper's own form of the penalty, minimised by trust-region Newton-CG within the bounds."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from meritlag.kkt import NewtonSystem
from meritlag.linalg.arrays import Vector, norm_inf
from meritlag.linalg.least_squares import Singular
from meritlag.merit.fletcher import FletcherPenalty
from meritlag.merit.rounding import rounding_error
from meritlag.methods.fletcher.linear_rows import LinearRows
from meritlag.methods.fletcher.newton import FletcherNewton, Proposal
from meritlag.methods.fletcher.parameters import Parameters, delta_squared_for
from meritlag.model.interior import (
    PUSH,
    SUBPROBLEM_TOLERANCE,
    Interior,
    State,
    dual_scale,
    longest_step,
)
from meritlag.model.move import Move
from meritlag.result import Status
from meritlag.run.progress import Pair, Run, Stopped
from meritlag.steps.barrier_parameter import final_mu, lowered
from meritlag.steps.infeasibility import violation_slope
from meritlag.steps.interior.finish import Finish
from meritlag.steps.interior_newton import LEAST_FRACTION
from meritlag.steps.line_search import Accepted, backtrack
from meritlag.steps.runaway import ends_unbounded
from meritlag.steps.start import Push, centred_state, inside_start, warm_state

COLD_MU = 0.1
WARM_MU, WARM_PUSH = 1e-3, 1e-3
# The first radius, as a multiple of the size of the start.
FIRST_RADIUS = 100.0
MOST_TRIALS = 25
MOST_FAILURES = 5
# Steps in a row that may leave a violation as it is, to within the share below.
MOST_IDLE, IDLE_SHARE = 10, 1e-6
# Steps that a solved problem may take so that its inactive multipliers can be 0.
SPARE_STEPS = 3
LARGEST_DELTA_SQUARED = 1e20
# Where the violation's slope is below this, ρ grows with every step that gains nothing.
FLAT_SLOPE = 1e-2
# Once ρ‖c‖ exceeds this as well, it is not the objective that holds the point there.
DOMINANT_FORCE = 1e8


class FletcherSolve:
    def __init__(self, run: Run, system: NewtonSystem, x: Vector, warm: bool):
        self.run, model, options = run, run.model, run.options
        push = Push.of(options, WARM_PUSH if warm else PUSH, warm)
        point = inside_start(run, x, push)
        self.interior = interior = Interior(model)
        if warm:
            state = warm_state(interior, point, model.given_multipliers(), WARM_MU, push)
        else:
            state = centred_state(interior, point, push)
        run.current = state
        self._least_mu = 0.1 * final_mu(run)
        mu = (WARM_MU if warm else COLD_MU) if interior.count else self._least_mu
        self.phi = FletcherPenalty(interior, mu, delta_squared_for(state))
        self.phi.centre = state.lam
        self.parameters = Parameters(self.phi, state, options.fletcher_sigma)
        self.newton = FletcherNewton(self.phi, self.parameters, system)
        self._finish = Finish(run, system)
        self.radius = FIRST_RADIUS * max(1.0, norm_inf(state.w))
        self._linear = LinearRows(model, point) if options.fletcher_explicit_linear else None
        self._failures, self._idle, self._spare_steps = 0, 0, SPARE_STEPS
        try:
            self._settle(state)
        except Stopped:  # the start is iteration 0 even so
            run.record("fletcher", state, state.inf_pr, state.inf_du, mu, Move())
            raise

    def solve(self) -> Status:
        run, phi, move = self.run, self.phi, Move()
        before = phi.state.point
        while True:
            state = phi.state
            inf_pr, inf_du = norm_inf(state.r), self._dual_error()
            error = max(inf_pr / max(1.0, norm_inf(state.point.g)), inf_du)
            pair = self._best_pair() if run.is_near(error) else self._pair(phi.plain, math.inf)
            run.record("fletcher", pair, inf_pr, inf_du, phi.mu, move)
            if (status := run.verdict(pair, error)) is not None:
                return self._finished(pair) or status
            if ends_unbounded(run, before, pair):
                return Status.UNBOUNDED
            if run.diverged(pair.point) or self._failures > MOST_FAILURES or self._is_trapped():
                return Status.STALLED
            run.check_limits()
            try:
                self._lower_mu(inf_pr if self._failures else max(inf_pr, inf_du))
                move = self._step_onto_linear_rows() or self._step()
            except Singular:
                self._failures, move = self._failures + 1, Move()
                phi.delta_squared *= 100
                self._settle(state)
            before = state.point

    def _finished(self, solution: Pair) -> Status | None:
        """Step onto the active limits, and classify the point."""
        state, interior = self.phi.state, self.interior
        z = np.maximum(-interior.sign * solution.y[interior.index], self.phi.mu / state.gap)
        if self._finish.at_last(end := state.with_duals(solution.y[interior.n :], z), None):
            return Status.SOLVED
        self._finish.settle(end)
        return None

    def _settle(self, state: State) -> None:
        """Make the state φ's own, with a larger δ if it must be."""
        while self.phi.delta_squared < LARGEST_DELTA_SQUARED:
            try:
                return self.phi.move_to(state)
            except Singular:
                self.phi.delta_squared *= 100
        raise Stopped(Status.NO_STEP)

    def _is_trapped(self) -> bool:
        state = self.phi.state
        dominant = self.phi.rho * norm_inf(state.r) > DOMINANT_FORCE
        return self._idle > MOST_IDLE or (dominant and self._is_flat(state))

    def _is_flat(self, state: State) -> bool:
        return violation_slope(self.run.model, state.point) < FLAT_SLOPE

    def _dual_error(self) -> float:
        """Return the barrier subproblem's dual residual, excused by large multipliers."""
        phi = self.phi
        residual = (phi.objective_gradient + phi.squares.force(phi.plain)) * np.minimum(phi.q, 1.0)
        return norm_inf(residual) / dual_scale(phi.plain, phi.state.z)

    def _pair(self, lam: Vector, reach: float) -> Pair:
        """Complete λ by the bounds' multipliers. Drop y where its gap exceeds reach·|y|."""
        state, interior = self.phi.state, self.interior
        y = np.concatenate((-self.run.model.lagrangian_gradient(state.point, lam), lam))
        gap = np.where(y > 0, interior.upper - state.w, state.w - interior.lower)
        return Pair(state.point, np.where(gap < reach * abs(y), y, 0.0))

    def _best_pair(self) -> Pair:
        """σc pollutes λ unless δ dominates, so try both; prefer inactive multipliers of 0."""
        phi, run = self.phi, self.run
        estimates = phi.plain, phi.lam + phi.sigma * phi.v + phi.rho * phi.state.r
        clean, full = (
            min((self._pair(lam, reach) for lam in estimates), key=lambda p: run.residuals(p).error)
            for reach in (1.0, math.inf)
        )
        if run.residuals(clean).solved(run.options):
            return clean
        if run.residuals(full).solved(run.options) and self._spare_steps:
            self._spare_steps -= 1
            return clean
        return full

    def _lower_mu(self, error: float) -> None:
        phi = self.phi
        if phi.mu > self._least_mu and error <= SUBPROBLEM_TOLERANCE * phi.mu:
            phi.mu = max(self._least_mu, lowered(phi.mu))
            phi.estimate()

    def _step_onto_linear_rows(self) -> Move | None:
        """Make the linear rows explicit as soon as one step within the bounds meets them."""
        phi, linear, state = self.phi, self._linear, self.phi.state
        if linear is None:
            return None
        if self.newton.explicit and not linear.still_hold(state):
            self._linear = self.newton.explicit = None
            phi.penalised[:] = 1.0
            return None
        linear.factor(phi.q)
        if self.newton.explicit:
            return None
        d = linear.onto(state.r)
        if self._longest(state, d, LEAST_FRACTION) < 1:
            return None
        trial = self.interior.at(state.w + d, state.lam, state.z)
        if trial is None or not linear.still_hold(trial):
            return None
        self.newton.explicit, phi.penalised = linear, 1.0 - linear.mask
        self.parameters.make_room(trial)
        self._settle(trial)
        return Move(norm_inf(d), 0.0, 1.0, 1.0, 1)

    def _longest(self, state: State, d: Vector, fraction: float) -> float:
        return longest_step(d[self.interior.index] * self.interior.sign / state.gap, fraction)

    def _step(self) -> Move:
        phi, before = self.phi, self.phi.state
        proposal = self.newton.propose(self.radius)
        longest = self._longest(before, proposal.d, max(LEAST_FRACTION, 1 - phi.mu))
        value = phi.value() + rounding_error(phi.model, before.point, phi.lam)
        found = self._search(proposal, longest, value) if proposal.slope < 0 else None
        if found is None:
            self._failures += 1
            self.radius = max(self.radius, 1.0)
            after, length, move = before, 0.0, Move()
        else:
            self._failures, length, fall = 0, found.length, value - phi.value()
            self._resize(proposal, longest, length, fall)
            self.parameters.update_rho(before, found.state, fall)
            after = phi.state = found.state
            phi.centre = phi.plain
            move = Move(norm_inf(proposal.d), proposal.shift, length, length, found.trials)
        old, new = norm_inf(before.r), norm_inf(after.r)
        idle = new > self.run.options.constr_viol_tol and abs(new - old) < IDLE_SHARE * old
        self._idle = self._idle + 1 if idle else 0
        if new > 0.99 * old and self._is_flat(after):
            self.parameters.raise_rho(max(1.0, 3 * phi.rho), after)
        if self.parameters.update_delta(after, length, proposal.reach) or found is None:
            self._settle(after)
        else:
            phi.estimate()
        return move

    def _search(self, proposal: Proposal, longest: float, value: float) -> Accepted[State] | None:
        """Shorten a rejected step, which costs less than a new model step (Nocedal and Yuan)."""
        phi, interior, state, d = self.phi, self.interior, self.phi.state, proposal.d
        dz = (phi.mu - state.z * (state.gap + d[interior.index] * interior.sign)) / state.gap
        z = state.z + longest_step(dz / state.z, max(LEAST_FRACTION, 1 - phi.mu)) * dz
        predicted = state.r + longest * phi.squares.row_change(d)
        return backtrack(
            lambda length: interior.at(state.w + length * d, state.lam, z),
            self._value_at,
            value,
            lambda length: -length * proposal.slope,
            longest,
            partial(self._corrected, predicted) if predicted.size else None,
            MOST_TRIALS,
        )

    def _value_at(self, trial: State) -> float:
        if self.parameters.is_too_far(trial):
            return math.inf
        try:
            self.phi.move_to(trial)
        except Singular:
            return math.inf
        return self.phi.value()

    def _corrected(self, predicted: Vector, trial: State) -> State | None:
        """Undo the rows' curvature, with the factors that the trial's value needed."""
        phi, explicit = self.phi, self.newton.explicit
        if phi.state is not trial:
            return None
        try:
            d = -phi.q * phi.squares.force(phi.squares.inverse(trial.r - predicted))
            d = explicit.project_step(d) if explicit else d
        except Singular:
            return None
        return self.interior.at(trial.w + self._longest(trial, d, 0.9) * d, trial.lam, trial.z)

    def _resize(self, proposal: Proposal, longest: float, length: float, fall: float) -> None:
        taken = length * proposal.size
        if length < longest:
            self.radius = max(2 * taken, 0.25 * min(self.radius, proposal.size))
        elif fall > -0.5 * length * (proposal.slope + 0.5 * length * proposal.curvature):
            self.radius = max(self.radius, 4 * taken)
