"""`Opti` with meritlag as a choice of solver.

`Opti.solve` looks for a compiled plugin, so every method that needs the solver is replaced. With
any other solver each one falls through to CasADi's own.
"""

from __future__ import annotations

import functools
import itertools
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.opti.model import build_solver, embed, solver_inputs
from casadi_bridge.opti.source_lines import frames_up_to_the_user
from casadi_bridge.settings import SOLVER_NAME, options_for
from casadi_bridge.solver.function import SolverFunction, solver_names
from casadi_bridge.solver.stats import SolveRecord
from meritlag import Iterate, Result, Solver
from meritlag.run.log import write_text

# As they were before any `install`.
_NATIVE: dict[str, Any] = {**vars(ca.OptiAdvanced), **vars(ca.Opti)}


@dataclass
class _Choice:
    """meritlag as the solver of one Opti."""

    opts: dict[str, Any]
    solver: SolverFunction | None = None
    record: SolveRecord | None = None


def _if_chosen(method: Callable[..., Any]) -> Any:
    native = _NATIVE[method.__name__]

    @functools.wraps(method)
    def dispatch(self: Any, *args: Any) -> Any:
        return (method if self._meritlag else native)(self, *args)

    return dispatch


class OptiMethods:
    """The replacements. `Opti` inherits them, and `install` copies them into `casadi.Opti`."""

    _meritlag: Any = None
    _iterate_hook: Any = None

    def solver(
        self: Any,
        solver: str,
        plugin_options: Mapping[str, Any] | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Choose the solver, with options as for `nlpsol` and then its own or Ipopt's."""
        if solver not in solver_names:
            _NATIVE["solver"](self, solver, plugin_options or {}, solver_options or {})
            if self._meritlag and self._iterate_hook:
                _NATIVE["callback_class"](self, self._iterate_hook)
            self._meritlag = None
            return
        opts = options_for(solver, plugin_options or {})
        if solver_options:
            opts[solver] = {**opts.get(solver, {}), **solver_options}
        if not (self._meritlag and _same(self._meritlag.opts, opts)):
            _NATIVE["solver"](self, SOLVER_NAME)
            _NATIVE["callback_class"](self)  # without a native solver it would crash CasADi
            self._meritlag = _Choice(opts)

    def variable(self: Any, *args: Any) -> ca.MX:
        """Create a decision variable, as CasADi does."""
        symbol = self._variable(*args)
        # CasADi notes only the direct caller, which may be a library's wrapper.
        self.update_user_dict(symbol, {"stacktrace": frames_up_to_the_user(sys._getframe(1))})
        return symbol

    def callback_class(self: Any, *hook: Any) -> None:
        self._iterate_hook = hook[0] if hook else None
        if not self._meritlag:
            _NATIVE["callback_class"](self, *hook)

    @_if_chosen
    def solve(self: Any) -> OptiSol:
        """Solve, and raise RuntimeError unless that succeeds."""
        return _solve(self, accept_limit=False)

    @_if_chosen
    def solve_limited(self: Any) -> OptiSol:
        """Solve, and take a stop at an iteration or time limit for a solution too."""
        return _solve(self, accept_limit=True)

    @_if_chosen
    def stats(self: Any) -> dict[str, Any]:
        """Describe the latest solve."""
        choice = self._meritlag
        so_far = choice.solver and not choice.record and choice.solver._runner.stats_so_far()
        return so_far or _record(self).stats(choice.solver._runner.settings)

    @_if_chosen
    def return_status(self: Any) -> str:
        """Return how the latest solve ended, or "unknown"."""
        try:
            return _record(self).result.status.value
        except RuntimeError:
            return "unknown"

    def result(self: Any) -> Result:
        """Return the latest solve as a `meritlag.Result`, in the scaled variables and rows."""
        return _record(self).result

    @property
    def casadi_solver(self: Any) -> ca.Function:
        if not self._meritlag:
            return _NATIVE["_casadi_solver"](ca.OptiAdvanced(self))
        return self._meritlag.solver or ca.Function()

    def show_infeasibilities(self: Any, tol: float = 0.0, opts: Any = None) -> None:
        """Print each row that is violated by at least tol, and where it was written."""
        advanced = ca.OptiAdvanced(self)
        if not self._meritlag:
            return _NATIVE["show_infeasibilities"](advanced, tol, opts or {})
        advanced.assert_solved()
        lower, g, upper = (
            np.ravel(advanced.value(ca.densify(v))) for v in (self.lbg, self.g, self.ubg)
        )
        with np.errstate(invalid="ignore"):
            violation = np.maximum(lower - g, g - upper)
        print(f"Violated constraints (tol {tol:g}), in order of declaration:")
        for i in np.flatnonzero(~(violation < tol)).tolist():
            print(f"------- i = {i}/{g.size} ------ ")
            print(f"{lower[i]:g} <= {g[i]:g} <= {upper[i]:g} (viol {violation[i]:g})")
            write_text(sys.stdout, advanced.g_describe(i, opts or {}) + "\n")

    @_if_chosen
    def to_function(self: Any, name: str, *signature: Any) -> ca.Function:
        """Return a Function from guesses, parameters and `lam_g` to results at the solution."""
        if isinstance(signature[0], Mapping):
            named, names_in, names_out = signature[:3]
            lists = ([named[key] for key in names] for names in (names_in, names_out))
            signature = (*lists, *signature[1:])
        arguments, results = ([ca.MX(v) for v in values] for values in signature[:2])
        baked = ca.OptiAdvanced(self).baked_copy()
        outputs = embed(baked, build_solver(baked, self._meritlag.opts), arguments, results)
        return ca.Function(name, arguments, outputs, *signature[2:])

    def copy(self: Any) -> Any:
        """Return an independent Opti with the same solver, and without the callback."""
        return _adopt(_NATIVE["copy"](self), Opti, self)

    def _core_solver(self: Any) -> Solver | None:
        choice = self._meritlag
        if not (choice and choice.record):
            return None
        if choice.solver._runner.latest is not choice.record:
            raise RuntimeError(
                "This Opti's solver has solved again since; use the latest solution."
            )
        return choice.solver._core_solver()

    def _debug(self: Any) -> Any:
        return _adopt(_NATIVE["_debug"](self), OptiAdvanced, self)

    def _advanced(self: Any) -> Any:
        return _adopt(_NATIVE["_advanced"](self), OptiAdvanced, self)

    def __copy__(self: Any) -> Any:
        """CasADi's copies of this kind share the model, so they share the choice too."""
        twin = type(self)(self)
        twin._meritlag, twin._iterate_hook = self._meritlag, self._iterate_hook
        return twin

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self.__copy__()

    def __str__(self: Any) -> str:
        status = self.return_status() if self._meritlag else "unknown"
        return self.str().replace("was called: unknown", f"was called: {status}")


class Opti(OptiMethods, ca.Opti):
    """A `casadi.Opti` on which `solver("meritlag")` works."""


class OptiAdvanced(OptiMethods, ca.OptiAdvanced):
    """What `opti.debug` and `opti.advanced` return."""


class OptiSol(ca.OptiSol):
    """A solution, which later solves leave alone. CasADi's own cannot be made from Python."""

    def __init__(self, opti: Any):
        self._solved = OptiMethods.copy(opti)

    def _opti(self) -> Opti:
        return self._solved

    def value(self, *args: Any) -> Any:
        return self._solved.value(*args)

    def value_variables(self) -> list[ca.MX]:
        return self._solved.value_variables()

    def value_parameters(self) -> list[ca.MX]:
        return self._solved.value_parameters()

    def stats(self) -> dict[str, Any]:
        return self._solved.stats()

    def result(self) -> Result:
        return self._solved.result()

    def _core_solver(self) -> Solver | None:
        return self._solved._core_solver()

    def __repr__(self) -> str:
        return f"OptiSol({self})"

    def __str__(self) -> str:
        return str(self._solved)

    def __copy__(self) -> OptiSol:
        return OptiSol(self._solved)

    def __deepcopy__(self, memo: Any = None) -> OptiSol:
        return OptiSol(self._solved)


def _solve(opti: Any, accept_limit: bool) -> OptiSol:
    choice, shared = opti._meritlag, ca.OptiAdvanced(opti)
    if shared.problem_dirty():
        shared.bake()
    if shared.solver_dirty() or choice.solver is None:
        choice.solver = build_solver(shared.baked_copy(), choice.opts)
        shared.mark_solver_dirty(False)
    inputs, runner, count = solver_inputs(shared), choice.solver._runner, itertools.count()

    def load(point: Iterate) -> None:
        values: Any = {"x": point.x, "lam_g": point.lam_g}
        shared.res(values)

    def watch(point: Iterate) -> None:
        load(point)
        opti._iterate_hook.call(next(count))

    choice.record = runner.latest = None
    try:
        runner.solve(inputs, watcher=watch if opti._iterate_hook else None)
    finally:  # with error_on_fail too, the last point is there to be looked at
        choice.record = runner.latest
        if choice.record:
            load(choice.record.result)
    result = choice.record.result
    if not (result.success or (accept_limit and result.status.at_limit)):
        raise RuntimeError(
            "Solver failed. You may use opti.debug.value to investigate the latest values of "
            f"variables. return_status is '{result.status.value}'\n{result.diagnosis}".rstrip()
        )
    return OptiSol(opti)


def _record(opti: Any) -> SolveRecord:
    ca.OptiAdvanced(opti).assert_solved()
    if not (opti._meritlag and opti._meritlag.record):
        raise RuntimeError("No stats available: meritlag has not finished a solve of this Opti.")
    return opti._meritlag.record


def _adopt(duplicate: Any, kind: type, original: Any) -> Any:
    """Give a copy that CasADi made the methods and the choice of its original."""
    duplicate.__class__ = kind
    duplicate._meritlag = original._meritlag and replace(original._meritlag)
    return duplicate


def _same(old: dict[str, Any], new: dict[str, Any]) -> bool:
    try:
        return old == new
    except Exception:  # arrays and matrices have no single truth value
        return False
