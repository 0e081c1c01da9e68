"""Three plants under nonlinear MPC, each transcribed by multiple shooting."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

from benchmarks.suite.problem import Problem

INF = np.inf


@dataclass(frozen=True)
class Plant:
    rate: Callable
    cost: Callable
    start: list
    state_bound: list
    input_bound: list
    interval: float
    horizon: int
    clearance: Callable = lambda x: ca.SX(0, 1)
    """Rows that must stay at or above 0."""

    def step(self):
        """Return one step of the classical Runge-Kutta method."""
        x, u = ca.SX.sym("x", len(self.start)), ca.SX.sym("u", len(self.input_bound))
        h = self.interval
        k1 = self.rate(x, u)
        k2 = self.rate(x + h / 2 * k1, u)
        k3 = self.rate(x + h / 2 * k2, u)
        k4 = self.rate(x + h * k3, u)
        return ca.Function("step", [x, u], [x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])

    def stagewise(self, state, control):
        """Repeat a value per state and per input along the horizon."""
        return np.r_[np.tile(np.r_[state, control], self.horizon), state]

    def problem(self):
        """Variables and rows are in stage order, as fatrop needs; p is the measured state."""
        nx, nu, step = len(self.start), len(self.input_bound), self.step()
        measured = ca.SX.sym("now", nx)
        xs = [ca.SX.sym(f"x{k}", nx) for k in range(self.horizon + 1)]
        variables, rows, upper, cost = [], [], [], 10 * self.cost(xs[-1], ca.SX.zeros(nu))
        for k, x in enumerate(xs[:-1]):
            u = ca.SX.sym(f"u{k}", nu)
            path = self.clearance(x) if k else x - measured
            variables += [x, u]
            rows += [xs[k + 1] - step(x, u), path]
            upper += [0.0] * nx + [INF if k else 0.0] * path.numel()
            cost += self.cost(x, u)
        bound = self.stagewise(self.state_bound, self.input_bound)
        bound[:nx] = INF
        return Problem(
            {"x": ca.vertcat(*variables, xs[-1]), "p": measured, "f": cost, "g": ca.vcat(rows)},
            {"lbx": -bound, "ubx": bound, "lbg": np.zeros(len(upper)), "ubg": np.array(upper)},
        )


def _cart_pole(x, u):
    sin, cos = ca.sin(x[1]), ca.cos(x[1])
    push = (u[0] + 0.1 * sin * (0.8 * x[3] ** 2 - 9.81 * cos)) / (1 + 0.1 * sin**2)
    return ca.vertcat(x[2], x[3], push, (9.81 * sin - push * cos) / 0.8)


def _car(x, u):
    return ca.vertcat(x[3] * ca.cos(x[2]), x[3] * ca.sin(x[2]), x[3] * ca.tan(u[1]) / 2.5, u[0])


def _obstacles(x):
    return ca.vcat([(x[0] - a) ** 2 + (x[1] - b) ** 2 - 4 for a, b in [(18, -1), (36, 1)]])


def _spring_chain(x, u):
    position, speed = x[:6], x[6:]
    stretch = ca.diff(ca.vertcat(0, position, 0))
    force = ca.diff(stretch + 0.5 * stretch**3)
    return ca.vertcat(speed, force - 0.02 * speed + ca.vertcat(u[0], 0, u[1], 0, 0, u[2]))


PLANTS = {
    "cart_pole": Plant(
        _cart_pole,
        lambda x, u: 10 * ca.sumsqr(x[:2]) + 0.1 * ca.sumsqr(x[2:]) + 0.01 * u[0] ** 2,
        start=[0, np.pi, 0, 0],
        state_bound=[2, INF, INF, INF],
        input_bound=[20],
        interval=0.05,
        horizon=40,
    ),
    "car_obstacle": Plant(
        _car,
        lambda x, u: x[1] ** 2 + x[2] ** 2 + (x[3] - 6) ** 2 + 0.1 * u[0] ** 2 + 5 * u[1] ** 2,
        start=[0, 0.5, 0, 1],
        state_bound=[INF, 4, INF, 10],
        input_bound=[2, 0.4],
        interval=0.1,
        horizon=30,
        clearance=_obstacles,
    ),
    "spring_chain": Plant(
        _spring_chain,
        lambda x, u: ca.sumsqr(x) + 0.1 * ca.sumsqr(u),
        start=[1.5, -1, 0.5, 1, -1.5, 1] + [0] * 6,
        state_bound=[3] * 6 + [INF] * 6,
        input_bound=[0.5] * 3,
        interval=0.2,
        horizon=50,
    ),
}
