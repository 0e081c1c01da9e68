"""Pyomo's external functions, Python and compiled alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pyomo.core.base.external import PythonCallbackFunction

from pyomo_meritsolver.translation.names import name_of


class External(NamedTuple):
    """An operation that calls `function`. Its operands fill the gaps (`...`) in `arguments`."""

    function: Any
    arguments: tuple[Any, ...]

    def __str__(self) -> str:
        return name_of(self.function)

    def filled(self, operands: Sequence[float]) -> list[Any]:
        remaining = iter(operands)
        arguments = [next(remaining) if given is ... else given for given in self.arguments]
        if isinstance(self.function, PythonCallbackFunction):
            arguments[-1] = self.function._fcn_id  # A hidden argument, which unpickling renews.
        return arguments

    def on_numbers(self, *operands: float) -> Any:
        return self.function.evaluate(self.filled(operands))

    def require(self, hessian: bool) -> None:
        """Raise unless the function can give the derivatives that a solve will ask for."""
        function = self.function
        if not isinstance(function, PythonCallbackFunction):
            if function._so is None:
                function.load_library()
        elif function._fgh is None and function._grad is None:
            raise RuntimeError(f"External function {self} has no gradient. Pass gradient= or fgh=.")
        elif function._fgh is None and function._hess is None and hessian:
            raise RuntimeError(
                f"External function {self} has no Hessian. Pass hessian= or fgh=, "
                "or solve with the option hessian='lbfgs'."
            )


class Call(NamedTuple):
    """One call in a tape, with the registers of its operands and of its result."""

    external: External
    operands: list[int]
    result: int
