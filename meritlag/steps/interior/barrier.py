"""Newton steps on barrier subproblems, judged by a method's merit function."""

from __future__ import annotations

from collections import deque

import numpy as np

from meritlag.linalg.arrays import norm_inf
from meritlag.linalg.kkt_matrix import DUAL_REGULARIZATION
from meritlag.model.interior import SUBPROBLEM_TOLERANCE, State, Step
from meritlag.model.move import Move
from meritlag.options.fields import Options
from meritlag.steps.barrier_parameter import lowered
from meritlag.steps.interior.barrier_search import TINY, BarrierSearch, has_filter
from meritlag.steps.interior.free_mu import FreeMu
from meritlag.steps.interior.search import SearchType
from meritlag.steps.interior_newton import InteriorNewton
from meritlag.steps.line_search import Accepted

# μ is free while the KKT error beats one of so many earlier ones. Then it is fixed at this share.
REFERENCES, PROGRESS, FIXED_SHARE = 4, 0.9999, 0.8
# A fixed μ that so many steps have not reached rises to this share of the error, if far below it.
LINGERING, ERROR_SHARE = 15, 1e-2
# The limits are widened by this share of their size, and by no more than this share of μ.
ROOM, ROOM_SHARE = 1e-8, 1e-2
# z stays within this factor of μ/gap.
Z_RANGE = 1e10
# After so many cut steps in a row, so many whole ones are taken on trust (the watchdog).
MOST_CUT_STEPS, TRUSTED_STEPS = 10, 3
MOST_TINY_STEPS = 2
# So many steps in a row below this length are a crawl. Fewer are, once the phase is cautious or
# if there is no objective.
SHORT, CRAWL, CAUTIOUS_CRAWL = 0.02, 15, 4
# A stuck phase goes on with up to this μ.
CAREFUL_MU = 1e-3
KAPPA_CUT = 0.1
# Negative curvature is looked for below this error, and again at each such share of it.
FIRST_BEND, NEXT_BEND = 1e-2, 0.1


