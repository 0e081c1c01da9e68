"""The problem of examples/poisson_control.py, for solvers that factor its KKT matrix.

Usage: python benchmarks/poisson_factored.py POINTS_PER_SIDE [ipopt | meritlag]
"""

import argparse
import runpy
import time
from pathlib import Path

import casadi as ca
from scipy.sparse import csc_matrix

import casadi_bridge

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "poisson_control.py"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("side", type=int)
    parser.add_argument("solver", nargs="?", default="ipopt", choices=["ipopt", "meritlag"])
    arguments = parser.parse_args()
    grid = EXAMPLE["PoissonControl"](arguments.side)
    y, u = ca.MX.sym("y", grid.m), ca.MX.sym("u", grid.m)
    nlp = {
        "x": ca.vertcat(y, u),
        "f": 0.5 * grid.cell * (ca.sumsqr(y - grid.target) + EXAMPLE["ALPHA"] * ca.sumsqr(u)),
        "g": ca.DM(csc_matrix(grid.laplacian)) @ y + y**3 - u,
    }
    options = {"print_time": False, arguments.solver: {"print_level": 0}}
    solver = casadi_bridge.nlpsol("solver", arguments.solver, nlp, options)
    wall, cpu = time.perf_counter(), time.process_time()
    objective, stats = float(solver(lbg=0, ubg=0)["f"]), solver.stats()
    print(
        f"{stats['return_status']}: objective {objective:.8f} after {stats['iter_count']} "
        f"iterations and {time.perf_counter() - wall:.1f} s ({time.process_time() - cpu:.1f} s CPU)"
    )


if __name__ == "__main__":
    main()
