"""Phase 2 of the default method: regain feasibility, or show that there is none nearby."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from meritlag.linalg.arrays import largest
from meritlag.model.interior import SUBPROBLEM_TOLERANCE, Interior, State, longest_step
from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.interior.barrier import BarrierPhase
from meritlag.steps.interior.barrier_search import BarrierSearch
from meritlag.steps.interior.elastic import PRICE, ElasticModel, ElasticSystem
from meritlag.steps.interior_newton import LEAST_FRACTION, InteriorNewton
from meritlag.steps.violation import lower_violation

# The share of the violation on entry at which the barrier phase takes over again: after a failed
# search, and after a crawl.
AIM, FIRM_AIM = 0.9, 0.1
# The elastic problem is solved at this error, relative to the violation, or at the last μ.
SOLVED, LAST_MU = 1e-4, 1e-9
# If that leaves this share of the violation, its squares are minimised, to the firmer aim.
TRAPPED = 0.5
# A lone row that holds to this share stands for a bound, and stays hard.
HOLDS = 1e-12
# How often a failed search may set p and q anew.
MOST_RESETS = 3
MOST_SHORT_STEPS = 40
# The elastic rows may be missed by this multiple of the violation that is to be lowered.
LEEWAY, LEAST_LEEWAY = 10.0, 1e-3
# Larger multipliers come from a nearly singular linearisation, and are dropped.
TRUSTED_MULTIPLIER = 1e3


class Recovery:
    """The barrier phase on the elastic problem. `state` is its point, in the outer problem."""

    def __init__(self, run: Run, outer: BarrierPhase):
        self.run, self._outer, self.state = run, outer, outer.state
        model, state, n = run.model, outer.state, run.model.n
        hard = np.zeros(model.m, dtype=bool)
        hard[model.reduction.lone_rows] = True
        hard &= (state.interior.inequality > 0) & (abs(state.r) <= HOLDS * (1 + abs(state.point.g)))
        self._elastic = elastic = ElasticModel(model, state.point.x, (~hard).nonzero()[0])
        self._interior = interior = Interior(elastic)
        self._shared = (interior.index < n) | (interior.index >= elastic.n)
        """Which of its sides are the outer problem's."""
        interior.limit[self._shared] = state.interior.limit
        system: Any = ElasticSystem(elastic, outer.newton.system)
        self._newton = InteriorNewton(interior, system)

    def solve(self) -> State | Status:
        """Return where the barrier phase can go on, or the reason why it cannot."""
        outer, entry = self._outer, self.state.theta
        outer.search.shun(self.state)
        aim = FIRM_AIM if outer.is_crawling() else AIM
        if outer.cautious or not self._reaches(aim * entry):
            outer.search.restart(outer.mu)
            if self.state.theta > TRAPPED * entry:
                aim = FIRM_AIM * self.state.inf_pr
                end = lower_violation(self.run, outer.newton, self.state, aim)
                outer.newton.forget_shifts()
                if isinstance(end, Status):
                    return end
                self.state = end
        return self._resumed()

    def _reaches(self, aim: float) -> bool:
        run, search, resets = self.run, self._outer.search, 0
        phase = self._phase(max(self._outer.mu, self.state.inf_pr))
        while True:
            run.check_limits()
            mu = phase.mu
            if (move := phase.advance()) is None:
                resets += 1
                if resets > MOST_RESETS or phase.state.inf_pr <= HOLDS * self.state.inf_pr:
                    return False
                phase = self._phase(phase.mu)
                continue
            inner = phase.state
            self.state = state = self._outer_state(inner)
            run.record("recovery", state, state.inf_pr, inner.inf_du, phase.mu, move)
            if state.theta <= aim and search.admits(state):
                return True
            centred = inner.error(phase.mu) <= SUBPROBLEM_TOLERANCE * phase.mu
            if inner.error(0.0) <= SOLVED * min(1.0, state.inf_pr) or run.diverged(state.point):
                return False
            if (centred and phase.mu <= phase.least_mu) or phase.short_steps > MOST_SHORT_STEPS:
                return False
            if phase.mu != mu:
                self._elastic.hold(math.sqrt(phase.mu))
                point = self._elastic.around(state.point, inner.point.x)
                phase.state = State(self._interior, point, inner.w, inner.lam, inner.z)

    def _phase(self, mu: float) -> BarrierPhase:
        """Start at `state`, with the p and q that are best for its x: (33) of the paper."""
        elastic, interior, state, n = self._elastic, self._interior, self.state, self.run.model.n
        elastic.hold(math.sqrt(mu))
        r = state.r[elastic.soft]
        spread = PRICE * abs(r) + np.hypot(mu, PRICE * r)
        large, small = (mu + spread) / (2 * PRICE), (mu + mu * mu / spread) / (2 * PRICE)
        added = np.concatenate((np.where(r > 0, large, small), np.where(r > 0, small, large)))
        z = np.empty(interior.count)
        z[self._shared], z[~self._shared] = np.minimum(state.z, PRICE), mu / added
        point = elastic.around(state.point, np.concatenate((state.point.x, added)))
        w = np.concatenate((state.w[:n], added, state.w[n:]))
        first = State(interior, point, w, 0 * state.lam, z)
        options = self.run.options
        if options.line_search != "nonmonotone":
            options = replace(options, line_search="nonmonotone")
        search = partial(BarrierSearch, largest_theta=max(LEAST_LEEWAY, LEEWAY * state.theta))
        least_mu = min(LAST_MU, 1e-3 * mu)
        return BarrierPhase(self._newton, first, mu, least_mu, options, search=search)

    def _outer_state(self, inner: State) -> State:
        w = np.concatenate((inner.w[: self.run.model.n], inner.w[self._elastic.n :]))
        z = inner.z[self._shared]
        return State(self.state.interior, inner.point.inner, w, inner.lam / PRICE, z)

    def _resumed(self) -> State:
        """Give z the Newton step for the whole way that the recovery has made, and drop λ."""
        before, state = self._outer.state, self.state
        dz = (self._outer.mu - before.z * state.gap) / before.gap
        z = before.z + longest_step(dz / before.z, LEAST_FRACTION) * dz
        return state.with_duals(
            0 * state.lam, np.ones(z.size) if largest(z) > TRUSTED_MULTIPLIER else z
        )
