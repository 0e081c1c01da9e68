"""Derivatives of any expressions at a solution, with some parameters translated as variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.errors import InvalidValueError
from pyomo.core.expr.numvalue import native_types
from scipy.sparse import csr_array

from meritlag.linalg.arrays import Vector
from pyomo_meritsolver.translation.folding import Folder, Untranslatable
from pyomo_meritsolver.translation.lifting import Derivatives
from pyomo_meritsolver.translation.recording import Folded


class _Unfolder(Folder):
    def __init__(self, kept: dict[int, int]):
        super().__init__()
        self._kept = kept

    def _leaf(self, leaf: Any) -> Folded:
        return self._variable(leaf) if id(leaf) in self._kept else super()._leaf(leaf)


class Unfolded:
    """Columns are those of `places`, by id, and then those of `others`: the other free variables.

    `at` holds the values of the first. The others are taken at their values in the model.
    """

    def __init__(self, expressions: Sequence[Any], places: dict[int, int], at: Vector):
        folder = _Unfolder(places)
        constants, bodies = folder.constants, []
        for expression in expressions:
            try:
                folded = folder.fold(expression)
            except Untranslatable as reason:
                raise ValueError(f"An expression {reason}") from None
            if folded in constants.undefined:
                reason_why = constants.undefined[folded]
                raise InvalidValueError(f"An expression cannot be evaluated: {reason_why}.")
            bodies.append(folded)
        tape, leaves = folder.finish(bodies, places)
        self.others = [leaf for leaf in leaves if id(leaf) not in places]
        known = [places[id(leaf)] for leaf in leaves[: len(leaves) - len(self.others)]]
        at = np.concatenate((at, [other.value or 0.0 for other in self.others]))
        columns = np.array([*known, *range(at.size - len(self.others), at.size)], np.intp)
        self._placing = csr_array(
            (np.ones(columns.size), (np.arange(columns.size), columns)), (columns.size, at.size)
        )
        self._derivatives = Derivatives(tape, constants.values, at[columns])
        self.jacobian = self._derivatives.jacobian @ self._placing

    def hessian(self, weights: Vector) -> Any:
        own = self._derivatives.hessian(weights)
        return self._placing.T @ own @ self._placing


def mentioning(expressions: Sequence[Any], leaves: Sequence[Any]) -> list[int]:
    """Return the positions of the expressions that hold any of the leaves."""
    holds = dict.fromkeys(map(id, leaves), True)
    branches: dict[type, bool] = dict.fromkeys(native_types, False)

    def is_branch(node: Any) -> bool:
        branches[type(node)] = hasattr(node, "is_expression_type") and node.is_expression_type()
        return branches[type(node)]

    for root in expressions:
        path, waiting = [], [iter((root,))]
        while waiting:
            for node in waiting[-1]:
                if (known := holds.get(id(node))) is None:
                    kind = type(node)
                    if branches[kind] if kind in branches else is_branch(node):
                        holds[id(node)] = False
                        path.append(id(node))
                        waiting.append(iter(node.args))
                        break
                elif known:
                    holds.update(dict.fromkeys(path, True))
                    waiting.clear()
                    break
            else:
                waiting.pop()
                del path[-1:]
    return [k for k, root in enumerate(expressions) if holds.get(id(root))]
