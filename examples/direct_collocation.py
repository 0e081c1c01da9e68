"""Carry a load with a crane and leave it at rest, by direct collocation.

On each interval the state is a cubic, and rows make it obey the dynamics at the Radau points.
"""

import casadi as ca
import numpy as np

import casadi_bridge

INTERVALS, DURATION, DEGREE = 30, 6.0, 3
DISTANCE, ROPE, MOST_SWING = 5.0, 2.0, 0.08


def rate(state, push):
    """The state is the trolley's position, the rope's angle, and their speeds."""
    _, angle, speed, spin = ca.vertsplit(state)
    return ca.vertcat(speed, spin, push, -(9.81 * ca.sin(angle) + push * ca.cos(angle)) / ROPE)


def main(solver_name="meritlag"):
    slopes, _, _ = ca.collocation_coeff(ca.collocation_points(DEGREE, "radau"))
    step = DURATION / INTERVALS
    pushes = ca.SX.sym("push", INTERVALS)
    points = [ca.SX.sym(f"state{k}", 4, DEGREE) for k in range(INTERVALS)]

    state, defects = ca.DM.zeros(4), []
    for push, inside in zip(ca.vertsplit(pushes), points, strict=True):
        rates = ca.hcat([rate(point, push) for point in ca.horzsplit(inside)])
        defects.append(ca.horzcat(state, inside) @ slopes - step * rates)
        state = inside[:, -1]  # the last Radau point is the end of the interval
    defects.append(state - ca.DM([DISTANCE, 0, 0, 0]))

    nlp = {"x": ca.veccat(pushes, *points), "f": step * ca.sumsqr(pushes), "g": ca.veccat(*defects)}
    solver = casadi_bridge.nlpsol("crane", solver_name, nlp)
    state_limit = np.tile([np.inf, MOST_SWING, np.inf, np.inf], INTERVALS * DEGREE)
    limit = np.append(np.full(INTERVALS, 1.5), state_limit)
    solution = solver(lbx=-limit, ubx=limit, lbg=0, ubg=0)

    values = solution["x"].full().ravel()
    swing = np.abs(values[INTERVALS + 1 :: 4]).max()
    print(f"effort {float(solution['f']):.4f}, largest swing {np.degrees(swing):.2f} degrees")
    return values[:INTERVALS]


if __name__ == "__main__":
    main()
