"""Phase 1 of the default method: Newton steps on barrier subproblems, judged by L_G."""

from __future__ import annotations

import math

from meritlag.linalg.arrays import norm_inf
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION
from meritlag.methods.pdala.barrier_search import BarrierSearch
from meritlag.model.interior import SUBPROBLEM_TOLERANCE, State, Step
from meritlag.model.move import Move
from meritlag.run.progress import Run
from meritlag.steps.barrier_parameter import final_mu, lowered
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.line_search import MOST_TRIALS, Accepted

# Below this violation, being stuck is not for want of feasibility.
FEASIBLE = 1e-7
# A far larger change of λ than this, while clearly infeasible, means contradictory linearised rows.
MULTIPLIER_JUMP, CLEARLY_INFEASIBLE = 1e4, 1e-4
# An infeasible run goes to recovery after so many short steps, or so many without progress.
SHORT, MOST_SHORT_STEPS, PATIENCE = 1e-2, 4, 50
# Steps that change neither f nor the residuals are rounding.
IDLE_CHANGE, MOST_IDLE_STEPS = 1e-12, 100
# κ falls by this factor after two steps in which κ·dλ was this share of the violation.
KAPPA_CUT, KAPPA_SHARE = 100.0, 0.1
SMALLEST_KAPPA, NEGLIGIBLE_VIOLATION = 1e-14, 1e-11
# f is scaled anew, by at least this factor, once the error is below the other.
LEAST_RESCALING, RESCALING_ERROR = 100.0, 1e-4
LARGEST_RESCALED_MU = 1e-2
MOST_FAILED_SEARCHES = 2


class Progress:
    """Watches for the ways in which the phase can be stuck while its steps still succeed."""

    def __init__(self) -> None:
        self._short_steps = self._idle_steps = 0
        self.restart()

    def restart(self) -> None:
        self._best, self._since_best = math.inf, 0

    def is_stuck(self, before: State, state: State, length: float) -> bool:
        errors, f = state.errors(), state.point.f
        self._since_best += 1
        if errors.residual < 0.9 * self._best:
            self._best, self._since_best = errors.residual, 0
        self._short_steps = self._short_steps + 1 if length < SHORT else 0
        idle = self._since_best and abs(f - before.point.f) <= IDLE_CHANGE * max(1.0, abs(f))
        self._idle_steps = self._idle_steps + 1 if idle else 0
        crawling = self._short_steps >= MOST_SHORT_STEPS or self._since_best >= PATIENCE
        return self._idle_steps > MOST_IDLE_STEPS or (crawling and errors.inf_pr > FEASIBLE)


class BarrierPhase:
    def __init__(
        self, run: Run, newton: InteriorNewton, state: State, mu: float, least_penalty: float
    ):
        self.run, self.newton, self.state, self.mu = run, newton, state, mu
        newton.forget_shifts()
        self.shift = 0.0
        """δ of the latest step."""
        self._search = BarrierSearch(newton, state, mu, least_penalty, run.options)
        self._progress, self._failed_searches = Progress(), 0
        # The first residuals depend on the units of x, so μ waits for a step.
        self._has_stepped = False
        self._kappa, self._held_back = DUAL_REGULARIZATION, 0

    def record(self, move: Move, phase: str = "barrier") -> None:
        errors = self.state.errors()
        self.run.record(phase, self.state, errors.inf_pr, errors.inf_du, self.mu, move)

    def is_feasible(self) -> bool:
        return self.state.errors().inf_pr <= FEASIBLE

    def advance(self) -> bool:
        """Take one step; return False if the phase is stuck."""
        state, options, inf_pr = self.state, self.run.options, self.state.errors().inf_pr
        subproblem_solved = self._has_stepped and self._lower_mu()
        self._has_stepped = True
        self.newton.linearize(state)
        if (step := self.newton.step(self.mu, state.r, self._kappa)) is None:
            return False
        dlam_norm = norm_inf(step.dlam)
        jumps = dlam_norm > MULTIPLIER_JUMP * (100 + norm_inf(state.lam))
        if jumps and inf_pr > CLEARLY_INFEASIBLE:
            return False  # the linearised rows contradict each other
        curved = options.second_order and subproblem_solved
        curved |= options.line_search == "curvilinear"
        if curved and self._escape(step):
            return True
        if (found := self._search.along(state, step)) is None:
            self._failed_searches += 1
            if inf_pr > FEASIBLE or self._failed_searches > MOST_FAILED_SEARCHES:
                return False
            found = Accepted(state, 0.0, MOST_TRIALS)  # the next step is damped
        self._adapt_kappa(self._kappa * dlam_norm > KAPPA_SHARE * inf_pr > NEGLIGIBLE_VIOLATION)
        self._accept("barrier", step, found)
        return not self._progress.is_stuck(state, self.state, found.length)

    def renew_scale(self) -> None:
        """Scale f up again if the steep start that scaled it down has proved misleading."""
        model, state = self.run.model, self.state
        if model.force_scale * LEAST_RESCALING > 1 or state.errors().worst(0.0) > RESCALING_ERROR:
            return
        force = max(norm_inf(state.point.gradient), norm_inf(state.lam), norm_inf(state.z))
        factor = 1 / max(force, model.force_scale)
        if factor < LEAST_RESCALING:
            return
        factor = 2.0 ** math.floor(math.log2(factor))
        self.state = state.with_objective_scaled(factor)
        self.mu = min(LARGEST_RESCALED_MU, factor * self.mu)
        self.run.rescaled_to(self.state)
        self._search.restart(self.mu)
        self._progress.restart()

    def leave_saddle(self) -> bool:
        """At a KKT point, step along negative curvature if there is any."""
        self.newton.damping = 0.0
        self.newton.linearize(self.state)
        step = self.newton.step(self.mu, self.state.r, self._kappa)
        return step is not None and self._escape(step)

    def _lower_mu(self) -> bool:
        errors, mu = self.state.errors(), self.mu
        while errors.worst(mu) <= SUBPROBLEM_TOLERANCE * mu and mu > (least := final_mu(self.run)):
            mu = max(least, lowered(mu))
        if mu == self.mu:
            return False
        self.mu = mu
        self._search.restart(mu)
        self._progress.restart()
        return True

    def _adapt_kappa(self, held_back: bool) -> None:
        """Lower κ when it keeps steps from meeting the rows, as on finely discretised problems."""
        self._held_back = self._held_back + 1 if held_back else 0
        if self._held_back == 2:
            self._kappa, self._held_back = max(SMALLEST_KAPPA, self._kappa / KAPPA_CUT), 0

    def _escape(self, step: Step) -> bool:
        if (found := self._search.around(self.state, step)) is None:
            return False
        self._progress.restart()
        self._accept("second order", step, found)
        return True

    def _accept(self, phase: str, step: Step, found: Accepted[State]) -> None:
        self.state, self.shift = found.state, step.shift
        self.record(step.move(found.length, found.trials), phase)
