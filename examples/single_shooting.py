"""Get the most of an intermediate out of a batch reactor, by single shooting.

A -> B -> C runs for one hour. The only variables are the temperatures, one per interval; an
integrator inside the objective does the rest.
"""

import casadi as ca
import numpy as np

import casadi_bridge

INTERVALS = 20
COLDEST, HOTTEST = 298.0, 398.0


def reactor():
    """Return the Function from concentrations and a temperature to those one interval later."""
    a, b, temperature = ca.SX.sym("a"), ca.SX.sym("b"), ca.SX.sym("temperature")
    made = 4e3 * ca.exp(-2500 / temperature) * a**2
    lost = 6.2e5 * ca.exp(-5000 / temperature) * b
    ode = {"x": ca.vertcat(a, b), "u": temperature, "ode": ca.vertcat(-made, made - lost)}
    steps = {"number_of_finite_elements": 4, "simplify": True}
    return ca.integrator("reactor", "rk", ode, 0, 1 / INTERVALS, steps)


def main(solver_name="meritlag"):
    heat = ca.MX.sym("heat", INTERVALS)  # 0 is the coldest and 1 the hottest
    advance, state = reactor(), ca.DM([1, 0])
    for level in ca.vertsplit(heat):
        state = advance(x0=state, u=COLDEST + (HOTTEST - COLDEST) * level)["xf"]
    nlp = {"x": heat, "f": -100 * state[1]}
    solver = casadi_bridge.nlpsol("batch", solver_name, nlp, {"expand": True})
    solution = solver(x0=0.5, lbx=0, ubx=1)

    levels = solution["x"].full().ravel()
    print(f"yield of B: {-float(solution['f']):.2f}%")
    print("temperatures in K:", np.round(COLDEST + (HOTTEST - COLDEST) * levels))
    return levels


if __name__ == "__main__":
    main()
