"""The quadratic penalty method, with Newton steps from the well-conditioned augmented system."""

from __future__ import annotations

import numpy as np

from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.methods.multipliers.outer_loop import OuterLoop
from meritlag.methods.multipliers.subproblem import Subproblem
from meritlag.result import Status
from meritlag.run.progress import Run


class PenaltySubproblem(Subproblem):
    """Minimise f + ‖r‖²/(2κ), where a soft row's κ stops at its ω (Neuenhofen, §2.1)."""

    def merit(self) -> AugmentedLagrangian:
        kappa = np.maximum(self.kappa, self.omega)
        return AugmentedLagrangian(self.mu, kappa, np.zeros(kappa.size))


class PenaltyMethod(OuterLoop):
    def tighten(self, progress: bool) -> None:
        if not self.is_feasible_enough(slack=1.0):
            self.cut_kappa()


def penalty(run: Run) -> Status:
    return PenaltyMethod(PenaltySubproblem(run)).solve()
