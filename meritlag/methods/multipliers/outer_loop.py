"""The loop that the penalty and multiplier methods share: solve a subproblem, then tighten it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from meritlag.linalg.arrays import clip, norm_inf, smallest
from meritlag.merit.lg import PrimalDual
from meritlag.methods.multipliers.subproblem import Subproblem
from meritlag.model.interior import SUBPROBLEM_TOLERANCE
from meritlag.result import SecondOrder, Status
from meritlag.run.progress import Stopped
from meritlag.steps.active_newton import ActiveNewton
from meritlag.steps.barrier_parameter import final_mu, lowered
from meritlag.steps.curvature import classify
from meritlag.steps.infeasibility import is_infeasible
from meritlag.steps.runaway import ends_unbounded

# Neuenhofen's θ_ω.
KAPPA_CUT = 0.1
# The share of the last subproblem's violation that counts as progress.
PROGRESS = 0.5
SMALLEST_KAPPA = 1e-20
# Without progress μ falls only linearly.
MU_CUT = 0.2
# The small multipliers of many inactive rows add up, so μ may have to fall further than tol asks.
MU_RESERVE = 1e-3
# A subproblem that takes more steps is tightened unsolved.
MOST_INNER_STEPS = 50
# So many steps in a row without a gain or a cut of κ end the run.
MOST_IDLE_STEPS = 20
# A subproblem counts as unbounded once f falls while the violation grows by this factor.
RUNAWAY = 100.0
# With κ below this share of the violation, the objective no longer holds the rows back.
NEGLIGIBLE_KAPPA = 1e-8
# Inconsistent soft rows have multipliers near 1/ω, which would unbalance the KKT matrix.
LARGEST_SOFT_FORCE = 1e4
OBJECTIVE_CUT = 2.0**-7


class OuterLoop(ABC):
    def __init__(self, subproblem: Subproblem):
        self.subproblem, self.run = subproblem, subproblem.run
        model, options = self.run.model, self.run.options
        tol = min(options.tol, options.constr_viol_tol)
        self._least_violation = 0.1 * tol * min(1.0, smallest(model.row_scale))
        omega = subproblem.omega
        self._least_kappa = min(SMALLEST_KAPPA, KAPPA_CUT**3 * smallest(omega[omega > 0]))
        self._anchor, self._anchor_violation = subproblem.state, subproblem.violation
        """Where the present subproblem started."""
        self._last_violation, self._stagnant, self._steps = math.inf, 0, 0

    @property
    def _final_mu(self) -> float:
        return final_mu(self.run)

    @abstractmethod
    def tighten(self, progress: bool) -> None:
        """Set the next subproblem's κ and λ_E, knowing whether the violation fell enough."""

    def cut_kappa(self) -> None:
        self.subproblem.kappa = max(self._least_kappa, KAPPA_CUT * self.subproblem.kappa)

    def is_feasible_enough(self, slack: float) -> bool:
        """Say whether the violation is within `slack` times μ, or in the end within tol."""
        mu = self.subproblem.mu
        bar = slack * mu if mu > self._final_mu else self._least_violation
        return self.subproblem.violation <= bar

    def solve(self) -> Status:
        run, subproblem, options = self.run, self.subproblem, self.run.options
        status, idle = self._verdict(), 0
        while status is None:
            run.check_limits()
            kappa = subproblem.kappa
            if self._has_run_away():
                self._retreat()
            elif idle or self._steps >= MOST_INNER_STEPS or subproblem.is_solved():
                if self._is_infeasible():
                    return Status.INFEASIBLE
                self._next_subproblem(finished=self._steps < MOST_INNER_STEPS)
            before, iterates = subproblem.state.point, len(run.history)
            fresh = options.second_order and not self._steps and self._last_violation < math.inf
            gained = subproblem.step(curved=fresh or options.line_search == "curvilinear")
            self._steps += 1
            idle = 0 if gained else 1 if subproblem.kappa < kappa else idle + 1
            if len(run.history) > iterates:
                status = self._verdict()
                if status is None and ends_unbounded(run, before, subproblem.state):
                    return Status.UNBOUNDED
            if status is None and idle > MOST_IDLE_STEPS:
                status = Status.ACCEPTABLE if run.falls_back() else Status.STALLED
        return status

    def _next_subproblem(self, finished: bool) -> None:
        subproblem, violation = self.subproblem, self.subproblem.violation
        progress = violation <= PROGRESS * self._last_violation or self.is_feasible_enough(
            SUBPROBLEM_TOLERANCE
        )
        stagnant = not progress and violation > 0.99 * self._last_violation
        self._stagnant = self._stagnant + 1 if stagnant else 0
        if finished:
            subproblem.mu = self._next_mu(progress)
        self.tighten(progress)
        lam = subproblem.state.lam
        if norm_inf(lam[subproblem.omega > 0]) > LARGEST_SOFT_FORCE:
            subproblem.scale_objective(OBJECTIVE_CUT)
        self._anchor, self._anchor_violation = subproblem.state, violation
        self._last_violation, self._steps, subproblem.newton.damping = violation, 0, 0.0

    def _next_mu(self, progress: bool) -> float:
        mu, final = self.subproblem.mu, self._final_mu
        if mu > final:
            return max(final, lowered(mu) if progress else MU_CUT * mu)
        return max(MU_RESERVE * final, MU_CUT * mu) if self.is_feasible_enough(1.0) else mu

    def _has_run_away(self) -> bool:
        subproblem, state = self.subproblem, self.subproblem.state
        if self.run.diverged(state.point):
            return True
        room = RUNAWAY * max(1.0, self._anchor_violation)
        matters = subproblem.kappa > NEGLIGIBLE_KAPPA
        return matters and subproblem.violation > room and state.point.f < self._anchor.point.f

    def _retreat(self) -> None:
        """Start the subproblem again with a larger penalty."""
        subproblem = self.subproblem
        if subproblem.kappa <= self._least_kappa:
            raise Stopped(Status.STALLED)
        self.cut_kappa()
        subproblem.state, self._steps, subproblem.newton.damping = self._anchor, 0, 0.0
        subproblem.measure()

    def _is_infeasible(self) -> bool:
        """Say whether the hard rows' violation has stopped falling, at a stationary point of it."""
        if self._stagnant < 2:
            return False
        run, subproblem, model = self.run, self.subproblem, self.run.model
        state, hard = subproblem.state, subproblem.omega == 0
        met = clip(state.point.g, model.lower[model.n :], model.upper[model.n :])
        negligible = subproblem.kappa <= NEGLIGIBLE_KAPPA * norm_inf((state.point.g - met) * hard)
        system = subproblem.newton.system
        return negligible and is_infeasible(run, system, state.point, state.lam * hard)

    def _verdict(self) -> Status | None:
        """Return the latest iterate's success, unless it is a saddle that can be left."""
        run, subproblem = self.run, self.subproblem
        while (status := run.verdict(subproblem.state, subproblem.error())) is not None:
            if not (run.options.second_order and self._leaves_saddle()):
                run.clear_inactive_multipliers()
                return status
            self.cut_kappa()  # in case only the subproblem had a saddle here
        return None

    def _leaves_saddle(self) -> bool:
        run, subproblem, state = self.run, self.subproblem, self.subproblem.state
        if not subproblem.newton.system.exact:
            return False
        if run.model.omega is None:
            newton = ActiveNewton(run.model, subproblem.newton.system, run.options.tol)
            pair = PrimalDual(run.model, state.point, state.multipliers())
            run.second_order = classify(newton, pair)
        if run.second_order is SecondOrder.SUFFICIENT or run.limit_reached():
            return False
        return subproblem.leave_saddle()
