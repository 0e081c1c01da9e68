"""Phase 1 of the default method: Newton steps on barrier subproblems, judged by L_G."""

from __future__ import annotations

import math
from collections import deque
from functools import partial

from meritlag.arrays import dot, largest, norm_inf, smallest
from meritlag.interior import State, Step
from meritlag.merit.barrier_lg import BarrierLG
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.methods.interior_newton import InteriorNewton, with_safe_duals
from meritlag.methods.line_search import Accepted, backtrack, memory
from meritlag.methods.second_order import escape
from meritlag.run import Move, Run
from meritlag.tune import T


def dual_scale(state: State) -> float:
    """Large multipliers excuse large dual residuals (Wächter and Biegler, (6))."""
    count = state.lam.size + state.z.size
    return max(
        1.0, math.sqrt((dot(state.lam, state.lam) + dot(state.z, state.z)) / max(count, 1)) / 100
    )


def centring_error(state: State, mu: float) -> float:
    if not state.z.size:
        return 0.0
    products = state.z * state.gap
    return max(largest(products) - mu, mu - smallest(products))


def lowered(mu: float) -> float:
    return min(T.mufac * mu, mu**T.mupow)


class BarrierPhase:
    def __init__(
        self, run: Run, newton: InteriorNewton, state: State, mu: float, least_penalty: float
    ):
        self._least_penalty, self._tiny = least_penalty, 0
        newton.damping = 0.0
        self.run, self.newton, self.state = run, newton, state
        self.merit = BarrierLG(ShiftedBarrier(math.sqrt(dot(state.r, state.r))), mu)
        self._recent: deque[State] = deque(maxlen=memory(run.options))
        self.shifted = False
        self._kappa, self._held_back = T.kappa, 0
        self._short_steps = 0
        self._best, self._since_best = math.inf, 0
        self._measure()

    def _measure(self) -> None:
        state = self.state
        self.inf_pr, self.inf_du = norm_inf(state.r), norm_inf(state.dual)
        self._scale = dual_scale(state)
        self.residual = max(self.inf_pr, self.inf_du / self._scale)

    def record(self, move: Move, phase: str = "barrier") -> None:
        self.run.record(phase, self.state, self.inf_pr, self.inf_du, self.merit.mu, move)

    def error(self) -> float:
        """Return the scaled KKT error of the problem itself."""
        return max(self.residual, largest(self.state.z * self.state.gap) / self._scale)

    def is_feasible(self) -> bool:
        return self.inf_pr <= T.feas

    def least_mu(self) -> float:
        model, options = self.run.model, self.run.options
        tol = min(options.tol, options.compl_inf_tol)
        return 0.1 * tol * abs(model.objective_scale / model.objective_factor)

    def subproblem_solved(self) -> bool:
        mu = self.merit.mu
        return (
            self.residual <= T.keps * mu
            and centring_error(self.state, mu) <= T.keps * mu * self._scale
        )

    def lower_mu(self) -> bool:
        least, before = self.least_mu(), self.merit.mu
        while self.merit.mu > least and self.subproblem_solved():
            self.merit.mu = max(least, lowered(self.merit.mu))
            self._best, self._since_best = math.inf, 0
            if T.clear:
                self._recent.clear()
        if T.funnel and self.merit.mu < before:
            r = math.sqrt(dot(self.state.r, self.state.r))
            self.merit.p._radius_squared = min(
                self.merit.p._radius_squared, (T.funnel * max(r, self.merit.mu**T.fpow)) ** 2
            )
            self.state.parts = None
        return self.merit.mu < before

    def advance(self) -> bool:
        """Take one step; return False if the phase is stuck."""
        state, newton, merit = self.state, self.newton, self.merit
        options = self.run.options
        solved = self.lower_mu()
        newton.linearize(state)
        step = newton.step(merit.mu, state.r, self._kappa)
        if (
            T.pc
            and step is not None
            and min(step.longest, step.dual_length) < T.cgain
            and not step.shift
        ):
            step = self._recentred(step)
        if step is None:
            return False
        infeasible = self.inf_pr > T.feas2
        if infeasible and norm_inf(step.dlam) > T.dlam * (100 + norm_inf(state.lam)):
            return False
        slope = self._choose_weights(step)
        if (
            solved and options.second_order and self.residual < T.escres
        ) or options.line_search == "curvilinear":
            if self._escape(step, slope):
                return True
        found = self._search(step, slope)
        if T.dbar:
            newton.adapt_damping(step, slope, found.length if found else 0.0)
        if found is None:
            return False
        held_back = self._kappa * norm_inf(step.dlam) > T.kshare * self.inf_pr > T.kfloor
        self._held_back = self._held_back + 1 if held_back else 0
        if self._held_back >= T.kcount:
            self._kappa, self._held_back = max(T.kmin, self._kappa / T.kdiv), 0
        self._accept("barrier", step, found)
        f, moved = self.state.point.f, self.state.point.f - state.point.f
        self._tiny = (
            self._tiny + 1 if abs(moved) <= 1e-12 * max(1.0, abs(f)) and self._since_best > 1 else 0
        )
        if self._tiny > T.idle:
            return False
        self._short_steps = self._short_steps + 1 if found.length < T.short else 0
        if self.residual < 0.9 * self._best:
            self._best, self._since_best = self.residual, 0
        self._since_best += 1
        return not (
            self.inf_pr > T.feas
            and (self._short_steps >= T.nshort or self._since_best > T.patience)
        )

    def _recentred(self, plain: Step) -> Step:
        newton, mu = self.newton, self.merit.mu
        step = newton.resolve(mu, self.state.r, mu - newton.predict(plain)[1])
        if (
            step is not None
            and step.longest * step.dual_length > plain.longest * plain.dual_length
            and self._descends(step)
        ):
            return step
        newton.targets = None
        return plain

    def _descends(self, step: Step) -> bool:
        lagrangian, penalty = self.merit.first_order_slopes(self.state, step)
        return lagrangian + 10 * max(1.0, self.merit.penalty_weight) * penalty < 0 or (
            penalty < 0 and self.inf_pr > 1e-4
        )

    def leave_saddle(self) -> bool:
        """At a KKT point, step along negative curvature if there is any."""
        self.newton.damping = 0.0
        self.newton.linearize(self.state)
        step = self.newton.step(self.merit.mu, self.state.r, self._kappa)
        return step is not None and self._escape(step, self._choose_weights(step))

    def _escape(self, step: Step, slope: float) -> bool:
        if not step.shift and self.newton.system.knows_inertia:
            return False
        weight, self.merit.eta_weight = self.merit.eta_weight, 0.0
        found = escape(self.newton, self.state, step, self.merit.value, slope)
        self.merit.eta_weight = weight
        if found is not None:
            self._recent.clear()
            self._best, self._since_best = math.inf, 0
            self._accept("second order", step, found)
        return found is not None

    def _accept(self, phase: str, step: Step, found: Accepted[State]) -> None:
        self.state, self.shifted = (
            with_safe_duals(found.state, self.merit.mu),
            step.shift > T.fshift,
        )
        self._measure()
        self.record(step.move(found.length, found.trials), phase)

    def _search(self, step: Step, slope: float) -> Accepted[State] | None:
        state, newton, merit = self.state, self.newton, self.merit
        self._recent.append(state)
        path = partial(newton.along, step)
        found = backtrack(
            path,
            merit.value,
            max(map(merit.value, self._recent)),
            lambda length: -length * slope,
            step.longest,
            partial(newton.corrected, merit.mu, step) if state.r.size and T.soc else None,
            most_trials=T.early,
        )
        if found is not None:
            return found
        # The exact slope of η costs a Hessian, so it waits until the step is in doubt.
        if merit.eta_weight and (rise := merit.eta_slope(state, step, newton.system)) > 0:
            merit.eta_weight = min(merit.eta_weight, -T.rho * slope / rise)
        found = backtrack(
            path,
            merit.value,
            max(map(merit.value, self._recent)),
            lambda length: -length * slope,
            step.longest * 0.5**T.early,
        )
        return found and found._replace(trials=found.trials + T.early)

    def _choose_weights(self, step: Step) -> float:
        """Set ε and ρ so that the step descends on L_G; return the slope."""
        state, merit = self.state, self.merit
        lagrangian, penalty = merit.first_order_slopes(state, step)
        curvature = max(0.0, -dot(step.gradient, step.dw) - dot(step.dlam, step.row_change))
        merit.penalty_weight = max(merit.penalty_weight, self._least_penalty)
        if penalty < 0:
            needed = 2 * max(0.0, lagrangian + 0.5 * curvature) / -penalty
            if merit.penalty_weight < 0.5 * needed:
                merit.penalty_weight = needed
            elif merit.penalty_weight > 4 * needed:
                merit.penalty_weight = math.sqrt(merit.penalty_weight * max(needed, T.pmin))
        slope = min(0.0, lagrangian + merit.penalty_weight * penalty)
        change = merit.projected_change(state, step)
        eta = max(merit.terms(state).eta, dot(change, change))
        merit.eta_weight = min(1.0, T.rho * -slope / (2 * eta)) if eta else 0.0
        return slope
