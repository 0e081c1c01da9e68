"""Libraries built on CasADi. Each test is skipped without its library: see the extra `tools`."""

import importlib.util
import warnings

import casadi as ca
import numpy as np
import pytest
from casadi_cases import QUIET, close

import casadi_bridge


def load(name):
    if importlib.util.find_spec(name) is None:
        pytest.skip(f"{name} is not installed")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return importlib.import_module(name)


def matches_ipopt(solve):
    """`solve` returns an answer and the stats."""
    expected, stats = solve()
    assert "diagnosis" not in stats
    casadi_bridge.install(alias="ipopt")
    try:
        answer, stats = solve()
    finally:
        casadi_bridge.uninstall()
    assert "diagnosis" in stats
    close(answer, expected, 1e-4)


def test_rockit():
    rockit = load("rockit")

    def solve():
        ocp = rockit.Ocp(T=rockit.FreeTime(2))
        place, speed, push = ocp.state(), ocp.state(), ocp.control()
        ocp.set_der(place, speed)
        ocp.set_der(speed, push - 0.1 * speed**2)
        ocp.add_objective(ocp.T + 0.1 * ocp.integral(push**2))
        ocp.subject_to(ca.Opti.bounded(-1, push, 1))
        ocp.subject_to(ocp.at_t0(ca.vertcat(place, speed)) == 0)
        ocp.subject_to(ocp.at_tf(ca.vertcat(place - 1, speed)) == 0)
        ocp.method(rockit.MultipleShooting(N=10))
        ocp.solver("ipopt", QUIET)
        solution = ocp.solve()
        return solution.sample(push, grid="control")[1], solution.stats

    matches_ipopt(solve)


def test_aerosandbox():
    asb = load("aerosandbox")

    def solve():
        opti = asb.Opti()
        span = opti.variable(init_guess=10, lower_bound=1, upper_bound=12)
        chord = opti.variable(init_guess=1, log_transform=True)
        lift = opti.variable(init_guess=0.5, upper_bound=1.2)
        opti.subject_to(lift * span * chord >= 8 + 0.01 * span**2)
        opti.minimize(span * chord * (0.02 + lift**2 * chord / (np.pi * span)))
        solution = opti.solve(verbose=False)
        return [solution(v) for v in (span, chord, lift)], solution.stats()

    matches_ipopt(solve)


def test_do_mpc():
    do_mpc = load("do_mpc")

    def controls(with_meritlag):
        model = do_mpc.model.Model("continuous")
        level, inflow = model.set_variable("_x", "level"), model.set_variable("_u", "inflow")
        model.set_rhs("level", inflow - 0.3 * level**2)
        model.setup()
        mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=8, t_step=0.5, nlpsol_opts={**QUIET, "record_time": True})
        mpc.set_objective(lterm=(level - 1.5) ** 2, mterm=(level - 1.5) ** 2)
        mpc.set_rterm(inflow=0.1)
        mpc.bounds["lower", "_u", "inflow"], mpc.bounds["upper", "_u", "inflow"] = 0, 1
        mpc.setup()
        if with_meritlag:
            mpc.S = casadi_bridge.nlpsol("S", "meritlag", mpc.nlp, mpc.settings.nlpsol_opts)
        mpc.set_initial_guess()
        found = [mpc.make_step(np.array([state])).item() for state in (0.2, 1.4, 1.6)]
        assert mpc.data["success"].all()
        assert (mpc.data["t_wall_total"] > 0).all()
        return found

    close(controls(True), controls(False), 1e-4)
