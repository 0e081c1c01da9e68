"""How μ falls, and how far."""

from __future__ import annotations

from meritlag.run.progress import Run

# While only complementarity fails the test for success, the last μ falls by this factor.
MU_CUT, SMALLEST_MU = 1e-2, 1e-25


def lowered(mu: float) -> float:
    """Return the next μ: linear at first, then superlinear."""
    return min(0.2 * mu, mu**1.5)


def final_mu(run: Run) -> float:
    """Return the μ at which complementarity is well within the tolerance, in either units."""
    unit = min(1.0, run.model.force_scale, run.model.objective_size)
    return 0.1 * min(run.options.tol, run.options.compl_inf_tol) * unit


def last_mu(run: Run) -> float:
    """Return the μ at which a barrier phase ends: the user's target, if there is one."""
    return run.mu_target * run.model.force_scale or final_mu(run)


def further_down(mu: float) -> float:
    """Return the next last μ, for when this one was not small enough."""
    return max(SMALLEST_MU, MU_CUT * mu)
