"""Pyomo's external functions, Python and compiled alike.

In a CasADi graph a call stands as its second-order Taylor polynomial, whose centre and
coefficients are inputs. They are set at the point before the graph is evaluated there, so its
value and two derivatives are exact, and no Python code runs inside CasADi.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import casadi as ca
from pyomo.core.base.external import PythonCallbackFunction

from meritlag.linalg.arrays import Vector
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


class Expansion:
    """One call in a graph. `symbols` are the centre, value, gradient and Hessian, in that order."""

    def __init__(self, external: External, operands: Sequence[Any], varying: Sequence[bool]):
        self._external = external
        gaps = [i for i, given in enumerate(external.arguments) if given is ...]
        self._moving = {gap: k for k, gap in enumerate(gaps) if varying[k]}
        self._pairs = list(combinations_with_replacement(self._moving, 2))
        self._fixed = [i not in self._moving for i in range(len(external.arguments))]
        self.operands = ca.vertcat(*operands)
        self.symbols = ca.SX.sym("taylor", len(gaps) + 1 + len(self._moving) + len(self._pairs))

    def polynomial(self, *operands: Any) -> Any:
        symbols = iter(ca.vertsplit(self.symbols))
        centre = [next(symbols) for _ in operands]
        step = {i: operands[k] - centre[k] for i, k in self._moving.items()}
        value = next(symbols)
        for i in self._moving:
            value = value + next(symbols) * step[i]
        for i, j in self._pairs:
            value = value + next(symbols) * step[i] * step[j] * (0.5 if i == j else 1.0)
        return value

    def fit(self, operands: Vector, order: int, coefficients: Vector) -> None:
        """Write the values of `symbols` for a call at `operands`."""
        centre = operands.tolist()
        arguments = self._external.filled(centre)
        value, gradient, hessian = self._external.function.evaluate_fgh(
            arguments, self._fixed, order
        )
        coefficients[:] = [
            *centre,
            value,
            *(gradient[i] for i in self._moving),
            *(hessian[i + j * (j + 1) // 2] if order == 2 else 0.0 for i, j in self._pairs),
        ]
