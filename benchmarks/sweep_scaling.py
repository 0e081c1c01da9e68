"""The time of a sweep in this process, and on one and on two Dask workers or threads."""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import casadi as ca
import numpy as np
from distributed import Client, LocalCluster

import casadi_bridge


def pendulum(intervals, substeps):
    """Bring a pendulum to rest from the angle and spin in p, by multiple shooting."""
    plan, start = ca.SX.sym("plan", 3, intervals), ca.SX.sym("start", 2)
    angle, spin = ca.vertsplit(ca.horzcat(start, plan[1:, :-1]))
    step = 10 / (intervals * substeps)
    for _ in range(substeps):
        spin = spin + step * (plan[0, :] - ca.sin(angle))
        angle = angle + step * spin
    gaps = ca.vertcat(angle, spin) - plan[1:, :]
    nlp = {"x": ca.vec(plan), "p": start, "f": ca.sumsqr(plan) / intervals, "g": ca.vec(gaps)}
    quiet = {"print_time": False, "meritlag.print_level": 0}
    return casadi_bridge.nlpsol("pendulum", "meritlag", nlp, quiet)


def timed_sweep(solver, cases, executor):
    start = time.perf_counter()
    outcomes = casadi_bridge.sweep(solver, cases, executor)
    seconds = time.perf_counter() - start
    assert all(outcome["stats"]["success"] for outcome in outcomes)
    return seconds


@contextmanager
def dask_workers(count):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=count, **local) as cluster, Client(cluster) as client:
        yield client


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--intervals", type=int, default=300, help="sets the size of a result")
    parser.add_argument("--substeps", type=int, default=30, help="sets the time of one solve")
    parser.add_argument("--threads", action="store_true", help="use threads instead of Dask")
    args = parser.parse_args()
    solver, limit = (
        pendulum(args.intervals, args.substeps),
        np.tile([0.4, np.inf, np.inf], args.intervals),
    )
    common = {"lbx": -limit, "ubx": limit, "lbg": 0, "ubg": 0}
    starts = np.random.default_rng(0).uniform(-1, 1, (args.cases, 2))
    cases = [{"p": start, **common} for start in starts]

    seconds = timed_sweep(solver, cases, None)
    print(f"in this process: {seconds:.1f} s, {1e3 * seconds / args.cases:.1f} ms a case")
    times = []
    for workers in (1, 2):
        with (ThreadPoolExecutor if args.threads else dask_workers)(workers) as executor:
            times.append(timed_sweep(solver, cases, executor))
        print(f"{workers} worker(s): {times[-1]:.1f} s")
    print(f"two workers against one: {times[0] / times[1]:.2f} times faster")


if __name__ == "__main__":
    main()
