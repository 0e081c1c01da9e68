"""Sensitivities of one solve. The KKT system is factored once, for any number of requests."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from meritlag import Result
from meritlag.linalg.arrays import Vector
from meritlag.sensitivity.point import NoSensitivity, linearised
from meritlag.sensitivity.system import ActiveSystem
from pyomo_meritsolver.sensitivity.components import check_parameters, check_same_model, expanded
from pyomo_meritsolver.sensitivity.perturbation import Perturbation
from pyomo_meritsolver.translation.names import name_of, names_of
from pyomo_meritsolver.translation.structure import Translation
from pyomo_meritsolver.translation.unfolded import Unfolded

# Right sides that are dense at one time.
COLUMNS_AT_ONCE = 16


class Analysis:
    """`result`, the lower and upper `limits` and `omega` are in the model's units.

    The solve minimised `sense` times the objective. The model must be as it was then.
    """

    def __init__(
        self,
        block: Any,
        translation: Translation,
        result: Result,
        limits: Vector,
        sense: float,
        omega: Vector,
    ):
        self._block, self._translation, self._result = block, translation, result
        self._limits, self._sense, self._omega = limits, sense, omega
        self._n, self._size = result.x.size, result.x.size + result.g.size

    def sensitivity(self, of: Any, wrt: Any) -> Any:
        quantities, asked = expanded("of", of), expanded("wrt", wrt)
        check_parameters(asked)
        parameters = list({id(each): each for each in asked}.values())
        in_use = set(map(id, self._translation.constants._sources.values()))
        check_same_model((each for each in parameters if id(each) not in in_use), self._block)
        with np.errstate(all="ignore"):
            moved = Perturbation(self._translation, self._system, self._sense, parameters)
            for column in moved.right.indices[~np.isfinite(moved.right.data)]:
                raise NoSensitivity(
                    f"The model's derivative in {name_of(parameters[column])} is not finite at "
                    "the solution."
                )
            in_solution, direct = self._partials(quantities, moved)
            self._check_unique(quantities, in_solution)
            for column in np.flatnonzero(self._system.sliding(moved.right.T)):
                raise NoSensitivity(
                    f"{self._system.not_unique()} Any change of {name_of(parameters[column])} "
                    "makes it jump. Fix a variable, or add what determines it."
                )
            slopes = self._through(in_solution, moved.right)
            slopes += (direct + in_solution @ moved.bounds).toarray()
        for row in np.flatnonzero(~np.isfinite(slopes).all(axis=1)):
            raise NoSensitivity(f"{name_of(quantities[row])} has no finite slope at the solution.")
        return slopes[:, [moved.places[id(each)] - self._n for each in asked]]

    def inverse_reduced_hessian(self, variables: Any) -> Any:
        chosen = expanded("variables", variables)
        places = {id(each): k for k, each in enumerate(self._translation.variables)}
        for each in chosen:
            if id(each) not in places:
                raise ValueError(f"{name_of(each)} was not a free variable of the latest solve.")
        picks = _picks([places[id(each)] for each in chosen], self._size)
        with np.errstate(all="ignore"):
            self._check_unique(chosen, picks)
            inverse = self._through(picks, picks.T)
        return (inverse + inverse.T) / 2

    @cached_property
    def _system(self) -> ActiveSystem:
        translation, result = self._translation, self._result
        problem = translation.problem
        for external in translation.externals:
            external.require(hessian=True)
        ones = np.ones(problem.m + 1), np.ones(problem.n)
        problem.set_parameters(problem.parameters(translation.constants.values, *ones))
        self._gradient = np.array(problem.evaluate(result.x)[2])
        system = ActiveSystem(linearised(problem, result, self._limits, self._sense, self._omega))
        if not system.is_minimum:
            raise NoSensitivity(
                "The reduced Hessian is not definite, so the solution is a saddle point or one of "
                "many. Solve from another start, or fix the variables that nothing determines."
            )
        return system

    def _check_unique(self, quantities: list[Any], gradients: Any) -> None:
        if sliding := [quantities[k] for k in np.flatnonzero(self._system.sliding(gradients))]:
            raise NoSensitivity(
                f"{self._system.not_unique()} Fix a variable, add what determines it, or do not "
                f"ask for {names_of(sliding)}."
            )

    def _partials(self, quantities: list[Any], moved: Perturbation) -> tuple[Any, Any]:
        """Return the partial derivatives in the solution, and in the parameters."""
        places, end, n = moved.places, moved.at.size, self._n
        objective = self._translation.objective
        lines = [places.get(id(each), -1) for each in quantities]
        rest = [k for k, line in enumerate(lines) if line < 0]
        check_same_model((quantities[k] for k in rest if _is_leaf(quantities[k])), self._block)
        expressions = []
        for k in rest:
            lines[k] = end
            if quantities[k] is not objective:
                expressions.append(quantities[k])
                lines[k] += len(expressions)
        own = np.concatenate((self._gradient, moved.objective.toarray().ravel()))
        others = Unfolded(expressions, places, moved.at)
        check_same_model(others.others, self._block)
        table = vstack(
            (_picks(range(end), end), csr_array(own[None]), others.jacobian[:, :end]), format="csr"
        )[lines]
        in_solution = table[:, :n]
        in_solution.resize((len(lines), self._size))
        return in_solution, table[:, n:]

    def _through(self, left: Any, right: Any) -> Any:
        """Return left · inverse · right, solving for whichever side has fewer vectors."""
        if left.shape[0] < right.shape[1]:
            return self._through(right.T, left.T).T
        product, right = np.zeros((left.shape[0], right.shape[1])), right.tocsc()
        for span in _spans(right.shape[1]):
            product[:, span] = left @ self._system.solve(right[:, span].toarray())
        return product


def _is_leaf(quantity: Any) -> bool:
    return not quantity.is_expression_type() and hasattr(quantity, "ctype")


def _picks(columns: Any, size: int) -> Any:
    count = len(columns)
    return csr_array((np.ones(count), np.array(columns, int), np.arange(count + 1)), (count, size))


def _spans(count: int) -> Iterator[slice]:
    return (slice(k, k + COLUMNS_AT_ONCE) for k in range(0, count, COLUMNS_AT_ONCE))
