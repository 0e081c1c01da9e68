"""Drive a tram from one stop to the next in the least time, with Opti.

The motor is limited in force and in power, and the middle of the line has a speed limit.
"""

import casadi as ca
import numpy as np

import casadi_bridge

INTERVALS, DISTANCE = 40, 600.0
MOST_PULL, MOST_BRAKE, MOST_POWER = 1.2, 1.0, 9.0  # per unit of mass


def speed_limit(position):
    return 18 - 9 * ca.exp(-(((position - DISTANCE / 2) / 80) ** 2))


def main(solver_name="meritlag"):
    opti = casadi_bridge.Opti()
    position, speed = opti.variable(INTERVALS + 1), opti.variable(INTERVALS + 1)
    pull, duration = opti.variable(INTERVALS), opti.variable()
    opti.minimize(duration)

    step, mean_speed = duration / INTERVALS, (speed[1:] + speed[:-1]) / 2
    opti.subject_to(ca.diff(position) == step * mean_speed)
    opti.subject_to(ca.diff(speed) == step * (pull - 5e-4 * mean_speed**2))
    opti.subject_to(opti.bounded(-MOST_BRAKE, pull, MOST_PULL))
    opti.subject_to(pull * mean_speed <= MOST_POWER)
    opti.subject_to(speed <= speed_limit(position))
    opti.subject_to([position[0] == 0, speed[0] == 0, position[-1] == DISTANCE, speed[-1] == 0])
    opti.subject_to(duration >= 1)

    opti.set_linear_scale(position, DISTANCE)
    opti.set_initial(position, np.linspace(0, DISTANCE, INTERVALS + 1))
    opti.set_initial(speed, 8)
    opti.set_initial(duration, 75)
    opti.solver(solver_name)
    solution = opti.solve()

    print(f"{solution.value(duration):.2f} s, top speed {solution.value(speed).max():.2f} m/s")
    return solution.value(duration)


if __name__ == "__main__":
    main()
