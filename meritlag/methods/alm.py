"""The method of multipliers (Bertsekas, §2), and for soft rows Neuenhofen's modified ALM (§3.2)."""

from __future__ import annotations

from meritlag.methods.exponential_subproblem import ExponentialSubproblem
from meritlag.methods.outer_loop import OuterLoop
from meritlag.methods.subproblem import Subproblem
from meritlag.result import Status
from meritlag.run import Run

# Neuenhofen's θ_λ: κ is cut until first-order updates lower the violation at this rate.
RATE = 0.1


class MultiplierMethod(OuterLoop):
    def tighten(self, progress: bool) -> None:
        subproblem = self.subproblem
        if not progress:
            self.cut_kappa()
            return
        wanted = self.run.options.alm_update == "second" and self.run.model.m
        second = subproblem.newton_multipliers() if wanted else None
        # The subproblem's own λ is the first-order update λ_E + r/κ.
        subproblem.estimate = subproblem.state.lam if second is None else second
        slow = subproblem.violation > RATE * self.last_violation
        if second is None and slow and not self.is_feasible_enough(slack=1.0):
            self.cut_kappa()


def alm(run: Run) -> Status:
    exponential = run.options.alm_inequalities == "exponential"
    return MultiplierMethod(ExponentialSubproblem(run) if exponential else Subproblem(run)).solve()
