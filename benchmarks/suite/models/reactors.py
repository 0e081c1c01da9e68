"""Chemical and biological reactors, steady and dynamic."""

import casadi as ca
import numpy as np

from benchmarks.suite.models.model import ATMOSPHERE, GAS_CONSTANT, Model
from benchmarks.suite.models.transcription import Signal, radau, transcribe

DAY = 86400.0


def williams_otto():
    """The most profitable feed and temperature for the reactor of Williams and Otto,

    "A Generalized Chemical Processing Model for the Investigation of Computer Control".
    """
    model = Model()
    feed_a, feed_b, temperature = 1.8275, model.variable(3, 1, 8), model.variable(350, 330, 400)
    shares = model.variable(1 / 6, 0, 1, 6)
    a, b, c, e, _, p = ca.vertsplit(shares)
    factors, barriers = ca.DM([1.6599e6, 7.2117e8, 2.6745e12]), ca.DM([6666.7, 8333.3, 11111])
    constants = model.define(factors * ca.exp(-barriers / temperature), 0.1, 0)
    rates = 2105 * constants * ca.vertcat(a * b, b * c, c * p)  # kg/s
    yields = ca.DM([[-1, 0, 0], [-1, -1, 0], [2, -2, -1], [0, 2, 0], [0, 0, 1.5], [0, 1, -0.5]])
    flow = feed_a + feed_b
    model.equal(ca.vertcat(feed_a, feed_b, 0, 0, 0, 0) + yields @ rates, flow * shares)
    model.objective = 76.23 * feed_a + 114.34 * feed_b - flow * (1143.38 * p + 25.92 * e)
    model.reported = {"feed": feed_b, "temperature": temperature}
    return model


def ammonia_loop(design=False):
    """A reactor at equilibrium, a condenser, a purge and a recycle; N2, H2, NH3 and Ar in mol/s."""
    model, feed = Model(), ca.DM([247.5, 742.5, 0, 10])
    pressure = model.variable(1.5e7, 5e6, 3e7) if design else 2e7
    purge = model.variable(0.1, 0.005, 0.5) if design else 0.05
    mixed, reacted, gas, recycled = (model.variable(250, 0, shape=4) for _ in range(4))
    extent, liquid, temperature = model.variable(), model.variable(1, 0), model.variable(700, 300)
    model.equal(mixed, feed + recycled)
    model.equal(reacted, mixed + ca.DM([-1, -3, 2, 0]) * extent)
    model.equal(ca.sum1(mixed) * 31 * (temperature - 600), 1.05e5 * extent)
    partial = model.define(pressure * reacted / ca.sum1(reacted), ATMOSPHERE, 0) / 1e5
    constant = ca.exp(model.define(12650 / temperature - 27.4, -9))  # 1/bar²
    model.equal(partial[2] ** 2, constant * partial[0] * partial[1] ** 3)
    model.equal(reacted, gas + ca.vertcat(0, 0, liquid, 0))
    model.equal(gas[2] * pressure, 4.3e5 * ca.sum1(gas))  # saturated at 273 K
    model.equal(recycled, (1 - purge) * gas)
    if design:
        moved = 1e3 * ca.log(pressure / 2.5e6) + 0.1 * ca.sum1(recycled)
        work = model.define(GAS_CONSTANT * 330 / 0.7 * moved)
        chilling = 2e3 * ca.sum1(reacted)  # W
        model.objective = 2.5e-8 * (work + chilling) - 7e-3 * liquid  # cost per second
    model.reported = {"purged": purge * gas, "liquid": liquid}
    return model


def steam_reformer():
    """The least Gibbs energy, in J/s, of CH4, H2O, CO, CO2 and H2 at 1000 K and 1 bar."""
    model = Model()
    flows = model.variable(1, 1e-10, shape=5)
    atoms = ca.DM([[1, 0, 1, 1, 0], [4, 2, 0, 0, 2], [0, 1, 1, 2, 0]])
    model.equal(atoms @ flows, atoms @ ca.DM([2, 3, 0, 0, 0]))
    formation = ca.DM([19720, -192420, -200240, -395790, 0])
    fractions = flows / ca.sum1(flows)
    model.objective = ca.dot(flows, formation + GAS_CONSTANT * 1000 * ca.log(fractions))
    model.reported = {"fractions": fractions}
    return model


def sludge_plant(tanks):
    """Aerated tanks in series with Monod growth, and a settler that returns the sludge; kg/m³."""
    model = Model()
    inflow, volume = 0.2, 6000 / tanks  # m³/s, m³
    states = model.variable([0.01, 3, 2e-3], 0, shape=(3, tanks))  # substrate, biomass, oxygen
    entering = (ca.DM([0.3, 0.01, 0]) + ca.DM([1, 1.95, 1]) * states[:, -1]) / 2
    for tank in ca.horzsplit(states):
        substrate, biomass, oxygen = ca.vertsplit(tank)
        limited = substrate / (0.02 + substrate) * oxygen / (2e-4 + oxygen)
        growth = model.define(4 / DAY * limited * biomass * volume)  # kg/s
        decay, aeration = 0.3 / DAY * biomass * volume, 240 / DAY * (8e-3 - oxygen) * volume
        made = ca.vertcat(-growth / 0.67, growth - decay, aeration - growth / 2)
        model.equal(2 * inflow * (tank - entering), made)
        entering = tank
    model.reported = {"effluent": states[:, -1]}
    return model


