"""Control of a nonlinear Poisson equation in 3-D, without factoring any matrix.

    minimise ½∫(y − target)² + ½α∫u²   with −Δy + y³ = u in the unit cube, y = 0 on its faces

Usage: python examples/poisson_control.py [points per side]. It needs pyamg.
"""

import argparse
import sys
import time

import numpy as np
import pyamg

import meritlag

ALPHA = 1e-4
OPTIONS = {"method": "fletcher", "step": "truncated"}


class PoissonControl(meritlag.Problem):
    """x is the state y and then the control u, at the inner points of a grid. J is [A, −I]."""

    def __init__(self, side):
        self.m, self.n, spacing = side**3, 2 * side**3, 1 / (side + 1)
        self.cell = spacing**3
        self.laplacian = pyamg.gallery.poisson((side,) * 3, format="csr") / spacing**2
        a, b, c = np.meshgrid(*[spacing * np.arange(1, side + 1)] * 3, indexing="ij")
        self.target = (5 * np.sin(np.pi * a) * np.sin(2 * np.pi * b) * 4 * c * (1 - c) + 1).ravel()

    def evaluate(self, x):
        y, u = np.split(x, 2)
        miss = y - self.target
        f = 0.5 * self.cell * (miss @ miss + ALPHA * (u @ u))
        gradient = self.cell * np.concatenate((miss, ALPHA * u))
        return f, self.laplacian @ y + y * y * y - u, gradient, ()

    def state_product(self, x, v):
        """Return A v. A is symmetric."""
        return self.laplacian @ v + 3 * x[: self.m] ** 2 * v

    def jacobian_product(self, x, v):
        return self.state_product(x, v[: self.m]) - v[self.m :]

    def jacobian_transpose_product(self, x, w):
        return np.concatenate((self.state_product(x, w), -w))

    def hessian_product(self, x, weight, lam, v):
        by_state = (weight * self.cell + 6 * x[: self.m] * lam) * v[: self.m]
        return np.concatenate((by_state, weight * self.cell * ALPHA * v[self.m :]))

    def preconditioner(self, x, weights, shifts):
        """AQA + R is near BQB for B = A + √(R/Q), and a multigrid cycle nearly inverts B.

        Pearson and Wathen, "A new approximation of the Schur complement in preconditioners for
        PDE-constrained optimization".
        """
        q, r = weights[: self.m], weights[self.m :] + shifts
        matrix = self.laplacian.copy()
        matrix.setdiag(matrix.diagonal() + 3 * x[: self.m] ** 2 + np.sqrt(r / q))
        cycle = pyamg.ruge_stuben_solver(matrix).aspreconditioner()
        return lambda residual: cycle @ (cycle @ residual / q)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("side", nargs="?", type=int, default=16, help="points per side")
    side = parser.parse_args().side
    if side < 2:
        parser.error("the grid needs at least 2 points per side")
    problem, started = PoissonControl(side), time.perf_counter()
    result = meritlag.Solver(problem, OPTIONS).solve(0.0, lbg=0.0, ubg=0.0)
    if not result.success:
        sys.exit(f"The solve failed: {result.status.value}")
    print(
        f"{problem.n:,} variables: objective {result.f:.8f} after {result.iterations} iterations "
        f"and {time.perf_counter() - started:.1f} s"
    )


if __name__ == "__main__":
    main()
