"""Machines, vehicles and structures, in metres, kilograms, seconds and radians."""

import casadi as ca
import numpy as np

from benchmarks.suite.models.model import GRAVITY, INF, Model
from benchmarks.suite.models.transcription import (
    Signal,
    hermite_simpson,
    radau,
    runge_kutta,
    transcribe,
    trapezoid,
)

AT_REST = Signal(0, 0)


def _between(limit):
    return Signal(lower=-limit, upper=limit)


def brachistochrone(intervals):
    """The quickest slide to a point 2 m down and π m along: half an arch of a cycloid."""
    model = Model()
    duration = model.variable(1, 0.01)

    def rate(_x, _drop, speed, angle):
        return speed * ca.sin(angle), speed * ca.cos(angle), GRAVITY * ca.cos(angle)

    states, slope = [Signal(0, np.pi), Signal(0, 2), Signal(0)], [Signal(None, None, 0, np.pi, 1)]
    transcribe(model, rate, states, slope, duration, intervals, radau)
    model.objective = duration
    return model


def robot_arm(intervals, bounds_as_rows=False):
    """The quickest turn of a sliding arm of 5 m.

    Dolan, Moré and Munson, "Benchmarking Optimization Software with COPS 3.0".
    """
    model = Model(bounds_as_rows)
    duration = model.variable(1, 0)

    def rate(reach, _turn, tilt, sliding, turning, tilting, force, yaw, pitch):
        inertia = ((5 - reach) ** 3 + reach**3) / 3
        speeding = force / 5, yaw / (inertia * ca.sin(tilt) ** 2), pitch / inertia
        return sliding, turning, tilting, *speeding

    states = [Signal(4.5, 4.5, 0, 5), Signal(0, 2 * np.pi / 3, -np.pi, np.pi)]
    states += [Signal(np.pi / 4, np.pi / 4, 0, np.pi), *[AT_REST] * 3]
    transcribe(model, rate, states, [_between(1)] * 3, duration, intervals, trapezoid)
    model.objective = duration
    return model


def cart_pole(intervals, scheme, bounds_as_rows=False):
    """Swing a pole of 0.3 kg and 0.5 m up in 2 s, on a cart of 1 kg, with the least effort."""
    model = Model(bounds_as_rows)

    def rate(_x, angle, speed, spin, force):
        sin, cos = ca.sin(angle), ca.cos(angle)
        push = (force + 0.3 * sin * (0.5 * spin**2 + GRAVITY * cos)) / (1 + 0.3 * sin**2)
        return speed, spin, push, -(push * cos + GRAVITY * sin) / 0.5

    states = [Signal(0, 1, -2, 2), Signal(0, np.pi), AT_REST, AT_REST]
    _, (force,) = transcribe(model, rate, states, [_between(20)], 2, intervals, scheme)
    model.objective = 2 / intervals * ca.sumsqr(force)
    return model


def crane(intervals):
    """Carry a load 20 m on a rope of 10 m as fast as may be, and leave it still; guesses of 0."""
    model = Model(bounds_as_rows=True)
    duration = model.variable(10, 1)

    def rate(_x, angle, speed, spin, push):
        return speed, spin, push, -(push * ca.cos(angle) + GRAVITY * ca.sin(angle)) / 10

    states = [Signal(0, 20, guess=0), Signal(0, 0, -0.1, 0.1), Signal(0, 0, -2, 2), AT_REST]
    transcribe(model, rate, states, [_between(0.6)], duration, intervals, runge_kutta)
    model.objective = duration
    return model


def _bicycle(_x, _y, heading, speed, push, steering):
    return speed * ca.cos(heading), speed * ca.sin(heading), speed * ca.tan(steering) / 2.7, push


def slalom(intervals, cones):
    """The quickest drive past round obstacles, from a straight line that runs through them."""
    model, length = Model(bounds_as_rows=True), 25 * (cones + 1)
    duration = model.variable(length / 10, 1)
    states = [Signal(0, length), Signal(0, 0, -5, 5), AT_REST, Signal(10, None, 0, 30)]
    (x, y, _, speed), (push, steering) = transcribe(
        model, _bicycle, states, [_between(4), _between(0.5)], duration, intervals, runge_kutta
    )
    for cone in range(1, cones + 1):
        model.within(3**2, (x - 25 * cone) ** 2 + (y - (-1) ** cone) ** 2)
    model.within(-INF, push**2 + (speed[1:] ** 2 * ca.tan(steering) / 2.7) ** 2, 8**2)
    model.objective = duration
    return model


def parking(intervals):
    """Move a car 2.5 m sideways in 15 s, from a straight line at a creeping speed."""
    model = Model()
    states = [Signal(0, 0, -6, 6), Signal(0, 2.5), AT_REST, Signal(0, 0, -2, 2, guess=0.1)]
    _, controls = transcribe(
        model, _bicycle, states, [_between(1), _between(0.6)], 15, intervals, trapezoid
    )
    model.objective = 15 / intervals * ca.sumsqr(ca.vcat(controls))
    return model


def lap(intervals, waviness=1.6):
    """The quickest lap of 600 m, 8 m wide, for a mass with a grip of 1 g and 150 W/kg."""
    model = Model()

    def pace(distance, offset, angle, speed):
        bend = 2 * np.pi / 600 * (1 + waviness * ca.cos(6 * np.pi * distance / 600))
        return (1 - offset * bend) / (speed * ca.cos(angle)), bend

    def rate(distance, offset, angle, speed, along, across):
        slowness, bend = pace(distance, offset, angle, speed)
        turning = slowness * across / speed - bend
        return 1 + 0 * distance, slowness * speed * ca.sin(angle), turning, slowness * along

    states = [Signal(0, guess=(0, 600)), _between(4), _between(1), Signal(lower=1, guess=10)]
    x, (along, across) = transcribe(
        model, rate, states, [Signal()] * 2, 600, intervals, hermite_simpson
    )
    model.equal(ca.vcat([state[0] - state[-1] for state in x[1:]]))
    model.within(-INF, along**2 + across**2, GRAVITY**2)
    model.within(-INF, along * x[3][1:], 150)
    model.objective = 600 / intervals * ca.sum2(pace(*x)[0][1:])
    return model


def hanging_chain(links):
    """A chain of 12 m and 2 kg/m between posts 10 m apart, from a straight line; energy in J."""
    model = Model()
    x = ca.vertcat(0, model.variable(np.linspace(0, 10, links + 1)[1:-1], shape=links - 1), 10)
    y = ca.vertcat(0, model.variable(shape=links - 1), 0)
    model.equal(ca.diff(x) ** 2 + ca.diff(y) ** 2, (12 / links) ** 2)
    model.objective = 24 / links * GRAVITY * ca.sum1(y)
    return model


def cantilever(intervals):
    """The lightest round steel beam of 3 m whose tip sinks 2 cm under 5 kN; mass in kg."""
    model = Model(bounds_as_rows=True)

    def rate(_sag, slope, moment, diameter):
        return slope, moment / (210e9 * np.pi * diameter**4 / 64), -5e3 + 0 * moment

    states = [Signal(0, upper=0.02), Signal(0), Signal(last=0)]
    (*_, moment), (diameter,) = transcribe(
        model, rate, states, [Signal(lower=0.005, guess=0.1)], 3, intervals, hermite_simpson
    )
    model.within(-INF, 32 * moment[:-1] / (np.pi * diameter**3), 2.5e8)
    model.objective = 7850 * 3 / intervals * np.pi / 4 * ca.sumsqr(diameter)
    return model
