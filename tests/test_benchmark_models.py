"""The benchmark's own models give the answers that theory or a publication gives."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from benchmarks.suite import solvers
from benchmarks.suite.catalogue import problem_files
from benchmarks.suite.models import reactors, separation, sets, transcription, utilities
from benchmarks.suite.models.model import GRAVITY, Model
from benchmarks.suite.problem import Problem

MODELS = sets.FLOWSHEETS | sets.TRAJECTORIES


def solved(model):
    model = MODELS[model]() if isinstance(model, str) else model
    model.reported["objective"] = model.objective
    return model.values(model.solution())


def catenary_energy():
    a = brentq(lambda a: 2 * a * np.sinh(5 / a) - 12, 1, 100)
    return 2 * GRAVITY * (5 * a + a**2 / 2 * np.sinh(10 / a) - 12 * a * np.cosh(5 / a))


def lightest_cantilever():
    """The diameter grows as the cube root of the distance from the tip."""
    root = (0.6 * 64 * 5e3 * 3**3 / (np.pi * 210e9 * 0.02)) ** 0.25
    return 0.6 * 7850 * 3 * np.pi / 4 * root**2


@pytest.mark.parametrize(
    ("name", "objective", "tolerance"),
    [
        ("goddard_400", -18550.87 * 0.3048, 1e-4),
        ("glider_50_rows", -1248.03, 1e-3),
        ("reentry", -34.1412, 1e-3),
        ("reentry_heating_rows", -30.6255, 2e-3),
        ("orbit_raising", -1.525, 1e-3),
        ("wing", 303.07, 1e-4),
        ("robot_arm_50_rows", 9.141, 1e-3),
        ("brachistochrone", np.pi / np.sqrt(GRAVITY), 1e-4),
        ("chain", catenary_energy(), 1e-3),
        ("cantilever", lightest_cantilever(), 1e-3),
        ("williams_otto_opt", -190.98, 1e-4),
        ("batch_reactor_opt", -610.8, 1e-4),
        # Growth is fastest at a substrate of √10, and 1 kg of biomass is there at first.
        ("fed_batch_opt", -np.exp(7.2 / (1 + 1 / np.sqrt(10))), 0.03),
    ],
)
def test_known_optimum(name, objective, tolerance):
    assert solved(name)["objective"] == pytest.approx(objective, rel=tolerance)


@pytest.mark.parametrize(
    ("scheme", "order"),
    [("trapezoid", 2), ("hermite_simpson", 4), ("runge_kutta", 4), ("radau", 5)],
)
def test_a_scheme_has_its_order(scheme, order):
    def error(intervals):
        model, state = Model(), transcription.Signal(1)
        (x,), _ = transcription.transcribe(
            model, lambda x: [-x], [state], [], 2, intervals, getattr(transcription, scheme)
        )
        model.reported["end"] = x[-1]
        return solved(model)["end"] - np.exp(-2)

    assert np.log2(error(8) / error(16)) == pytest.approx(order, abs=0.2)


def test_heaters_add_their_duty():
    outlet = solved("heaters_5_sim")["temperature"]
    gain = utilities.nitrogen_enthalpy(outlet) - utilities.nitrogen_enthalpy(300)
    assert 100 * gain == pytest.approx(2e6)


def test_counterflow_has_its_effectiveness():
    decay = np.exp(-1.5 * (1 - 0.5))
    heat = (1 - decay) / (1 - 0.5 * decay) * 4e3 * 130
    assert solved("exchanger_500_sim")["heat"] == pytest.approx(heat)


def test_the_network_balances_its_heat():
    network = solved("exchanger_network_opt")
    assert network["steam"] - network["cooling"] == pytest.approx((20 - 45) * 115e3 + 40 * 85e3)


def test_compressors_share_the_ratio_equally():
    assert solved("compressors_opt")["ratio"] == pytest.approx([200**0.2] * 5)


def test_a_ring_of_pipes_splits_the_flow_evenly():
    far_corner = np.sqrt(7e6**2 - 8e9 * (30**2 + 10**2))
    assert solved(utilities.gas_grid(2))["pressure"][-1] == pytest.approx(far_corner)


def test_a_flash_meets_the_rachford_rice_equation():
    flash = solved("flash_sim")
    excess = separation.vapour_pressure(flash["temperature"]).full().ravel() / 197650 - 1
    feed = separation.FEED.full().ravel()
    share = brentq(lambda v: feed @ (excess / (1 + v * excess)), 0, 1)
    assert flash["vapour"] == pytest.approx(100 * share, rel=1e-3)


def test_a_column_returns_its_feed():
    column = solved("column_10_sim")
    assert column["top"] + column["bottom"] == pytest.approx([40, 35, 25])
    assert column["top"][0] > 0.9 * 40


def test_osmosis_stops_short_of_the_osmotic_pressure():
    plant = solved("osmosis_20_sim")
    assert 35 * 8e4 < plant["brine_osmotic"] < plant["pressure"]


def test_the_loop_returns_its_atoms():
    loop = solved("ammonia_loop_opt")
    nitrogen, hydrogen, ammonia, argon = loop["purged"]
    made = ammonia + loop["liquid"]
    assert [nitrogen + made / 2, hydrogen + 1.5 * made, argon] == pytest.approx([247.5, 742.5, 10])


def test_the_reformer_reaches_the_shift_equilibrium():
    _, water, monoxide, dioxide, hydrogen = solved("reformer_opt")["fractions"]
    constant = np.exp((395790 - 200240 - 192420) / 8314.462)
    assert dioxide * hydrogen / (monoxide * water) == pytest.approx(constant)


def test_half_neutralised_acid_is_at_its_pka():
    assert solved("titration_sim")["pH"][4] == pytest.approx(-np.log10(1.75e-5), abs=1e-3)


def test_the_tube_agrees_with_an_integrator():
    def rate(_, state):
        reaction = 1.2e9 * np.exp(-8750 / state[1]) * state[0]
        return -reaction, reaction / 4.78 + 0.08 * (325 - state[1])

    outlet = solve_ivp(rate, (0, 200), [1000, 320], rtol=1e-9).y[0, -1]
    assert solved("tubular_reactor_sim")["concentration"][-1] == pytest.approx(outlet)


def test_fits_recover_the_true_parameters():
    assert solved(reactors.kinetics_fit(3))["energies"] == pytest.approx([5e4, 6.8e4], rel=0.03)
    pendulum = solved("mhe_pendulum_next")
    assert [pendulum["length"], pendulum["friction"]] == pytest.approx([0.8, 0.15], rel=0.03)


@pytest.mark.parametrize("title", sets.MODELLED)
def test_every_problem_builds_in_the_form_that_its_name_says(title, tmp_path):
    files = problem_files(title, cache=tmp_path)
    assert list(files) == list(sets.MODELLED[title])
    for name, path in files.items():
        problem = Problem.load(path)
        inputs = problem.inputs
        assert problem.nlp["f"].is_constant() == ("_sim" in name)
        if "_sim" in name:
            assert np.sum(inputs["lbg"] == inputs["ubg"]) == inputs["x0"].size
        if "_rows" in name:
            assert np.isinf([inputs["lbx"], inputs["ubx"]]).all()


@pytest.mark.parametrize(
    ("name", "seed"), [("glider_50_rows", 1), ("glider_100", None), ("goddard_400", 1)]
)
def test_the_tail_of_an_exponential_does_not_spoil_the_units(name, seed):
    problem = MODELS[name]().problem()
    problem = problem.with_moved_start(seed) if seed else problem
    solver = solvers.build("meritlag", problem.nlp)
    _, error = problem.check(solver(**problem.inputs))
    assert solver.stats()["success"] and error < 1e-6
