"""Rockets, gliders and spacecraft, in metres, kilograms, seconds and radians."""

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

FOOT, SLUG = 0.3048, 14.593903


def goddard_rocket(intervals, bounds_as_rows=False):
    """The greatest height, by way of a singular arc.

    Goddard, "A Method of Reaching Extreme Altitudes".
    """
    model = Model(bounds_as_rows)
    duration, full = model.variable(30, 1), 193.044 * SLUG * FOOT

    def rate(height, speed, mass, thrust):
        drag = 5.4915e-5 * SLUG / FOOT * speed**2 * ca.exp(-height / (23800 * FOOT))
        return speed, (thrust - drag) / mass - GRAVITY, -thrust / (1580.9425 * FOOT)

    states = [Signal(0, lower=0), Signal(0, lower=0), Signal(3 * SLUG, SLUG, SLUG / 2)]
    engine = [Signal(lower=0, upper=full, guess=full / 2)]
    (height, *_), _ = transcribe(model, rate, states, engine, duration, intervals, trapezoid)
    model.objective = -height[-1]
    return model


def moon_landing(intervals):
    """A soft vertical landing on the least fuel, with every guess but the mass left at 0."""
    model = Model(bounds_as_rows=True)
    duration = model.variable(60, 1)

    def rate(_height, speed, mass, thrust):
        return speed, thrust / mass - 1.62, -thrust / 3050

    states = [Signal(2400, 0, 0, guess=0), Signal(-45, 0, guess=0), Signal(8000, lower=6800)]
    engine = [Signal(lower=0, upper=45e3)]
    (*_, mass), _ = transcribe(model, rate, states, engine, duration, intervals, runge_kutta)
    model.objective = -mass[-1]
    return model


def hang_glider(intervals, bounds_as_rows=False):
    """The longest glide through a thermal.

    Bulirsch, Nerz, Pesch and von Stryk, "Combining Direct and Indirect Methods in Optimal
    Control: Range Maximization of a Hang Glider".
    """
    model = Model(bounds_as_rows)
    duration = model.variable(100, 1)

    def rate(x, _y, forward, upward, lift):
        offset = (x / 100 - 2.5) ** 2
        climb = upward - 2.5 * (1 - offset) * ca.exp(-offset)
        force = 0.5 * 1.13 * 14 / 100 * ca.hypot(forward, climb)
        drag = 0.034 + 0.069662 * lift**2
        along, up = -lift * climb - drag * forward, lift * forward - drag * climb
        return forward, upward, force * along, force * up - GRAVITY

    states = [Signal(0, guess=(0, 1250)), Signal(1000, 900)]
    states += [Signal(13.2275675, 13.2275675, 0), Signal(-1.28750052, -1.28750052)]
    wing = [Signal(lower=0, upper=1.4, guess=1)]
    (x, *_), _ = transcribe(model, rate, states, wing, duration, intervals, hermite_simpson)
    model.objective = -x[-1]
    return model


def reentry(intervals, heating=INF, bounds_as_rows=False):
    """The shuttle's greatest cross range, in degrees, under a limit on the heating in W/m².

    Betts, "Practical Methods for Optimal Control and Estimation Using Nonlinear Programming".
    """
    model = Model(bounds_as_rows)
    duration, steep = model.variable(2000, 100), np.radians(89)

    def density(height):
        return 0.002378 * SLUG / FOOT**3 * ca.exp(-height / (23800 * FOOT))

    def rate(height, latitude, speed, path, heading, attack, bank):
        radius, degrees = 20902900 * FOOT + height, attack * 180 / np.pi
        gravity = 0.14076539e17 * FOOT**3 / radius**2
        force = density(height) * speed**2 / 2 * 2690 * FOOT**2 / (203000 / 32.174 * SLUG)
        lift = force * (-0.20704 + 0.029244 * degrees)
        drag = force * (0.07854 - 0.61592e-2 * degrees + 0.621408e-3 * degrees**2)
        orbit = speed / radius * ca.cos(path)
        return (
            speed * ca.sin(path),
            orbit * ca.cos(heading),
            -drag - gravity * ca.sin(path),
            (lift * ca.cos(bank) - gravity * ca.cos(path)) / speed + orbit,
            lift * ca.sin(bank) / speed / ca.cos(path) + orbit * ca.sin(heading) * ca.tan(latitude),
        )

    states = [Signal(260000 * FOOT, 80000 * FOOT, 0), Signal(0, None, -steep, steep)]
    states += [Signal(25600 * FOOT, 2500 * FOOT, 1), Signal(*np.radians([-1, -5]), -steep, steep)]
    states += [Signal(np.pi / 2)]
    angles = [Signal(lower=-steep, upper=steep, guess=0.3), Signal(None, None, -steep, 0.02, -0.8)]
    (height, latitude, speed, *_), (attack, _) = transcribe(
        model, rate, states, angles, duration, intervals, hermite_simpson
    )
    if heating < INF:
        fit = ca.DM([-0.10117249e-5, 0.21286289e-3, -0.19213774e-1, 1.0672181])
        shape = ca.polyval(fit, attack.T * 180 / np.pi).T
        flux = 17700 * ca.sqrt(density(height) * FOOT**3 / SLUG) * (1e-4 * speed / FOOT) ** 3.07
        model.within(-INF, 11356.5 * shape * flux[1:], heating)
    model.objective = -latitude[-1] * 180 / np.pi
    return model


