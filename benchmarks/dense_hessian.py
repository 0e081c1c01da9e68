"""Solve a problem whose Hessian is dense by `step="truncated"`, and print the peak memory."""

import argparse
import resource
import sys
import time

import casadi as ca
import numpy as np

import casadi_bridge


def dense_problem(size):
    """Fit a wave, under a log-sum-exp and a norm that each couple all variables."""
    x, wave = ca.MX.sym("x", size), np.sin(np.linspace(0, 20, size))
    coupling = size * ca.log(ca.sum1(ca.exp(2 * x))) + ca.sumsqr(x) ** 2 / size
    rows = ca.vertcat(ca.sum1(x) / size, x[:-1:2] * x[1::2])
    limits = {"lbg": np.r_[0.1, np.full(size // 2, -np.inf)], "ubg": 0.1, "lbx": -0.2}
    return {"x": x, "f": 5 * ca.sumsqr(x - wave) + coupling, "g": rows}, limits


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=20_000)
    size = parser.parse_args().size
    start = time.perf_counter()
    nlp, inputs = dense_problem(size)
    options = {"print_time": False, "meritlag": {"step": "truncated", "print_level": 0}}
    solver = casadi_bridge.nlpsol("dense", "meritlag", nlp, options)
    solver(**inputs)
    stats = solver.stats()
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    print(
        f"{size} variables: {stats['return_status']} in {stats['iter_count']} iterations, "
        f"{time.perf_counter() - start:.1f} s, peak memory {peak / 1e6:.0f} MB "
        f"(the Hessian alone would take {8 * size**2 / 1e6:.0f} MB)"
    )


if __name__ == "__main__":
    main()
