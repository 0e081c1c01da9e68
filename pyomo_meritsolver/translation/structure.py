"""A model's structure as a problem, kept for as long as only its numbers change."""

from __future__ import annotations

import math
from functools import cached_property
from operator import is_
from typing import Any

import numpy as np
from pyomo.common.errors import InvalidValueError
from pyomo.core.base.constraint import ConstraintData, ScalarConstraint
from pyomo.core.base.var import Var
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.symbol_map import SymbolMap

from meritlag import Solver
from meritlag.linalg.arrays import Vector
from pyomo_meritsolver.translation import refusals
from pyomo_meritsolver.translation.folding import Folder, Untranslatable
from pyomo_meritsolver.translation.names import name_of
from pyomo_meritsolver.translation.problem import ModelProblem
from pyomo_meritsolver.translation.recording import Folded

# These keep body and limits in one immutable expression. Other kinds, such as the kernel's,
# keep them apart and let the limits change in place.
_RELATIONAL = (ConstraintData, ScalarConstraint)
_TWO_SIDED = (EqualityExpression, InequalityExpression)


def _content(constraint: Any) -> Any:
    """Return an object that is replaced whenever the constraint's structure changes."""
    return constraint.expr if type(constraint) in _RELATIONAL else constraint.body


class _Limit:
    """A limit that can change in place, as a source of a constant."""

    def __init__(self, constraint: Any, side: str, absent: float):
        self._constraint, self._side, self._absent = constraint, side, absent

    def __call__(self) -> Any:
        limit = getattr(self._constraint, self._side)
        return self._absent if limit is None else limit

    @property
    def name(self) -> str:
        return f"{self._constraint.name}.{self._side}"


class Labels:
    """The symbols under which a legacy solution refers to the model's components."""

    def __init__(self, translation: Translation):
        self.symbol_map = SymbolMap()
        objective = translation.objective
        self.variables = self._enter("v", translation.variables)
        self.constraints = self._enter("c", translation.limited_rows)
        self.objectives = self._enter("o", [] if objective is None else [objective])

    def _enter(self, prefix: str, components: list[Any]) -> list[str]:
        labels = [f"{prefix}{index}" for index in range(len(components))]
        self.symbol_map.bySymbol.update(zip(labels, components, strict=True))
        self.symbol_map.byObject.update(zip(map(id, components), labels, strict=True))
        return labels


class Translation:
    """The objective and constraints, folded into a tape and handed to a `Solver`."""

    def __init__(self, block: Any, objective: Any, constraints: list[Any]):
        self.objective = objective
        self.constraints = constraints
        self.rows: list[Any] = []
        """The constraints that the solver sees: those with a free variable and a limit."""
        self.constant_rows: list[Any] = []
        self._contents = list(map(_content, constraints))
        self._folder = Folder()
        self.constants = self._folder.constants

        bodies = [self._fold(objective, 0.0 if objective is None else objective)]
        limits: list[int] = []
        constant_slots: list[Folded] = []
        for constraint, content in zip(constraints, self._contents, strict=True):
            if (
                row := self._balance(constraint, content) or self._row(constraint, content)
            ) is None:
                continue
            lower, folded, upper = row
            if folded >= 0:
                self.constant_rows.append(constraint)
                constant_slots += lower, folded, upper
            else:
                self.rows.append(constraint)
                limits += lower, upper
                bodies.append(folded)
        self._limits = np.array(limits, dtype=np.intp).reshape(-1, 2).T
        self.constant_slots = np.array(constant_slots, dtype=np.intp).reshape(-1, 3)
        """Lower limit, body and upper limit of each constant row."""
        self.limited_rows = self.rows + self.constant_rows

        declared = {id(each): k for k, each in enumerate(block.component_data_objects(Var))}
        tape, variables = self._folder.finish(bodies, declared)
        self.variables = variables
        """The free variables in use: the block's own as it declares them, then any others."""
        self.fixed_variables = self._folder.fixed
        # A block may use components that lie outside it.
        outside = [variable for variable in variables if id(variable) not in declared]
        refusals.check_discretised([*outside, *(named for named, _ in self._folder.named)])
        self.externals = {call.external for call in tape.calls}
        self.problem = ModelProblem(tape, self.variables, self.rows)
        self.solver = Solver(self.problem)

    @cached_property
    def labels(self) -> Labels:
        return Labels(self)

    def refresh(self, objective: Any, constraints: list[Any]) -> bool:
        """Take the model's present numbers. False means that it needs a new translation."""
        return (
            objective is self.objective
            and len(constraints) == len(self.constraints)
            and all(map(is_, constraints, self.constraints))
            and all(map(is_, map(_content, constraints), self._contents))
            and self._folder.still_holds()
        )

    def row_limits(self) -> Vector:
        """Return the lower and the upper limits of `rows`, one above the other."""
        return np.array(self.constants.values)[self._limits]

    def _balance(self, constraint: Any, content: Any) -> tuple[Folded, Folded, Folded] | None:
        """Fold a row with variables on both sides, for which Pyomo would build a difference."""
        kind = type(content)
        if kind not in _TWO_SIDED or type(constraint) not in _RELATIONAL:
            return None
        left, right = content.args
        if type(right) in native_types or type(left) in native_types:
            return None
        if not (right.is_potentially_variable() and left.is_potentially_variable()):
            return None
        left, right = self._fold(constraint, left), self._fold(constraint, right)
        if left >= 0 and right >= 0:
            return None
        zero = self.constants.zero
        lower = zero if kind is EqualityExpression else self._fold(constraint, -math.inf)
        return lower, self._folder.difference(left, right), zero

    def _row(self, constraint: Any, content: Any) -> tuple[Folded, Folded, Folded] | None:
        """Fold the lower limit, the body and the upper limit, unless there are no limits."""
        lower, body, upper = self._sides(constraint, content)
        if self.constants.equals(lower, -math.inf) and self.constants.equals(upper, math.inf):
            return None
        return lower, self._fold(constraint, body), upper

    def _sides(self, constraint: Any, content: Any) -> tuple[Any, Any, Any]:
        """Return the slot of the lower limit, the body, and the slot of the upper limit."""
        if type(constraint) in _RELATIONAL:
            lower, body, upper = constraint.to_bounded_expression()
            lower = self._fold(constraint, -math.inf if lower is None else lower)
            upper = self._fold(constraint, math.inf if upper is None else upper)
            if lower < 0 or upper < 0:
                raise ValueError(f"A limit of {name_of(constraint)} holds a free variable.")
            return lower, body, upper
        lower = self._defined(constraint, self.constants.read(_Limit(constraint, "lb", -math.inf)))
        upper = self._defined(constraint, self.constants.read(_Limit(constraint, "ub", math.inf)))
        return lower, content, upper

    def _fold(self, owner: Any, expression: Any) -> Folded:
        try:
            folded = self._folder.fold(expression)
        except Untranslatable as reason:
            raise refusals.Refusal(f"{name_of(owner)} {reason}") from None
        return folded if folded < 0 else self._defined(owner, folded)

    def _defined(self, owner: Any, folded: Folded) -> Folded:
        if folded in self.constants.undefined:
            raise InvalidValueError(
                f"{name_of(owner)} cannot be evaluated: {self.constants.undefined[folded]}. "
                "Check the values of its parameters and fixed variables."
            )
        return folded
