"""Hold the level in the lower of two tanks, by model predictive control.

The solver is built once. Each step starts from the previous plan and its multipliers, shifted by
one interval, and so takes few iterations.
"""

import casadi as ca
import numpy as np

import casadi_bridge

HORIZON, STEPS, INTERVAL = 20, 40, 2.0
TARGET, BRIM, MOST_INFLOW = 1.0, 1.3, 0.3


def advance(levels, inflow):
    """Return the two levels one interval later, by the midpoint rule."""

    def rate(at):
        upper, lower = ca.vertsplit(0.15 * ca.sqrt(at))
        return ca.vertcat(inflow - upper, upper - lower)

    return levels + INTERVAL * rate(levels + INTERVAL / 2 * rate(levels))


def controller(solver_name):
    """Each stage of the plan is an inflow and the two levels that it leads to."""
    plan, measured = ca.SX.sym("plan", 3, HORIZON), ca.SX.sym("measured", 2)
    before = ca.horzcat(measured, plan[1:, :-1])
    gaps = [advance(before[:, k], plan[0, k]) - plan[1:, k] for k in range(HORIZON)]
    cost = ca.sumsqr(plan[2, :] - TARGET) + ca.sumsqr(ca.diff(plan[0, :]))
    nlp = {"x": ca.vec(plan), "p": measured, "f": cost, "g": ca.vertcat(*gaps)}
    quiet = {"print_time": False, "ipopt.print_level": 0}
    return casadi_bridge.nlpsol("mpc", solver_name, nlp, quiet)


def shifted(values):
    stages = values.full().reshape(HORIZON, -1)
    return np.append(stages[1:], stages[-1])


def main(solver_name="meritlag"):
    solver, noise = controller(solver_name), np.random.default_rng(0)
    lower, upper = np.tile([0, 0.05, 0.05], HORIZON), np.tile([MOST_INFLOW, BRIM, BRIM], HORIZON)
    levels, guess = ca.DM([0.2, 0.2]), {"x0": 0.2}
    inflows, iterations = [], []
    for _ in range(STEPS):
        plan = solver(p=levels, lbx=lower, ubx=upper, lbg=0, ubg=0, **guess)
        if not solver.stats()["success"]:
            raise RuntimeError(solver.stats()["return_status"])
        inflows.append(float(plan["x"][0]))
        iterations.append(solver.stats()["iter_count"])
        levels = advance(levels, inflows[-1]) + noise.normal(0, 0.002, 2)
        guess = {f"{name}0": shifted(plan[name]) for name in ("x", "lam_x", "lam_g")}

    print(f"final level {float(levels[1]):.3f} for a target of {TARGET}")
    print(f"iterations: {iterations[0]} at first, then {np.mean(iterations[1:]):.1f} on average")
    return inflows


if __name__ == "__main__":
    main()
