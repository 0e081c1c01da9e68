"""Which form of Fletcher's method the options ask for."""

from __future__ import annotations

from meritlag.kkt import newton_system
from meritlag.methods.fletcher.matrix_free import matrix_free
from meritlag.methods.fletcher.search import FletcherSearch
from meritlag.methods.fletcher.trust_region import FletcherSolve
from meritlag.result import Status
from meritlag.run.progress import Run
from meritlag.steps.attempts import solve_in_phases
from meritlag.steps.restoration import with_restoration


def fletcher(run: Run) -> Status:
    options = run.options
    if options.is_matrix_free:
        return matrix_free(run)
    if options.fletcher_sigma or options.fletcher_explicit_linear:
        system = newton_system(run.model, options)
        return with_restoration(
            run, system, lambda x, warm: FletcherSolve(run, system, x, warm).solve()
        )
    return solve_in_phases(run, FletcherSearch)
