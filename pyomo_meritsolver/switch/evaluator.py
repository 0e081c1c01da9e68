"""Values and derivatives of a model, behind the methods of PyNumero's `AmplInterface`."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError

from meritlag.linalg.arrays import Indices, Vector, scatter
from pyomo_meritsolver.interfaces.model_solve import bounds_of, values_of
from pyomo_meritsolver.interfaces.suffixes import Suffixes
from pyomo_meritsolver.translation.folding import Folder
from pyomo_meritsolver.translation.problem import ModelProblem


class _Entries:
    """A pattern with its repeated entries merged, in the order of rows."""

    def __init__(self, rows: Indices, columns: Indices, width: int):
        keys, self._slots = np.unique(rows * width + columns, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, width)

    def write(self, rows: Indices, columns: Indices) -> None:
        rows[:], columns[:] = self.rows + 1, self.columns + 1  # The library counts from 1.

    def merged(self, values: Vector) -> Vector:
        return scatter(self._slots, values, self.rows.size)


def _checked(values: Any) -> Any:
    if not np.isfinite(values).all():
        raise PyNumeroEvaluationError("Error in AMPL evaluation")  # WaterTAP compares the text.
    return values


class Evaluator:
    """Like the library, it fills the given arrays, and turns a maximum into a minimum."""

    def __init__(self, objective: Any, variables: list[Any], rows: list[Any]):
        self._variables, self._rows, self._block = variables, rows, objective.model()
        place = {id(variable): k for k, variable in enumerate(variables)}
        with PauseGC():
            folder = Folder()
            sides = [row.to_bounded_expression(evaluate_bounds=True) for row in rows]
            bodies = [folder.fold(body) for body in (objective, *(body for _, body, _ in sides))]
            tape, used = folder.finish(bodies, place)
        # Pyomo leaves out a variable whose terms cancel. Those come last, and stay as they are.
        self._columns = np.array([place[id(v)] for v in used if id(v) in place], np.intp)
        self._point = values_of(used)
        self._limits = np.array([(lower, upper) for lower, _, upper in sides], float).reshape(-1, 2)
        problem = self._problem = ModelProblem(tape, used, rows)
        row_scales = np.concatenate(([int(objective.sense)], np.ones(len(rows))))
        problem.set_parameters(
            problem.parameters(folder.constants.values, row_scales, np.ones(len(used)))
        )
        at_rows, at_columns = problem.jacobian_pattern()
        self._in_jacobian = at_columns < self._columns.size
        columns = self._columns[at_columns[self._in_jacobian]]
        self._jacobian = _Entries(at_rows[self._in_jacobian], columns, len(variables))

    def get_n_vars(self) -> int:
        return len(self._variables)

    def get_n_constraints(self) -> int:
        return len(self._rows)

    def get_nnz_jac_g(self) -> int:
        return int(self._jacobian.rows.size)

    def get_nnz_hessian_lag(self) -> int:
        return int(self._hessian[0].rows.size)

    def get_init_x(self, out: Vector) -> None:
        out[:] = values_of(self._variables)

    def get_init_multipliers(self, out: Vector) -> None:
        suffixes = Suffixes(self._block)
        out[:] = suffixes.read("dual", self._rows, 0.0) if suffixes.exports("dual") else 0.0

    def get_x_lower_bounds(self, out: Vector) -> None:
        out[:] = bounds_of(self._variables)[0]

    def get_x_upper_bounds(self, out: Vector) -> None:
        out[:] = bounds_of(self._variables)[1]

    def get_g_lower_bounds(self, out: Vector) -> None:
        out[:] = np.fmax(self._limits[:, 0], -np.inf)  # None has become NaN.

    def get_g_upper_bounds(self, out: Vector) -> None:
        out[:] = np.fmin(self._limits[:, 1], np.inf)

    def struct_jac_g(self, rows: Indices, columns: Indices) -> None:
        self._jacobian.write(rows, columns)

    def struct_hes_lag(self, rows: Indices, columns: Indices) -> None:
        self._hessian[0].write(rows, columns)

    def eval_f(self, x: Vector) -> float:
        return float(_checked(self._first_order(x)[0]))

    def eval_g(self, x: Vector, out: Vector) -> None:
        out[:] = _checked(self._first_order(x)[1])

    def eval_deriv_f(self, x: Vector, out: Vector) -> None:
        out[:] = 0.0
        out[self._columns] = _checked(self._first_order(x)[2][: self._columns.size])

    def eval_jac_g(self, x: Vector, out: Vector) -> None:
        _, g, _, slopes = self._first_order(x)
        _checked(g)
        out[:] = self._jacobian.merged(_checked(slopes[self._in_jacobian]))

    def eval_hes_lag(self, x: Vector, lam: Vector, out: Vector, obj_factor: float = 1.0) -> None:
        entries, kept = self._hessian
        self._point[: self._columns.size] = x[self._columns]
        if out.size:
            out[:] = entries.merged(
                _checked(self._problem.hessian(self._point, obj_factor, lam)[kept])
            )

    def finalize_solution(self, *solution: Any) -> None:
        """The library would write a file that `PyomoNLP` never reads."""

    def _first_order(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        self._point[: self._columns.size] = x[self._columns]
        with np.errstate(all="ignore"):
            return self._problem.evaluate(self._point)

    @cached_property
    def _hessian(self) -> tuple[_Entries, Any]:
        """The upper triangle, and which of the problem's entries fall in it."""
        if (pattern := self._problem.hessian_pattern()) is None:
            raise MemoryError("The model's Hessian is dense, and too large for PyomoNLP.")
        kept = np.maximum(*pattern) < self._columns.size
        first, second = (self._columns[indices[kept]] for indices in pattern)
        low, high = np.minimum(first, second), np.maximum(first, second)
        return _Entries(low, high, len(self._variables)), kept
