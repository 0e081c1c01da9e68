"""Derivatives of a solution in p and the limits, from the KKT system on its active set.

With L = f + lam_g'g, the gradient G = (L_x, L_p, g) of L in (x, p, lam_g) has a symmetric Jacobian.
So forward and reverse mode need the same two things: products with G', and solves with
the core's `ActiveSystem`.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.graph.jacobian import sparse_jacobian, upper_hessian
from casadi_bridge.graph.oracle import expressions
from casadi_bridge.settings import Settings
from casadi_bridge.solver.kkt_nodes import KktNodes
from meritlag import Options


class Sensitivities:
    """MX expressions for the derivatives, in terms of the symbols `inputs` and `outputs`."""

    def __init__(
        self,
        oracle: ca.Function,
        shapes: tuple[list[ca.Sparsity], list[ca.Sparsity]],
        settings: Settings,
        options: Options,
    ):
        self.inputs, self.outputs = _symbols("in", shapes[0]), _symbols("out", shapes[1])
        self._gradient, matrices = _lagrangian_derivatives(oracle)
        _, p, lbx, ubx, lbg, ubg, _, _ = self.inputs
        x, _, _, lam_x, lam_g, _ = self.outputs
        self._point = [x, p, lam_g]
        self._values = self._gradient.call(self._point)
        self._lam_x, self._lam_g = ca.vec(lam_x), ca.vec(lam_g)

        # The core minimises, so maximising turns the Hessian and the multipliers.
        self._sense = sense = float(np.sign(options.obj_scaling_factor))
        hessian, jacobian = matrices.call(self._point)
        n, omega = x.numel(), np.broadcast_to(options.omega, lam_g.numel())
        softness = (
            ca.diag(ca.sparsify(ca.DM(omega))) if omega.any() else ca.DM(omega.size, omega.size)
        )
        kkt = ca.vertcat(ca.horzcat(sense * hessian, jacobian.T), ca.horzcat(jacobian, -softness))
        lam = sense * ca.veccat(lam_x, lam_g)
        point = ca.horzcat(
            ca.veccat(x, self._values[2]),
            lam * (ca.fabs(lam) > settings.min_lam),
            ca.veccat(lbx, lbg),
            ca.veccat(ubx, ubg),
        )
        self._kkt = KktNodes(point, kkt, n, omega, settings)
        sides = (_split(side, n) for side in (self._kkt.at_lower, self._kkt.at_upper))
        self._x_sides, self._g_sides = zip(*sides, strict=True)
        self._x_held = self._x_sides[0] + self._x_sides[1]

    def forward(self, count: int) -> tuple[list[Any], list[Any]]:
        """Return symbols for `count` seeds of each input, and the outputs' derivatives."""
        seeds = _symbols("fwd", [v.sparsity() for v in self.inputs], count)
        _, dp, dlbx, dubx, dlbg, dubg, _, _ = (_columns(seed, count) for seed in seeds)
        x_limit = _scaled(self._x_sides[0], dlbx) + _scaled(self._x_sides[1], dubx)
        g_limit = _scaled(self._g_sides[0], dlbg) + _scaled(self._g_sides[1], dubg)
        pull, _, drift = self._product(x_limit, dp, ca.MX(*g_limit.shape))
        free, dlam_g = self._solve(-pull, g_limit - drift)
        dx = x_limit + free
        dl_x, dl_p, dg = self._product(dx, dp, dlam_g)
        # df = dL - lam_g'dg, and L_x = -lam_x.
        df = ca.mtimes(ca.vec(self._values[1]).T, dp)
        df -= ca.mtimes(self._lam_x.T, dx) + ca.mtimes(self._lam_g.T, dg)
        derivatives = [dx, df, dg, -_scaled(self._x_held, dl_x), dlam_g, -dl_p]
        return seeds, _shaped(derivatives, self.outputs, count)

    def reverse(self, count: int) -> tuple[list[Any], list[Any]]:
        """Return symbols for `count` seeds of each output, and the inputs' adjoints."""
        seeds = _symbols("adj", [v.sparsity() for v in self.outputs], count)
        x, f, g, lam_x, lam_g, lam_p = (_columns(seed, count) for seed in seeds)
        x, g = x - ca.mtimes(self._lam_x, f), g - ca.mtimes(self._lam_g, f)
        on_x, on_p, on_lam_g = self._product(-_scaled(self._x_held, lam_x), -lam_p, g)
        free, g_limit = self._solve(x + on_x, lam_g + on_lam_g)
        back_x, back_p, _ = self._product(free, ca.MX(*lam_p.shape), g_limit)
        x_limit = x + on_x - back_x
        p = on_p - back_p + ca.mtimes(ca.vec(self._values[1]), f)
        limits = [_scaled(side, x_limit) for side in self._x_sides]
        limits += [_scaled(side, g_limit) for side in self._g_sides]
        no_x, no_g = ca.MX(*x.shape), ca.MX(*g.shape)
        return seeds, _shaped([no_x, p, *limits, no_x, no_g], self.inputs, count)

    def _product(self, *directions: Any) -> list[Any]:
        """Return G' times directions in x, p and lam_g, which have one column each per seed."""
        count = directions[0].size2()
        seeds = _shaped(list(directions), self._point, count)
        products = self._gradient.forward(count).call([*self._point, *self._values, *seeds])
        return [_columns(product, count) for product in products]

    def _solve(self, top: Any, bottom: Any) -> tuple[Any, Any]:
        solution = self._kkt.solve(ca.vertcat(self._sense * top, bottom))
        first, second = _split(solution, top.size1())
        return first, self._sense * second


def _split(rows: Any, count: int) -> Any:
    return ca.vertsplit(rows, [0, count, rows.size1()])


def _symbols(prefix: str, shapes: list[ca.Sparsity], count: int = 1) -> list[Any]:
    """Return one MX symbol per shape, with `count` of them side by side."""
    return [ca.MX.sym(f"{prefix}{i}", ca.repmat(s, 1, count)) for i, s in enumerate(shapes)]


def _lagrangian_derivatives(oracle: ca.Function) -> tuple[ca.Function, ca.Function]:
    """Return the Functions of (x, p, lam_g) that give G, and H and J."""
    x, p, f, g = expressions(oracle)
    lam_g = type(x).sym("lam_g", g.sparsity())
    lagrangian = f + ca.dot(lam_g, g)
    by_x, by_p = ca.gradient(lagrangian, x), ca.gradient(lagrangian, p)
    matrices = [ca.triu2symm(upper_hessian(by_x, x)), sparse_jacobian(g, x)]
    return (
        ca.Function("kkt_gradient", [x, p, lam_g], [by_x, by_p, g]),
        ca.Function("kkt_matrices", [x, p, lam_g], matrices),
    )


def _scaled(weights: Any, columns: Any) -> Any:
    return ca.repmat(weights, 1, columns.size2()) * columns


def _columns(side_by_side: Any, count: int) -> Any:
    return ca.reshape(side_by_side, side_by_side.numel() // count, count)


def _shaped(columns: list[Any], like: list[Any], count: int) -> list[Any]:
    """Undo `_columns`."""
    shapes = [ca.repmat(v.sparsity(), 1, count) for v in like]
    return [
        ca.project(ca.reshape(value, *shape.shape), shape, True)
        for value, shape in zip(columns, shapes, strict=True)
    ]
