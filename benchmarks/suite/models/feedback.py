"""Single steps of predictive control and of moving-horizon estimation."""

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.suite import solvers
from benchmarks.suite.models.model import GRAVITY, Model
from benchmarks.suite.models.transcription import Signal, radau, transcribe
from benchmarks.suite.mpc import DISTURBANCE
from benchmarks.suite.plants import PLANTS


def control_step(name, number):
    """Return a step of a closed loop under Ipopt, from the last solution as it stands."""
    plant, noise = PLANTS[name], np.random.default_rng(0)
    problem, step, nx, nu = plant.problem(), plant.step(), len(plant.start), len(plant.input_bound)
    solver = solvers.build("ipopt", problem.nlp, {"error_on_fail": True})
    state = np.array(plant.start, dtype=float)
    plan = plant.stagewise(state, [0] * nu)
    for _ in range(number):
        plan = solver(x0=plan, p=state, **problem.inputs)["x"].full().ravel()
        state = step(state, plan[nx : nx + nu]).full().ravel() + noise.normal(0, DISTURBANCE, nx)
    return replace(problem, inputs=problem.inputs | {"x0": plan, "p": state})


def pendulum_estimate(window, first=0):
    """Estimate a pendulum's length and friction from noisy readings of its bob, 20 a second."""
    model = Model()

    def rate(angle, spin, torque, length, friction):
        return spin, torque - GRAVITY / length * ca.sin(angle) - friction * spin

    times = np.arange(first + window + 1) / 20
    swing = solve_ivp(
        lambda _, x: rate(*x, 0, 0.8, 0.15), times[[0, -1]], [1.2, 0], t_eval=times, rtol=1e-9
    )
    readings = 0.8 * np.sin(swing.y[0]) + np.random.default_rng(0).normal(0, 0.01, times.size)
    length, friction = model.variable(1, 0.1, 5), model.variable(0, 0, 2)
    states = [Signal(lower=-np.pi / 2, upper=np.pi / 2, guess=tuple(readings[first:])), Signal()]
    (angle, _), (torque,) = transcribe(
        model, lambda *x: rate(*x, length, friction), states, [Signal()], window / 20, window, radau
    )
    misfit = length * ca.sin(angle.T) - readings[first:]
    model.objective = ca.sumsqr(misfit / 0.01) + ca.sumsqr(torque / 0.1)
    model.reported = {"length": length, "friction": friction}
    return model
