"""What the solver classes of Pyomo's two interfaces share.

They are imported with `pyomo.environ`, so NumPy, SciPy and CasADi must wait for the first solve.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

from pyomo.common import dependencies

from _meritlag_stored import Stored, blank

if TYPE_CHECKING:
    from meritlag import Result, Solver
    from pyomo_meritsolver.interfaces.session import Session

NAME = "meritlag"
DOC = "meritlag: a sparse NLP solver built on smooth exact merit functions"


class SolverMixin(Stored):
    def version(self) -> tuple[int, ...]:
        """Return meritlag's version as four integers."""
        import_scipy_alone()
        from meritlag import __version__

        return (*(int(part) for part in __version__.split(".")[:3]), 0)

    def result(self) -> Result:
        """Return the `meritlag.Result` of the latest solve, in the model's units and sense."""
        latest = self._session.latest
        if latest is None:
            raise RuntimeError("There is no result yet: call solve() first.")
        if latest.result is None:
            raise RuntimeError(f"The latest solve has no result. {latest.message}")
        return latest.result

    def _core_solver(self) -> Solver | None:
        """Return the solver behind the latest result, for `meritlag.plots`."""
        latest = self._session.latest
        return None if latest is None or latest.result is None else latest.run.translation.solver

    def __copy__(self) -> Any:
        twin = blank(type(self))
        vars(twin).update(vars(self))
        return twin

    def _attributes(self) -> dict[str, Any]:
        """Return all but the session: a copy of a solver must not drag the model along."""
        return {name: value for name, value in vars(self).items() if name != "_session"}

    @cached_property
    def _session(self) -> Session:
        import_scipy_alone()
        from pyomo_meritsolver.interfaces.session import Session

        return Session()


def import_scipy_alone() -> None:
    """Keep Pyomo from importing scipy.stats with SciPy, which takes longer than most solves.

    Pyomo still does so when it first uses SciPy itself.
    """
    hooks = getattr(dependencies.DeferredImportCallbackFinder, "_callbacks", {})
    held = {"scipy": hooks.pop("scipy")} if "scipy" in hooks else {}
    try:
        import scipy  # noqa: F401
    finally:
        hooks.update(held)
