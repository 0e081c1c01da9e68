"""How μ falls, and how far."""

from __future__ import annotations

from meritlag.run.progress import Run


def lowered(mu: float) -> float:
    """Return the next μ: linear at first, then superlinear."""
    return min(0.2 * mu, mu**1.5)


def final_mu(run: Run) -> float:
    """Return the μ at which complementarity is well within the tolerance, in either units."""
    unit = min(1.0, run.model.force_scale, run.model.objective_size)
    return 0.1 * min(run.options.tol, run.options.compl_inf_tol) * unit
