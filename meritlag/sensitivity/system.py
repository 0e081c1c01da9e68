"""The KKT system on the active set, and why it may have no single solution.

Where the active rows are independent and the reduced Hessian is positive definite, the solution
is a smooth function of the data, whose derivative solves this system. See Fiacco, "Sensitivity
analysis for nonlinear programming using penalty methods".
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import block_array
from scipy.sparse.csgraph import connected_components

from meritlag.linalg.arrays import Mask, Vector
from meritlag.model.wording import first_few, plain
from meritlag.sensitivity.active_set import active_set
from meritlag.sensitivity.matrix import SubsetMatrix
from meritlag.sensitivity.peeling import peel
from meritlag.sensitivity.point import KktPoint, NoSensitivity

# What is left of equilibrated rows that cancel. Second differences on 50,000 points leave 1e-9.
DEPENDENT = 1e-10
# Curvature that counts as none, against its own terms.
FLAT = 1e-12
INVERSE_ITERATIONS = 3
# Entries of a null vector, against its largest, that are only noise; and those that get named.
NEGLIGIBLE, NAMED = 1e-10, 1e-3
# The relative residual past which a solution is refused.
USELESS = 1e-6
# Factorisations spent on flat directions. Each takes one from every unconnected part of a model.
MOST_PINNINGS = 20


class ActiveSystem:
    """Factors once, then solves any number of times. Dependent rows raise `NoSensitivity`.

    Where the solution can slide at no cost, variables are pinned until it cannot. That changes
    nothing for the quantities that do not slide; `sliding` tells the others.
    """

    def __init__(self, point: KktPoint):
        self.point, self._n = point, point.n
        self._matrix = SubsetMatrix(point)
        self.whole = self._matrix.whole
        """[H J'; J -omega] over all variables and rows."""
        equal = point.lower == point.upper
        # As many equations as unknowns settle the solution, whatever limits it touches.
        square = np.count_nonzero(equal) == point.n and not point.omega.any()
        with np.errstate(all="ignore"):
            if square and self._factor(equal) is None and not self.pinned.any():
                return
            held, faint = active_set(point, self._matrix)
            dependent = self._factor(held)
            if dependent is not None and faint.any():
                dependent = self._factor(held & ~faint)
            if dependent is not None:
                raise NoSensitivity(self._dependence(dependent))

    @property
    def at_upper(self) -> Mask:
        return self.held & (self.point.multipliers > 0)

    @property
    def is_minimum(self) -> bool:
        return not self._matrix.negative_curvature

    @property
    def scale(self) -> Vector:
        """What equilibrates the matrix, from both sides."""
        return self._matrix.scale

    def solve(self, right: Any) -> Any:
        """Solve for each column. What is pinned or not kept takes no part, and gets 0."""
        solution, error = self._matrix.solve(right)
        if not error <= USELESS:
            raise NoSensitivity(
                "The KKT matrix of the solution is singular to working precision: the active "
                "constraints are nearly dependent, or the objective is nearly flat along them."
            )
        return solution

    def sliding(self, gradients: Any) -> Mask:
        """Say which rows of a sparse matrix, over x and the multipliers, change in a slide."""
        if not self.pinned.any():
            return np.zeros(gradients.shape[0], bool)
        return abs(gradients @ self._slide) > USELESS * (abs(gradients) @ abs(self._slide))

    def not_unique(self) -> str:
        """Return the sentence that names what slides."""
        moves = _unit(np.where(self.pinned, 1.0, self._slide / self.scale)[: self._n])
        return (
            f"The solution is not unique: {self._names(moves)} can move with no change in the "
            "active constraints or in the objective."
        )

    @cached_property
    def _slide(self) -> Vector:
        """A random flat direction, which therefore moves whatever any of them does."""
        pinned, scale = self.pinned, self.scale
        reach = abs(self.whole[pinned]) @ (scale * self._matrix.kept)
        push = np.zeros(scale.size)
        push[pinned] = np.random.default_rng(0).uniform(1, 2, reach.size) / (reach + (reach == 0))
        follow = self.solve(-(self.whole[:, pinned] @ push[pinned])[:, None])[:, 0]
        return push + np.where(abs(follow) > NEGLIGIBLE * scale, follow, 0.0)

    def _factor(self, held: Mask) -> Vector | None:
        """Factor for this active set. If its rows are dependent, return weights that cancel them.

        A matrix counts as singular only if it is so in both of its scalings.
        """
        n, point = self._n, self.point
        self.held = held
        """The variables, then the rows, that stay at a limit."""
        self.kept = kept = np.concatenate((~held[:n], held[n:]))
        """The variables that are free to move, then the active rows."""
        curved = (abs(self.whole) @ np.concatenate((kept[:n], np.zeros(held.size - n))))[:n] != 0
        curved[point.jacobian.col[point.omega[point.jacobian.row] > 0]] = True
        _, spare = peel(point.jacobian, kept[n:], kept[:n] & ~curved)
        self.pinned = np.pad(spare, (0, held.size - n))
        for attempt in range(MOST_PINNINGS + 1):
            self._matrix.factor(kept & ~self.pinned, thorough=attempt > 0)
            weights, direction = self._null_vectors()
            if weights is None and direction is None:
                return None
            if attempt and weights is not None:
                return weights
            if attempt and direction is not None:
                self.pinned[self._leaders(direction)] = True
        raise NoSensitivity(
            f"The solution is far from unique: {self._names(self.pinned)} and others can move "
            "with no change in the objective. Fix the variables that nothing determines."
        )

    def _null_vectors(self) -> tuple[Vector | None, Vector | None]:
        """Return weights that cancel the rows, and a flat direction, each if there is one."""
        matrix, n = self._matrix, self._n
        if not matrix.kept.any():
            return None, None
        v = np.random.default_rng(0).standard_normal(matrix.kept.size) * matrix.kept
        for _ in range(INVERSE_ITERATIONS):
            v = matrix.inverse_times(v)
            v /= abs(v).max()
        weights, direction = _unit(v * (matrix.signs < 0)), _unit(v * (matrix.signs > 0))
        cancel = weights.any() and abs(matrix.scaled @ weights).max() <= DEPENDENT
        image, terms = matrix.scaled @ direction, abs(matrix.scaled) @ abs(direction)
        allowed = direction.any() and abs(image[n:]).max(initial=0.0) <= DEPENDENT
        flat = allowed and abs(direction @ image) <= FLAT * abs(direction) @ terms
        return weights if cancel else None, direction if flat else None

    def _leaders(self, direction: Vector) -> Any:
        """Return the variable that moves most, in each unconnected part of a flat direction."""
        moving = np.flatnonzero(direction)
        moving = moving[np.argsort(-abs(direction[moving]))]
        links = self._matrix.scaled[moving] != 0
        _, parts = connected_components(block_array([[None, links], [links.T, None]]))
        leaders = moving[np.unique(parts[: moving.size], return_index=True)[1]]
        return leaders[abs(direction[leaders]) > NAMED]

    def _dependence(self, weights: Vector) -> str:
        forces, sizes = np.where(abs(weights) > NAMED, weights * self.scale, 0.0), abs(self.whole)
        bounds = self.held & (abs(self.whole @ forces) > USELESS * (sizes @ abs(forces)))
        bounds[self._n :] = False
        also = f", with the bounds of {self._names(bounds)}" if bounds.any() else ""
        return (
            "The active constraints are dependent at the solution, so it has no sensitivities: "
            f"{self._names(weights)}{also}. Deactivate or relax one that is redundant."
        )

    def _names(self, v: Vector | Mask) -> str:
        indices = np.flatnonzero(abs(v.astype(float)) > NAMED).tolist()
        return ", ".join(first_few(indices, lambda index: plain(self.point.name(index))))


def _unit(v: Vector) -> Vector:
    largest = abs(v).max()
    return np.where(abs(v) > NEGLIGIBLE * largest, v / (largest or 1.0), 0.0)
