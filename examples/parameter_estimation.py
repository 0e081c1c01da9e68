"""Fit logistic growth to noisy counts, and get error bars from the solver's sensitivities.

The measurements are the problem's parameters, so the derivative of the estimate in them turns
their noise into the estimate's covariance.
"""

import casadi as ca
import numpy as np

import casadi_bridge

TIMES = np.linspace(0.5, 10, 20)
NAMES, TRUTH, NOISE = ("rate", "capacity", "start"), [0.9, 5.0, 0.2], 0.05


def simulator():
    size, theta = ca.SX.sym("size"), ca.SX.sym("theta", 3)
    ode = {"x": size, "p": theta, "ode": theta[0] * size * (1 - size / theta[1])}
    flow = ca.integrator("flow", "rk", ode, 0, TIMES, {"number_of_finite_elements": 60})
    unknown = ca.MX.sym("unknown", 3)
    return ca.Function("simulate", [unknown], [flow(x0=unknown[2], p=unknown)["xf"].T])


def main(solver_name="meritlag"):
    simulate = simulator()
    counts = simulate(TRUTH) + np.random.default_rng(0).normal(0, NOISE, TIMES.size)

    theta, data = ca.MX.sym("theta", 3), ca.MX.sym("data", TIMES.size)
    nlp = {"x": theta, "p": data, "f": ca.sumsqr(simulate(theta) - data)}
    # Only Ipopt needs min_lam: its tiny multipliers would make the slack bounds look active.
    solver = casadi_bridge.nlpsol("fit", solver_name, nlp, {"min_lam": 1e-6})
    best = solver(x0=[0.5, 3, 0.5], p=data, lbx=[0, 1, 0], ubx=[3, 10, 1])["x"]
    estimate, slope = ca.Function("estimate", [data], [best, ca.jacobian(best, data)])(counts)

    estimate, error = estimate.full().ravel(), NOISE * np.linalg.norm(slope.full(), axis=1)
    for name, value, spread, truth in zip(NAMES, estimate, error, TRUTH, strict=True):
        print(f"{name:9} {value:.3f} +- {spread:.3f}   (truth {truth})")
    return np.append(estimate, error)


if __name__ == "__main__":
    main()
