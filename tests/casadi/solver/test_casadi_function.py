"""The solver is a real Function."""

import copy
import gc
import pickle
import weakref

import casadi as ca
import numpy as np
import pytest
from casadi_cases import check_disc, close, disc, quiet_solver


def projection(kind=ca.MX):
    p = kind.sym("p", 2)
    return ca.Function("projection", [p], [quiet_solver(disc())(p=p, ubg=1)["x"]])


@pytest.mark.parametrize(
    "build", [projection, lambda: projection(ca.SX), lambda: projection().expand()]
)
def test_graph_keeps_its_solver_alive(build):
    outer = build()
    gc.collect()
    quiet_solver(disc())
    close(outer([3, 4]), [0.6, 0.8])


@pytest.mark.parametrize(
    ("derive", "expected"),
    [
        (lambda s: s.factory("f", s.name_in(), ["x"]), [0.6, 0.8]),
        (lambda s: s.factory("f", s.name_in(), ["grad:f:p"]), [4.8, 6.4]),
        (lambda s: s.slice("f", list(range(8)), [0]), [0.6, 0.8]),
    ],
)
def test_derived_function_keeps_its_solver_alive(derive, expected):
    derived = derive(quiet_solver(disc()))
    gc.collect()
    quiet_solver(disc())
    close(derived(0, [3, 4], -9, 9, -9, 1, 0, 0), expected)


def test_unused_solver_is_freed():
    runner = weakref.ref(quiet_solver(disc())._runner)
    gc.collect()
    assert runner() is None


def test_solver_is_freed_after_its_graph():
    solver, p = quiet_solver(disc()), ca.MX.sym("p", 2)
    runner, graph = weakref.ref(solver._runner), solver(p=p)
    del solver
    gc.collect()
    assert runner() is not None
    del graph
    quiet_solver(disc())
    gc.collect()
    assert runner() is None


@pytest.mark.parametrize("mode", [("serial",), ("thread", 4)])
def test_map(mode):
    targets = np.random.default_rng(0).uniform(1, 5, (2, 8))
    outputs = quiet_solver(disc()).map(8, *mode)(p=targets, ubg=1)
    close(outputs["x"], targets / np.hypot(*targets))


def test_documented_limits():
    with pytest.raises(RuntimeError):
        ca.Function.deserialize(quiet_solver(disc()).serialize())
    outer = projection()
    outer([3, 4])
    assert "return_status" not in outer.stats()


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_copies_keep_the_options_and_have_their_own_stats(clone):
    solver = quiet_solver(disc(ca.MX), {"calc_lam_p": False})
    twin = clone(solver)
    assert np.isnan(check_disc(twin)["lam_p"].full()).all()
    with pytest.raises(RuntimeError, match="No stats available"):
        solver.stats()


def test_error_inside_an_outer_function_keeps_its_text():
    lower = ca.MX.sym("lower")
    outer = ca.Function("outer", [lower], [quiet_solver(disc())(lbg=lower, ubg=1)["x"]])
    with pytest.raises(RuntimeError, match="Ill-posed problem detected"):
        outer(2)
