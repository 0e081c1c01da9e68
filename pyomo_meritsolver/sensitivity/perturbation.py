"""What some parameters do to the KKT conditions while the solution stays where it is."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr.numvalue import native_types
from scipy.sparse import csr_array, diags_array, vstack

from meritlag.linalg.arrays import Mask
from meritlag.sensitivity.point import NoSensitivity
from meritlag.sensitivity.system import ActiveSystem
from pyomo_meritsolver.translation.lifting import Dependence
from pyomo_meritsolver.translation.names import name_of
from pyomo_meritsolver.translation.structure import _RELATIONAL, Translation
from pyomo_meritsolver.translation.unfolded import Unfolded, mentioning

# Slopes that cancel to this share of their size leave a row as it was.
CANCELLED = 1e-12


class _Slopes(NamedTuple):
    """Sparse, with a column for each parameter."""

    gradient: Any
    """Of ∇L, in the model's sense."""
    bodies: Any
    """Of the objective, then of each of `limited_rows`."""
    limits: Any
    """Of the limit of each of `limited_rows`, on the side that holds."""


class Perturbation:
    """The solution moves by `bounds`, plus the solution of the KKT system for `right`."""

    def __init__(
        self,
        translation: Translation,
        system: ActiveSystem,
        sense: float,
        parameters: list[Any],
    ):
        self._translation, self._parameters, point = translation, parameters, system.point
        m, n = self._m, self._n = point.jacobian.shape
        self._at_upper = np.pad(system.at_upper, (0, len(translation.constant_rows)))
        self.places = {id(each): k for k, each in enumerate([*translation.variables, *parameters])}
        self.at = np.concatenate((point.value[:n], [each.value or 0.0 for each in parameters]))
        self._weights = np.concatenate(
            ([1.0], sense * point.multipliers[n:], np.zeros(self._at_upper.size - n - m))
        )

        dependence = Dependence(translation.constants, parameters)
        folded = dependence.folded()
        if any(type(row) not in _RELATIONAL for row in translation.limited_rows):
            folded[:] = True  # The translation holds only the values of their limits.
        slopes = self._from_translation(dependence, folded)
        if folded.any():
            slopes = _Slopes(*(a + b for a, b in zip(slopes, self._anew(folded), strict=True)))
        self._check_constant_rows(slopes)

        self.objective = slopes.bodies[:1]
        self.bounds = self._bound_slopes(system.held[:n])
        right = vstack((-sense * slopes.gradient, (slopes.limits - slopes.bodies[1:])[:m]))
        self.right = _selection(system.kept) @ csr_array(right - system.whole @ self.bounds)

    def _from_translation(self, dependence: Dependence, folded: Mask) -> _Slopes:
        translation, n = self._translation, self._n
        speeds = dependence.slopes() @ _selection(~folded)
        lifted = dependence.derivatives(translation.problem.tape, self.at[:n])
        lower, body, upper = translation.constant_slots.T
        lower, upper = np.concatenate((translation._limits, [lower, upper]), axis=1)
        return _Slopes(
            lifted.hessian(self._weights[: 1 + self._m])[:n, n:] @ speeds,
            vstack((lifted.jacobian[:, n:] @ speeds, speeds[body]), format="csr"),
            speeds[np.where(self._at_upper[n:], upper, lower)],
        )

    def _anew(self, folded: Mask) -> _Slopes:
        """Translate the rows that hold these parameters once more."""
        translation, n, count = self._translation, self._n, self._weights.size
        sides = [row.to_bounded_expression() for row in translation.limited_rows]
        at_upper = self._at_upper[n:].tolist()
        expressions = [
            translation.objective,
            *(body for _, body, _ in sides),
            *(each[2 * upper] for each, upper in zip(sides, at_upper, strict=True)),
        ]
        rows = mentioning(expressions, [self._parameters[k] for k in np.flatnonzero(folded)])
        unfolded = Unfolded([expressions[row] for row in rows], self.places, self.at)
        own, end = _selection(folded), self.at.size
        hessian = (
            csr_array(unfolded.hessian(np.pad(self._weights, (0, count))[rows]))[:, n:end] @ own
        )
        for index in hessian[end:].nonzero()[0]:
            raise NoSensitivity(
                f"{name_of(unfolded.others[index])} took no part in the solve, since a factor of "
                "it is 0, but it would once that factor moved. Fix the variable and solve again."
            )
        slopes = _placed(rows, len(expressions)) @ unfolded.jacobian[:, n:end] @ own
        return _Slopes(hessian[:n], slopes[:count], slopes[count:])

    def _bound_slopes(self, held: Mask) -> Any:
        rows, bounds = [], []
        for index in np.flatnonzero(held).tolist():
            variable = self._translation.variables[index]
            given, side = ("_ub", "upper") if self._at_upper[index] else ("_lb", "lower")
            if type(getattr(variable, given)) not in native_types:
                rows.append(index)
                bounds.append(getattr(variable, side))
        slopes = Unfolded(bounds, self.places, self.at).jacobian[:, self._n : self.at.size]
        return _placed(rows, self._n + self._m) @ slopes

    def _check_constant_rows(self, slopes: _Slopes) -> None:
        translation, m = self._translation, self._m
        lower, _, upper = np.array(translation.constants.values)[translation.constant_slots].T
        bodies, limits = slopes.bodies[1 + m :], slopes.limits[m:]
        broken = _selection(lower == upper) @ (abs(bodies - limits) > CANCELLED * abs(bodies))
        for row, column in zip(*broken.nonzero(), strict=True):
            raise NoSensitivity(
                f"{name_of(translation.constant_rows[row])} has no free variable, so any change of "
                f"{name_of(self._parameters[column])} makes the model infeasible. Deactivate it."
            )


def _selection(wanted: Mask) -> Any:
    """Return the diagonal matrix that drops the rest, also where it is not finite."""
    matrix = diags_array(wanted * 1.0, format="csr", shape=(wanted.size, wanted.size))
    matrix.eliminate_zeros()
    return matrix


def _placed(rows: list[int], size: int) -> Any:
    """Return the matrix that puts the rows of another in these places."""
    return csr_array((np.ones(len(rows)), (rows, range(len(rows)))), (size, len(rows)))
