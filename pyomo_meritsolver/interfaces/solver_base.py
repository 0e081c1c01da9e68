"""What the solver classes of Pyomo's two interfaces share.

They are imported with `pyomo.environ`, so NumPy and SciPy must wait for the first solve.
"""

from __future__ import annotations

import os
import shutil
import sys
import sysconfig
import threading
from typing import TYPE_CHECKING, Any

from pyomo.common import dependencies
from pyomo.common.gc_manager import PauseGC

from _meritlag_stored import Stored, blank

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from meritlag import Result, Solver
    from pyomo_meritsolver.interfaces.session import Outcome, Session

NAME = "meritlag"
DOC = "meritlag: a sparse NLP solver built on smooth exact merit functions"

_LINEAR_SOLVERS = "ma27 ma57 ma77 ma86 ma97 mumps pardiso pardisomkl spral wsmp"
_FIRST_USE = threading.RLock()


class SolverMixin(Stored):
    def version(self) -> tuple[int, ...]:
        """Return meritlag's version as four integers."""
        import_scipy_alone()
        from meritlag import __version__

        return (*(int(part) for part in __version__.split(".")[:3]), 0)

    def executable(self) -> str:
        """Return the path of the `meritlag` command, or else of Python. `solve` runs neither."""
        return command() or sys.executable

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Say whether Ipopt knows this value of `linear_solver`. meritlag takes them all."""
        return str(linear_solver).lower() in _LINEAR_SOLVERS.split()

    def result(self) -> Result:
        """Return the `meritlag.Result` of the latest solve, in the model's units and sense."""
        latest = self._latest_outcome()
        if latest.result is None:
            raise RuntimeError(f"The latest solve has no result. {latest.message}")
        return latest.result

    def sensitivity(self, of: Any, wrt: Any) -> NDArray[Any]:
        """Return the derivatives of the latest solution, in the model's units and sense.

        There is a row for each variable, expression or objective in `of`, and a column for each
        mutable parameter or fixed variable in `wrt`. Indexed components expand. If the
        derivatives do not exist, a `RuntimeError` says why.
        """
        with self._session.lock, PauseGC():
            return self._latest_outcome().analysis().sensitivity(of, wrt)

    def inverse_reduced_hessian(self, variables: Any) -> NDArray[Any]:
        """Return the inverse of the Lagrangian's Hessian on the active set, for these variables.

        It is their covariance if the solve minimised a negative log-likelihood, or maximised a
        log-likelihood.
        """
        with self._session.lock, PauseGC():
            return self._latest_outcome().analysis().inverse_reduced_hessian(variables)

    def _latest_outcome(self) -> Outcome:
        if (latest := self._session.latest) is None:
            raise RuntimeError("There is no result yet: call solve() first.")
        return latest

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

    @property
    def _session(self) -> Session:
        if "_session" not in vars(self):
            with _FIRST_USE:
                import_scipy_alone()
                from pyomo_meritsolver.interfaces.session import Session

                vars(self).setdefault("_session", Session())
        return vars(self)["_session"]


def command() -> str | None:
    """Return the path of the `meritlag` command that was installed with this Python, if any."""
    schemes = sysconfig.get_default_scheme(), sysconfig.get_preferred_scheme("user")
    folders = [sysconfig.get_path("scripts", scheme) for scheme in schemes]
    return shutil.which(NAME, path=os.pathsep.join(folders))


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
