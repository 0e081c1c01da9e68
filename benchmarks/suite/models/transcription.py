"""Turns a differential equation into rows. Controls are constant over each interval."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from benchmarks.suite.models.model import INF


@dataclass(frozen=True)
class Signal:
    """A state or a control. `first` and `last` are conditions on its ends, where given."""

    first: float | None = None
    last: float | None = None
    lower: float = -INF
    upper: float = INF
    guess: float | tuple | None = None
    """A constant, or values to join by straight lines. By default, the ends; without any, 0."""

    def line(self, points):
        ends = [end for end in (self.first, self.last) if end is not None] or [0.0]
        knots = np.atleast_1d(ends if self.guess is None else self.guess)
        return np.interp(np.linspace(0, 1, points), np.linspace(0, 1, knots.size), knots)


def trapezoid(slope, left, right, _inner):
    return right - left - (slope(left) + slope(right)) / 2


def hermite_simpson(slope, left, right, _inner):
    leaving, arriving = slope(left), slope(right)
    middle = (left + right) / 2 + (leaving - arriving) / 8
    return right - left - (leaving + 4 * slope(middle) + arriving) / 6


def runge_kutta(slope, left, right, _inner):
    first = slope(left)
    second = slope(left + first / 2)
    third = slope(left + second / 2)
    return right - left - (first + 2 * second + 2 * third + slope(left + third)) / 6


def radau(slope, left, right, inner):
    """Collocation at three points, of which the last is the interval's end."""
    weights = ca.collocation_coeff(ca.collocation_points(3, "radau"))[0].full()
    points = [left, inner(), inner(), right]
    return ca.vcat(
        [
            sum(float(w) * point for w, point in zip(column, points, strict=True)) - slope(at)
            for column, at in zip(weights.T, points[1:], strict=True)
        ]
    )


def transcribe(model, rate, states, controls, duration, intervals, scheme):
    """Return the states and the controls, as a row for each signal.

    `rate` takes one argument for each state and each control, and returns the states' rates.
    """

    def variables(signals, points):
        start = np.reshape([signal.line(points) for signal in signals], (len(signals), points))
        lower, upper = [s.lower for s in signals], [s.upper for s in signals]
        return model.variable(start, lower, upper, start.shape)

    x, u = variables(states, intervals + 1), variables(controls, intervals)

    def slope(at):
        changes = rate(*ca.vertsplit(at), *(u[row, :] for row in range(len(controls))))
        return duration / intervals * ca.vcat(changes)

    model.equal(scheme(slope, x[:, :-1], x[:, 1:], lambda: variables(states, intervals)))
    for row, state in enumerate(states):
        for column, value in ((0, state.first), (-1, state.last)):
            if value is not None:
                model.within(value, x[row, column], value)
    return ca.vertsplit(x), [u[row, :] for row in range(len(controls))]
