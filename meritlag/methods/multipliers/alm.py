"""The method of multipliers (Bertsekas, §2), and for soft rows Neuenhofen's modified ALM (§3.2)."""

from __future__ import annotations

from meritlag.methods.multipliers.exponential_subproblem import ExponentialSubproblem
from meritlag.methods.multipliers.outer_loop import OuterLoop
from meritlag.methods.multipliers.subproblem import Subproblem
from meritlag.result import Status
from meritlag.run.progress import Run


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


def alm(run: Run) -> Status:
    exponential = run.options.alm_inequalities == "exponential"
    return MultiplierMethod(ExponentialSubproblem(run) if exponential else Subproblem(run)).solve()