def titration(tanks):
    """Tanks add caustic soda in equal doses to 0.1 mol/L acetic acid, up to 1.2 equivalents."""
    model = Model()
    proton, hydroxide = (model.variable(1e-4, 0, shape=tanks) for _ in range(2))  # mol/m³
    acid, acetate = (model.variable(50, 0, shape=tanks) for _ in range(2))
    model.equal(proton * hydroxide / 1e-8, 1)
    model.equal(proton * acetate / 1.75e-2, acid)
    model.equal(acid + acetate, 100)
    model.equal(proton + ca.DM(np.linspace(0, 120, tanks + 1)[1:]), hydroxide + acetate)
    model.reported = {"pH": model.define(3 - ca.log10(proton), 7, 0, 14)}
    return model


def _exothermic(concentration, temperature):
    """Return the rates, in mol/(m³ s) and K/s, of a first-order reaction in a liquid."""
    rate = 1.2e9 * ca.exp(-8750 / temperature) * concentration
    return -rate, 5e4 / 2.39e5 * rate


def tubular_reactor(intervals):
    """Plug flow for 200 s through a cooled tube."""
    model = Model()

    def rate(concentration, temperature):
        used, heating = _exothermic(concentration, temperature)
        return used, heating + 0.08 * (325 - temperature)

    states = [Signal(1000, lower=0), Signal(320, lower=250, upper=600)]
    (concentration, temperature), _ = transcribe(model, rate, states, [], 200, intervals, radau)
    model.reported = {"concentration": concentration, "temperature": temperature}
    return model


def stirred_tank(intervals):
    """Steer the coolant so that a tank moves from its cold steady state to its unstable one."""
    model = Model()

    def rate(concentration, temperature, coolant):
        used, heating = _exothermic(concentration, temperature)
        exchange = (350 - temperature) / 60 + 0.03487 * (coolant - temperature)
        return (1000 - concentration) / 60 + used, exchange + heating

    states = [Signal(877, lower=0), Signal(324.5, lower=280, upper=400)]
    jacket = [Signal(lower=280, upper=330, guess=300)]
    (c, t), (coolant,) = transcribe(model, rate, states, jacket, 300, intervals, radau)
    model.objective = ca.sumsqr((c - 500) / 10) + ca.sumsqr(t - 350) + ca.sumsqr(ca.diff(coolant))
    model.reported = {"coolant": coolant}
    return model


def batch_reactor(intervals):
    """The temperatures that yield the most B from 2A → B → C in an hour; mol/m³."""
    model = Model()

    def rate(a, b, temperature):
        forming = 4 / 3600 * ca.exp(-2500 / temperature) * a**2
        return -forming, forming - 6.2e5 / 3600 * ca.exp(-5000 / temperature) * b

    states, heat = [Signal(1000, lower=0), Signal(0, lower=0)], [Signal(None, None, 298, 398, 340)]
    (_, b), _ = transcribe(model, rate, states, heat, 3600, intervals, radau)
    model.objective = -b[-1]
    model.reported = {"product": b[-1]}
    return model


def fed_batch(intervals):
    """The feed that grows the most biomass in 20 hours, where too much substrate inhibits."""
    model = Model()

    def rate(biomass, substrate, volume, feed):
        growth = 1e-4 * substrate / (0.5 + substrate + substrate**2 / 20) * biomass
        dilution = feed / volume
        return growth - dilution * biomass, dilution * (200 - substrate) - 2 * growth, feed

    states = [Signal(0.2, lower=0), Signal(5, lower=0), Signal(5, lower=1, upper=10)]
    pump = [Signal(lower=0, upper=3e-4)]  # m³/s
    (biomass, _, volume), _ = transcribe(model, rate, states, pump, 72e3, intervals, radau)
    model.objective = -biomass[-1] * volume[-1]
    model.reported = {"biomass": -model.objective}
    return model


def kinetics_fit(runs):
    """Fit two Arrhenius laws to noisy batches of A → B → C, each at its own temperature."""
    model, noise = Model(), np.random.default_rng(0)
    factors, energies = model.variable(1e3, 0, shape=2), model.variable(4e4, 0, 2e5, 2)
    times = np.linspace(0, 1800, 16)
    for temperature in np.linspace(310, 350, runs):
        k1, k2 = np.array([2e5, 3e7]) * np.exp(-np.array([5e4, 6.8e4]) / GAS_CONSTANT / temperature)
        first, second = np.exp(-k1 * times), np.exp(-k2 * times)
        measured = 1e3 * np.array([first, k1 / (k2 - k1) * (first - second)])
        measured += noise.normal(0, 5, measured.shape)
        k = model.define(factors * ca.exp(-energies / GAS_CONSTANT / temperature), 1e-3, 0)

        def rate(a, b, k=k):
            return -k[0] * a, k[0] * a - k[1] * b

        states, _ = transcribe(model, rate, [Signal(1e3), Signal(0)], [], 1800, 15, radau)
        model.objective += ca.sumsqr(ca.vcat(states) - measured)
    model.reported = {"energies": energies}
    return model
