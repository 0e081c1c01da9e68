"""What a method may ask of the KKT system, wherever its Hessian comes from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from meritlag.linalg.arrays import Vector
from meritlag.linalg.lanczos import Bend
from meritlag.model.scaled import Point


class NewtonSystem(Protocol):
    """[H J'; J 0] at one point, to which a method adds a diagonal of its own."""

    exact: bool
    """Whether H is the true Hessian, so that its curvature says something about the point."""
    knows_inertia: bool
    """If not, `factor` sees no negative curvature, and `bend` must look for it."""

    @property
    def singular(self) -> bool:
        """After `factor` said no: whether dependent rows may be to blame, and not curvature."""

    def linearize(self, point: Point, lam: Vector, weight: float = 1.0) -> None:
        """Take J at the point, and for H the Hessian of weight * f + λ'g."""

    def factor(self, diagonal: Vector, check: bool = True) -> bool:
        """Prepare to solve with this diagonal added; say whether the inertia is (n, m, 0).

        Without `check` the answer may be a yes on trust.
        """

    def solve(self, rhs: Vector) -> Vector | None:
        """Return None if the matrix proves unfit, as if its inertia had been wrong."""

    def solve_both(self, first: Vector, second: Vector) -> tuple[Vector, Vector] | None:
        """Solve for two right sides, which may take less time together."""

    def times(self, v: Vector) -> Vector:
        """Multiply by [H J'; J 0]."""

    def rows_curvature(self, point: Point, weights: Vector, v: Vector) -> Vector:
        """Return the Hessian of weights'g times v, leaving the factors as they are."""

    def bend(self) -> Bend | None:
        """Without the inertia: search the factored matrix for negative curvature."""


class InTurn:
    """For a system that gains nothing from two right sides at once."""

    solve: Callable[..., Vector | None]

    def solve_both(self, first: Vector, second: Vector) -> tuple[Vector, Vector] | None:
        if (one := self.solve(first)) is None or (other := self.solve(second)) is None:
            return None
        return one, other