def orbit_raising(intervals):
    """The largest circular orbit about the Sun that low thrust reaches in 193 days, in AU.

    Bryson and Ho, "Applied Optimal Control".
    """
    model, sun = Model(), 2.9591e-4  # AU³/day²

    def rate(radius, outward, around, mass, angle):
        push = 0.18867 / mass  # 3.781 N
        radial = around**2 / radius - sun / radius**2 + push * ca.sin(angle)
        return (
            outward,
            radial,
            push * ca.cos(angle) - outward * around / radius,
            -5.85 + 0 * mass,
        )

    states = [Signal(1, lower=0.5), Signal(0, 0), Signal(np.sqrt(sun))]
    states += [Signal(4536, lower=1000)]
    (radius, _, around, _), _ = transcribe(
        model,
        rate,
        states,
        [Signal(None, None, 0, 2 * np.pi, guess=(0, 2 * np.pi))],
        193,
        intervals,
        trapezoid,
    )
    model.equal(around[-1], ca.sqrt(sun / radius[-1]))
    model.objective = -radius[-1]
    return model


def quadrotor(intervals):
    """The quickest flight of 10 m in a vertical plane, from hover to hover."""
    model = Model(bounds_as_rows=True)
    duration = model.variable(3, 0.1)

    def rate(_x, _z, tilt, forward, upward, spin, left, right):
        push = (left + right) / 1.2
        turn = 0.2 * (left - right) / 0.02
        return forward, upward, spin, push * ca.sin(tilt), push * ca.cos(tilt) - GRAVITY, turn

    states = [Signal(0, 10), Signal(1, 1, 0.5), *[Signal(0, 0)] * 3, Signal(0, 0, -10, 10)]
    rotors = [Signal(lower=0.5, upper=12, guess=6)] * 2
    transcribe(model, rate, states, rotors, duration, intervals, radau)
    model.objective = duration
    return model


def wing():
    """The least drag, in N, of a wing that carries its own weight and lands at 22 m/s.

    Hoburg and Abbeel, "Geometric Programming for Aircraft Design Optimization".
    """
    model = Model(bounds_as_rows=True)
    aspect, area, speed, weight, lift = ca.vertsplit(
        model.variable([10, 10, 100, 1e4, 1], 0, shape=5)
    )
    pressure = 1.23 * speed**2 / 2
    reynolds = 1.23 * speed * ca.sqrt(area / aspect) / 1.78e-5
    drag = 0.031 / area + 1.2 * 0.074 / reynolds**0.2 * 2.05 + lift**2 / (np.pi * aspect * 0.95)
    spar = 8.71e-5 * 3.8 * aspect**1.5 * ca.sqrt(4940 * weight * area) / 0.12
    model.equal(weight, 4940 + 45.24 * area + spar)
    model.within(0, ca.vertcat(pressure * lift, 1.23 * 22**2 / 2 * 1.5) * area - weight)
    model.objective = pressure * area * drag
    return model
