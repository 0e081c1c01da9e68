"""The example of a problem that is too large to factor."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import meritlag

pytest.importorskip("pyamg")
SCRIPT = Path(__file__).parents[1] / "examples" / "poisson_control.py"
EXAMPLE = runpy.run_path(str(SCRIPT))


class WithEntries(EXAMPLE["PoissonControl"]):
    def jacobian_pattern(self):
        stencil, each = sparse.coo_array(self.laplacian), np.arange(self.m)
        return np.r_[stencil.row, each, each], np.r_[stencil.col, each, self.m + each]

    def evaluate(self, x):
        entries = np.r_[self.laplacian.data, 3 * x[: self.m] ** 2, -np.ones(self.m)]
        return (*super().evaluate(x)[:3], entries)

    def hessian_pattern(self):
        return np.arange(self.n), np.arange(self.n)

    def hessian(self, x, weight, lam):
        return self.hessian_product(x, weight, lam, np.ones(self.n))


def solved(problem, options, **bounds):
    solver = meritlag.Solver(problem, {"print_level": 0, **options})
    result = solver.solve(0.0, lbg=0.0, ubg=0.0, **bounds)
    assert result.status is meritlag.Status.SOLVED
    return result


@pytest.mark.parametrize("kind", [EXAMPLE["PoissonControl"], WithEntries])
@pytest.mark.parametrize("most_control", [np.inf, 100.0])
def test_a_small_grid_agrees_with_the_direct_method(kind, most_control):
    upper = np.repeat([np.inf, most_control], 6**3)
    direct = solved(WithEntries(6), {"method": "fletcher"}, ubx=upper)
    truncated = solved(kind(6), EXAMPLE["OPTIONS"], ubx=upper)
    assert direct.x.max() > 99
    np.testing.assert_allclose(truncated.x, direct.x, atol=1e-3)
    np.testing.assert_allclose(truncated.lam_g, direct.lam_g, atol=1e-9)


def test_iterations_hardly_grow_with_the_grid():
    coarse, fine = (solved(EXAMPLE["PoissonControl"](side), EXAMPLE["OPTIONS"]) for side in (8, 16))
    assert fine.iterations <= 1.5 * coarse.iterations


def test_the_script_succeeds():
    done = subprocess.run([sys.executable, SCRIPT, "5"], capture_output=True, text=True, check=True)
    assert "250 variables" in done.stdout


def test_the_script_exits_with_an_error_if_the_solve_fails(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["poisson_control.py", "4"])
    monkeypatch.setitem(EXAMPLE["OPTIONS"], "max_iter", 1)
    with pytest.raises(SystemExit, match="failed"):
        EXAMPLE["main"]()
