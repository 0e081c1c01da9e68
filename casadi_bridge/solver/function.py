"""`nlpsol`, and the Function that it returns."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from _meritlag_stored import Stored
from casadi_bridge.errors import InputError, raise_if_interrupt
from casadi_bridge.graph.signatures import SIGNATURES
from casadi_bridge.settings import SOLVER_NAME, nested, options_for, read_options
from casadi_bridge.solver.arguments import DEFAULTS, INPUT_NAMES, OUTPUT_NAMES
from casadi_bridge.solver.callback import DirectCall, SolveCallback
from casadi_bridge.solver.lifetime import Lease
from casadi_bridge.solver.numeric_solve import Runner
from casadi_bridge.solver.stats import SolveRecord
from meritlag import Result, Solver

native_nlpsol = ca.nlpsol
_native_call = ca.Function.call
_building = threading.RLock()

# Building the Function in CasADi costs as much as this many calls save by going through it.
CALLS_WITHOUT_CASADI = 8

solver_names = {SOLVER_NAME}
"""The names that mean this solver; `install` adds its alias."""


def nlpsol(name: str, solver: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> ca.Function:
    """Return a solver as `casadi.nlpsol` does. Names other than "meritlag" go to CasADi."""
    if solver not in solver_names:
        return native_nlpsol(name, solver, nlp, opts or {})
    return SolverFunction(name, nlp, options_for(solver, opts or {}))


class SolverFunction(Stored, ca.Function):
    """A Function with the inputs, outputs and methods of CasADi's own NLP solvers.

    CasADi's side of it is built when first needed: Opti and a single plain call do without.
    """

    _callback: SolveCallback

    def __init__(self, name: str, nlp: Any, opts: Mapping[str, Any]):
        settings, options = read_options(opts)
        if not (isinstance(name, str) and ca.Function.check_name(name)):
            raise InputError(
                f"Function name is not valid: {name!r}. It must start with a letter, and hold only "
                "letters, numbers and single underscores."
            )
        self._lease, self._plain_calls = Lease(), CALLS_WITHOUT_CASADI
        self._runner = Runner(name, nlp, settings, options)
        source = nlp if isinstance(nlp, str | os.PathLike) else self.oracle()
        self._recipe: dict[str, Any] = {"name": name, "nlp": source, "opts": nested(opts)}

    def __getattr__(self, name: str) -> Any:
        """CasADi's bindings ask for `this` whenever they meet the object."""
        if name not in ("this", "_callback") or "_runner" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        with _building:
            if "this" not in vars(self):
                self._build()
        return vars(self)[name]

    def __call__(self, *args: Any, **inputs: Any) -> Any:
        return super().__call__(*args, **inputs) if args else self._call_by_names(inputs)

    def call(self, *args: Any) -> Any:
        if len(args) == 1 and type(args[0]) is dict:
            return self._call_by_names(args[0])
        return self._call_directly({}, *args)

    def stats(self, mem: int = 0) -> dict[str, Any]:
        """Describe the latest solve, with Ipopt's keys plus "diagnosis" and "second_order"."""
        return self._runner.stats_so_far() or self._latest().stats(self._runner.settings)

    def result(self) -> Result:
        """Return the latest solve as a `meritlag.Result`."""
        return self._latest().result

    def forward(self, count: int) -> ca.Function:
        """Return forward derivatives at the solution that is passed in as `out_x` and so on."""
        derivatives = self._callback.sensitivities.forward(count)
        return self._derivative("fwd", count, derivatives, INPUT_NAMES, OUTPUT_NAMES)

    def reverse(self, count: int) -> ca.Function:
        """Return reverse derivatives at the solution that is passed in as `out_x` and so on."""
        derivatives = self._callback.sensitivities.reverse(count)
        return self._derivative("adj", count, derivatives, OUTPUT_NAMES, INPUT_NAMES)

    # CasADi's own two would copy the Callback out of this Function, which is what keeps it alive.
    def factory(self, *args: Any) -> ca.Function:
        return self.wrap().factory(*args)

    def slice(self, *args: Any) -> ca.Function:
        return self.wrap().slice(*args)

    def oracle(self) -> ca.Function:
        return self._runner.problem.functions.oracle

    def has_function(self, name: str) -> bool:
        return name in self.get_function()

    def get_function(self, name: str | None = None) -> Any:
        """Return one of the problem's functions, or without a name the list of their names."""
        absent = {
            "nlp_grad": self._runner.settings.no_nlp_grad,
            "nlp_hess_l": self._runner.solver.options.hessian != "exact",
        }
        names = [known for known in SIGNATURES if not absent.get(known)]
        if name is None:
            return names
        if name not in names:
            raise InputError(
                f'No function "{name}" in {self.name()}. Available functions: {",".join(names)}.'
            )
        return self._runner.problem.functions.named(name)

    def generate_dependencies(self, fname: str, opts: Mapping[str, Any] | None = None) -> str:
        """Write C code for the problem's functions; compiled, it is a problem for `nlpsol`."""
        generator = ca.CodeGenerator(fname, dict(opts or {}))
        for function in (self.oracle(), *map(self.get_function, self.get_function())):
            generator.add(function)
        return generator.generate()

    def _stored(self) -> dict[str, Any]:
        return self._recipe

    def __copy__(self) -> SolverFunction:
        return SolverFunction(**self._recipe)

    def __deepcopy__(self, memo: Any = None) -> SolverFunction:
        return self.__copy__()

    def _build(self) -> None:
        callback = SolveCallback(self._runner)
        inputs = callback.mx_in()
        outputs = callback.call(inputs)[: len(OUTPUT_NAMES)]
        # A bare Callback has no defaults. Inlining would drop this wrapper, which keeps it alive.
        wrapping: Any = {"default_in": DEFAULTS, "never_inline": True}
        name = self._runner.name
        wrapper = ca.Function(name, inputs, outputs, INPUT_NAMES, OUTPUT_NAMES, wrapping)
        self._lease.keep(wrapper, callback)
        self._callback, self._plain_calls, self.this = callback, 0, wrapper.this

    def _call_by_names(self, inputs: dict[str, Any]) -> Any:
        arguments = self._runner.arguments
        if self._plain_calls > 0 and (plain := arguments.plain(inputs)):
            self._plain_calls -= 1
            lam_p = np.empty(arguments.parameters)
            result = self._runner.solve(plain, lam_p if lam_p.size else None).result
            return arguments.outputs(result, lam_p)
        return self._call_directly(*arguments.split(inputs))

    def _call_directly(self, arrays: dict[int, bytes], *args: Any) -> Any:
        thread = self._callback.thread
        direct = thread.direct = DirectCall(arrays)
        try:
            outputs = _native_call(self, *args)
        except RuntimeError as error:
            raise_if_interrupt(error)
            raise
        finally:
            thread.direct = None
        if direct.error:
            raise direct.error
        return outputs

    def _core_solver(self) -> Solver | None:
        return self._runner.solver if self._runner.latest else None

    def _derivative(
        self, mode: str, count: int, derivatives: Any, seeded: list[str], found: list[str]
    ) -> ca.Function:
        at, (seeds, results) = self._callback.sensitivities, derivatives
        inputs = [*at.inputs, *at.outputs, *seeds]
        names = [
            *INPUT_NAMES,
            *(f"out_{n}" for n in OUTPUT_NAMES),
            *(f"{mode}_{n}" for n in seeded),
        ]
        defaults = [*DEFAULTS, *[0.0] * (len(inputs) - len(INPUT_NAMES))]
        name, result_names = f"{mode}{count}_{self.name()}", [f"{mode}_{n}" for n in found]
        return ca.Function(name, inputs, results, names, result_names, {"default_in": defaults})

    def _latest(self) -> SolveRecord:
        record = self._runner.latest
        if record is None:
            raise RuntimeError(f"No stats available: '{self.name()}' has not finished a solve.")
        return record
