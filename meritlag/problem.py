"""What the solver needs to know about a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from numpy.typing import ArrayLike

from meritlag.linalg.arrays import Vector


class Problem(ABC):
    """Minimise f(x, p) subject to limits on x and on g(x, p), which come with each solve.

    A method may return views of buffers that its next call overwrites. It may return NaN or
    raise an `Exception` where the model is undefined; the solver then takes a shorter step.
    It must neither keep nor change its arguments.
    """

    n: int
    """The number of variables."""
    m: int
    """The number of rows of g."""

    _exploring = False
    """Set while the solver looks at a point that no step has led to, which may be undefined."""

    def jacobian_pattern(self) -> tuple[ArrayLike, ArrayLike] | None:
        """Return the rows and columns of the Jacobian's entries. Repeated entries add up.

        With None, `evaluate` returns no entries, and the two products below stand in for them.
        Only `method="fletcher"` with `step="truncated"` can solve such a problem.
        """
        return None

    @abstractmethod
    def evaluate(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        """Return f, g, the dense gradient of f, and the Jacobian's entries."""

    def values(self, x: Vector) -> tuple[float, Vector] | None:
        """Return f and g alone, if that is much cheaper than `evaluate`, or else None.

        A line search then asks for derivatives only at the point that it accepts.
        """
        return None

    def hessian_pattern(self) -> tuple[ArrayLike, ArrayLike] | None:
        """Return the rows and columns of one triangle of the Hessian. Repeated entries add up.

        It is asked for only if the options need it. With None the solver uses L-BFGS.
        """
        return None

    def hessian(self, x: Vector, weight: float, lam: Vector) -> Vector:
        """Return the entries of the Hessian of weight * f + lam'g."""
        raise NotImplementedError

    def hessian_product(self, x: Vector, weight: float, lam: Vector, v: Vector) -> Vector:
        """Return that Hessian times v. Only `step="truncated"` needs it."""
        raise NotImplementedError

    def jacobian_product(self, x: Vector, v: Vector) -> Vector:
        """Return J v, if there is no `jacobian_pattern`. The last `evaluate` may be elsewhere."""
        raise NotImplementedError

    def jacobian_transpose_product(self, x: Vector, w: Vector) -> Vector:
        """Return J'w, likewise."""
        raise NotImplementedError

    def preconditioner(
        self, x: Vector, weights: Vector, shifts: Vector
    ) -> Callable[[Vector], Vector] | None:
        """Return a function that applies about the inverse of J diag(weights) J' + diag(shifts).

        It must be linear, symmetric and positive definite, and may keep these three arguments.
        Only `method="fletcher"` with `step="truncated"` asks. With None it takes the diagonal.
        """
        return None

    def set_parameters(self, p: Vector) -> None:
        """Take the p of the solve that is about to start."""
        raise ValueError("p was given, but this problem has no parameters.")

    def variable_name(self, index: int) -> str:
        """Return what messages call this variable."""
        return f"x[{index}]"

    def row_name(self, index: int) -> str:
        """Return what messages call this row."""
        return f"g[{index}]"
