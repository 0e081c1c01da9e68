"""Swing a pendulum on a cart upright, by multiple shooting.

The state at the start of every interval is a variable, and equality rows join the intervals.
"""

import casadi as ca
import numpy as np

import casadi_bridge

INTERVALS, DURATION = 50, 2.5
HANGING, UPRIGHT = [0, np.pi, 0, 0], [0, 0, 0, 0]
TRACK, MOST_FORCE = 1.0, 12.0


def rate(state, force):
    """The state is the cart's position, the angle from upright, and their speeds."""
    _, angle, speed, spin = ca.vertsplit(state)
    sin, cos = ca.sin(angle), ca.cos(angle)
    push = (force + 0.2 * sin * (0.5 * spin**2 - 9.81 * cos)) / (1 + 0.2 * sin**2)
    return ca.vertcat(speed, spin, push, (9.81 * sin - push * cos) / 0.5)


def runge_kutta_step():
    state, force, h = ca.SX.sym("state", 4), ca.SX.sym("force"), DURATION / INTERVALS
    k1 = rate(state, force)
    k2 = rate(state + h / 2 * k1, force)
    k3 = rate(state + h / 2 * k2, force)
    k4 = rate(state + h * k3, force)
    return ca.Function("step", [state, force], [state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])


def main(solver_name="meritlag"):
    states, forces = ca.MX.sym("states", 4, INTERVALS + 1), ca.MX.sym("forces", 1, INTERVALS)
    gaps = runge_kutta_step().map(INTERVALS)(states[:, :-1], forces) - states[:, 1:]
    effort = ca.sumsqr(forces) * DURATION / INTERVALS
    nlp = {"x": ca.veccat(states, forces), "f": effort, "g": ca.vec(gaps)}
    solver = casadi_bridge.nlpsol("swing_up", solver_name, nlp, {"expand": True})

    upper = np.tile([TRACK, np.inf, np.inf, np.inf], (INTERVALS + 1, 1))
    lower = -upper
    lower[0] = upper[0] = HANGING
    lower[-1] = upper[-1] = UPRIGHT
    force_limit = np.full(INTERVALS, MOST_FORCE)
    # Swing back first. Without this hint a solver may settle for a single, costlier swing.
    guess = np.zeros((INTERVALS + 1, 4))
    guess[:, 1] = np.interp(np.linspace(0, 1, INTERVALS + 1), [0, 0.3, 1], [np.pi, 4.2, 0])
    solution = solver(
        x0=np.append(guess, np.zeros(INTERVALS)),
        lbx=np.append(lower, -force_limit),
        ubx=np.append(upper, force_limit),
        lbg=0,
        ubg=0,
    )

    force = solution["x"].full().ravel()[-INTERVALS:]
    print(f"{solver.stats()['return_status']} after {solver.stats()['iter_count']} iterations")
    print(f"effort {float(solution['f']):.4f}, largest force {np.abs(force).max():.2f} N")
    return force


if __name__ == "__main__":
    main()
