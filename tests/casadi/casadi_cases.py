"""Small problems with known answers, and shorthands, for the tests of the CasADi front door."""

import casadi as ca
import numpy as np

import casadi_bridge

QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}


def quiet_solver(nlp, opts=None):
    return casadi_bridge.nlpsol("s", "meritlag", nlp, {**QUIET, **(opts or {})})


def solved(solver, **inputs):
    outputs = solver(**inputs)
    assert solver.stats()["success"], solver.stats()["return_status"]
    return outputs


def close(value, expected, tolerance=1e-6):
    value, expected = (ca.DM(v).full().ravel() for v in (value, expected))
    np.testing.assert_allclose(value, expected, rtol=0, atol=tolerance)


def disc(kind=ca.SX):
    """With ubg = 1, the point of the unit disc nearest to p: p / |p|, with multiplier |p| - 1."""
    x, p = kind.sym("x", 2), kind.sym("p", 2)
    return {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.sumsqr(x)}


def check_disc(solver):
    outputs = solved(solver, p=[3, 4], ubg=1)
    close(outputs["x"], [0.6, 0.8])
    close(outputs["lam_g"], 4, 1e-5)
    return outputs


def valley():
    """Rosenbrock's function, least at (1, 1)."""
    x = ca.SX.sym("x", 2)
    return {"x": x, "f": (1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2}


class Watch(ca.Callback):
    """An iteration callback that keeps what it sees and returns `react(number of calls)`."""

    def __init__(self, sizes, react=lambda calls: 0):
        super().__init__()
        self.sizes, self.react, self.seen = sizes, react, []
        self.construct("watch", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, i):
        size = self.sizes.get(ca.nlpsol_out(i))
        return ca.Sparsity.dense(size) if size else ca.Sparsity(0, 0)

    def eval(self, arguments):
        self.seen.append(dict(zip(ca.nlpsol_out(), arguments, strict=True)))
        return [self.react(len(self.seen))]


class Scalar(ca.Callback):
    """A Python function of one number, differentiated by finite differences."""

    def __init__(self, function):
        super().__init__()
        self.function = function
        self.construct("scalar", {"enable_fd": True})

    def eval(self, arguments):
        return [self.function(float(arguments[0]))]