class BarrierPhase:
    """μ is chosen anew for each step while that makes progress, and else falls in stages."""

    def __init__(
        self,
        newton: InteriorNewton,
        state: State,
        mu: float,
        least_mu: float,
        options: Options,
        adaptive: bool = False,
        search: SearchType = BarrierSearch,
    ):
        self.newton, self.mu, self.least_mu = newton, mu, least_mu
        self.search = search(newton, state, mu, options)
        self.name, self.shift = self.search.name, 0.0
        """Of the latest step."""
        self.cautious = False
        self._always_curved = options.line_search == "curvilinear"
        self._second_order, self._next_bend = options.second_order, FIRST_BEND
        self._free = self._adaptive = adaptive and state.z.size > 0
        # A merit function alone needs Newton's own step, along which it is sure to descend.
        self._free_mu = FreeMu(newton, state, corrects=has_filter(search, options))
        self._references: deque[float] = deque(maxlen=REFERENCES)
        # The first residuals depend on the units of x, so μ waits for a step.
        self._has_stepped, self._steps_with_mu = False, 0
        self.resume(state)

    def resume(self, state: State) -> None:
        self.state = state
        self._cut_steps = self._tiny_steps = self.short_steps = 0
        self._watched: tuple[State, Step] | None = None

    def is_crawling(self) -> bool:
        if self.short_steps < CAUTIOUS_CRAWL:
            return False
        return self.short_steps >= CRAWL or self.cautious or not norm_inf(self.state.point.gradient)

    def take_care(self, raise_mu: bool = False) -> None:
        """Go on with κ > 0, Levenberg's damping and a μ that falls in stages."""
        self.cautious, self._free, self._adaptive = True, False, False
        self.newton.forget_shifts()
        self.newton.least_kappa = DUAL_REGULARIZATION
        if raise_mu and self.state.z.size:
            self.mu = max(self.mu, min(CAREFUL_MU, self.state.error(0.0)))
        self.search.restart(self.mu)
        self.resume(self.state)

    def widen(self) -> None:
        """Give the limits their room, which then shrinks with μ."""
        if self.state.z.size:
            self.state = self.newton.interior.widened(self.state, min(ROOM, ROOM_SHARE * self.mu))

    def advance(self) -> Move | None:
        """Take one step; return None if the phase is stuck."""
        subproblem_solved = self._watched is None and self._update_mu()
        if self._tiny_steps > MOST_TINY_STEPS:
            return None
        state, newton = self.state, self.newton
        newton.linearize(state)
        if (step := self._free_step() if self._free else newton.exact_step(self.mu)) is None:
            return None
        curved = subproblem_solved
        if step.shift > newton.damping and (error := state.error(0.0)) < self._next_bend:
            curved, self._next_bend = True, NEXT_BEND * error
        if (self._always_curved or (curved and self._second_order)) and (
            move := self._escape(step)
        ):
            return move
        if self._cut_steps >= MOST_CUT_STEPS and not (self._free or self.cautious):
            return self._watched_step(step)
        return self._search(step)

    def leave_saddle(self) -> Move | None:
        """At a KKT point, step along negative curvature if there is any."""
        self.newton.damping = 0.0
        self.newton.linearize(self.state)
        step = self.newton.exact_step(self.mu)
        return self._escape(step) if step else None

    def _search(self, step: Step) -> Move | None:
        if (found := self.search.along(self.state, step)) is None:
            return None
        self._cut_steps = self._cut_steps + 1 if found.length < step.longest else 0
        tiny = found.length * step.relative_norm < TINY and step.dual_length == 1
        self._tiny_steps = self._tiny_steps + 1 if tiny else 0
        self.short_steps = self.short_steps + 1 if found.length < SHORT else 0
        # Without rows, no step is cut for their curvature, so a cut is always the Hessian's fault.
        if self.newton.damping or (self._cut_steps and (self.cautious or not self.state.r.size)):
            self.newton.adapt_damping(step, -abs(step.slope), found.length)
        if self.cautious and found.state.dual_error(self.mu) < found.state.inf_pr:
            self._relent(step, found.state)
        return self._accept(self.search.name, step, found)

    def _relent(self, step: Step, state: State) -> None:
        """Lower κ if it is all that keeps the rows from being met."""
        newton = self.newton
        if newton.least_kappa * norm_inf(step.dlam) > 0.5 * state.inf_pr:
            newton.least_kappa *= KAPPA_CUT

    def _watched_step(self, step: Step) -> Move | None:
        """Take whole steps, and go back unless they soon make up for it."""
        if self._watched is None:
            self._watched, self._trust = (self.state, step), TRUSTED_STEPS
        trial, made_up = self.search.whole(step, *self._watched)
        self._trust -= 1
        if trial is not None and (made_up or self._trust >= 0):
            if made_up:
                self.resume(trial)
            return self._accept(self.search.name, step, Accepted(trial, step.longest, 1))
        crawl = self.short_steps  # which a vain try has not ended
        self.resume(self._watched[0])
        self.short_steps = crawl
        self.newton.linearize(self.state)
        again = self.newton.exact_step(self.mu)
        return self._search(again) if again else None

    def _update_mu(self) -> bool:
        """Change μ or its mode, and say whether a subproblem has just been solved."""
        state, mu, solved = self.state, self.mu, False
        if self._free:
            self._free = not self._tiny_steps and self._makes_progress()
            if not self._free:
                mu = min(
                    self._free_mu.largest, max(self.least_mu, FIXED_SHARE * state.mean_product)
                )
        elif self._has_stepped:
            if self._tiny_steps and mu > self.least_mu:
                mu, self._tiny_steps = max(self.least_mu, lowered(mu)), 0
            while mu > self.least_mu and state.error(mu) <= SUBPROBLEM_TOLERANCE * mu:
                mu = max(self.least_mu, lowered(mu))
            solved = mu < self.mu
            self._steps_with_mu = 0 if solved else self._steps_with_mu + 1
            if self._adaptive and self._steps_with_mu >= LINGERING:
                fitting = min(CAREFUL_MU, ERROR_SHARE * state.error(0.0))
                if mu < ERROR_SHARE * fitting:
                    mu, self._steps_with_mu = fitting, 0
            self._free = solved and self._adaptive and self._makes_progress()
        self._has_stepped = True
        if mu != self.mu:
            self.mu = mu
            self.search.restart(mu)
        if ROOM_SHARE * mu < self.newton.interior.room:
            self.widen()
        return solved

    def _makes_progress(self) -> bool:
        references, squares = self._references, self.state.squares
        if len(references) == REFERENCES and not squares <= PROGRESS * max(references):
            return False
        references.append(squares)
        return True

    def _free_step(self) -> Step | None:
        if (found := self._free_mu.step(self.state, self.mu, self.least_mu)) is None:
            return None
        self.mu, step = found
        self.search.restart(self.mu)
        return step

    def _escape(self, step: Step) -> Move | None:
        found = self.search.around(self.state, step)
        return None if found is None else self._accept("second order", step, found)

    def _accept(self, name: str, step: Step, found: Accepted[State]) -> Move:
        state, mu = found.state, self.mu
        if state.most_product > Z_RANGE * mu or state.least_product < mu / Z_RANGE:
            central = mu / state.gap
            state = state.with_duals(
                state.lam, np.clip(state.z, central / Z_RANGE, central * Z_RANGE)
            )
        self.state, self.shift, self.name = state, step.shift, name
        return Move(step.norm, step.shift, found.length, step.dual_length, found.trials)
