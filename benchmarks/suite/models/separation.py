"""Flashes and columns for an ideal mixture of benzene, toluene and p-xylene."""

import casadi as ca

from benchmarks.suite.models.model import ATMOSPHERE, Model

# Antoine's log10(p / bar) = A - B / (T / K + C)
A = ca.DM([4.018, 4.078, 4.146])
B = ca.DM([1203.8, 1343.9, 1474.4])
C = ca.DM([-53.2, -53.8, -55.4])
LIQUID_CAPACITY, VAPOUR_CAPACITY = ca.DM([145, 170, 195]), ca.DM([98, 122, 150])  # J/(mol K)
LATENT_HEAT = ca.DM([33900, 38000, 42400])  # J/mol at 298.15 K
FEED, FEED_FLOW = ca.DM([0.4, 0.35, 0.25]), 100.0  # mol/s


def vapour_pressure(temperature):
    return 1e5 * 10 ** (A - B / (temperature + C))


def liquid_enthalpy(fractions, temperature):
    return ca.dot(fractions, LIQUID_CAPACITY * (temperature - 298.15))


def vapour_enthalpy(fractions, temperature):
    return ca.dot(fractions, LATENT_HEAT + VAPOUR_CAPACITY * (temperature - 298.15))


def _smooth_max(a, b, width):
    return (a + b + ca.sqrt((a - b) ** 2 + width**2)) / 2


class _Phases:
    """A liquid and a vapour in equilibrium, from a flat guess."""

    def __init__(self, model, pressure, temperature):
        self.liquid, self.vapour = (model.variable(FEED_FLOW / 2, 0) for _ in range(2))
        self.x, self.y = (model.variable(1 / 3, 0, 1, 3) for _ in range(2))
        saturation = model.define(vapour_pressure(temperature), ATMOSPHERE, 0)
        model.equal(self.y * pressure, self.x * saturation)

    def enthalpies(self, model, temperature):
        return (
            model.define(liquid_enthalpy(self.x, temperature), 1e4),
            model.define(vapour_enthalpy(self.y, temperature), 4e4),
        )


def flash_train(drums, duty):
    """Each drum adds `duty` W to the whole stream, which may be liquid, vapour or both.

    Burgard et al., "A Smooth, Square Flash Formulation for Equation-Oriented Flowsheet
    Optimization": the phases are in equilibrium at the temperature clipped to the two-phase range.
    """
    model = Model()
    pressure, heat = 2 * ATMOSPHERE, FEED_FLOW * liquid_enthalpy(FEED, 330)
    flows = FEED_FLOW * FEED
    for _ in range(drums):
        temperature, bubble, dew, clipped = (model.variable(370, 273, 600) for _ in range(4))
        pressure = model.define(ca.SX(pressure - 5e3), ATMOSPHERE, 1e4, 1e6)
        overall = model.define(ca.SX(flows / ca.sum1(flows)), 1 / 3, 0, 1)
        model.equal(ca.dot(overall, vapour_pressure(bubble)), pressure)
        model.equal(pressure * ca.sum1(overall / vapour_pressure(dew)), 1)
        model.equal(clipped, -_smooth_max(-_smooth_max(temperature, bubble, 0.01), -dew, 5e-4))
        drum = _Phases(model, pressure, clipped)
        model.equal(ca.sum1(drum.x), ca.sum1(drum.y))
        model.equal(drum.liquid + drum.vapour, ca.sum1(flows))
        leaving = drum.liquid * drum.x + drum.vapour * drum.y
        model.equal(leaving, flows)
        in_liquid, in_vapour = drum.enthalpies(model, temperature)
        carried = drum.liquid * in_liquid + drum.vapour * in_vapour
        model.equal(carried, heat + duty)
        flows, heat = leaving, carried
    model.reported = {"temperature": temperature, "vapour": drum.vapour}
    return model


def column(trays, reflux=2.0, purity=None):
    """Balances of mass and heat on every tray, with a total condenser and a reboiler.

    With `purity`, that share of the distillate is benzene and that share of the benzene is
    recovered, for the least heat. Without it, the reflux ratio and the distillate are given.
    """
    model, stages = Model(), []
    for number in range(trays + 1):
        temperature = model.variable(370, 300, 500)
        stage = _Phases(model, ATMOSPHERE + 500 * number, temperature)
        model.equal(ca.vertcat(ca.sum1(stage.x), ca.sum1(stage.y)), 1)
        in_liquid, in_vapour = stage.enthalpies(model, temperature)
        down = stage.liquid * ca.vertcat(stage.x, in_liquid)
        stages.append((down, stage.vapour * ca.vertcat(stage.y, in_vapour)))
        if number == 0:
            top = stage
    ratio, distillate, boiler = model.variable(1, 0), model.variable(50, 0), model.variable()
    condensing = model.variable(370, 300, 500)
    model.equal(ca.dot(top.y, vapour_pressure(condensing)), ATMOSPHERE)
    model.equal(top.vapour, (1 + ratio) * distillate)
    returned = ratio * distillate * ca.vertcat(top.y, liquid_enthalpy(top.y, condensing))
    feed = FEED_FLOW * ca.vertcat(FEED, liquid_enthalpy(FEED, 365))
    for number, (down, up) in enumerate(stages):
        above = stages[number - 1][0] if number else returned
        below = stages[number + 1][1] if number < trays else ca.vertcat(0, 0, 0, boiler)
        model.equal(above + below + (number == trays // 2) * feed, down + up)
    if purity is None:
        model.equal(ca.vertcat(ratio, distillate), ca.DM([reflux, 40]))
    else:
        model.within(purity, ca.vertcat(top.y[0], distillate * top.y[0] / feed[0]))
        model.objective = boiler
    model.reported = {"top": distillate * top.y, "bottom": stages[-1][0][:3], "heat": boiler}
    return model


def reverse_osmosis(cells, design=False):
    """Sea water along a membrane, by solution and diffusion with polarisation; flows in kg/s.

    The design picks the pressure and the area that recover half of the water most cheaply.
    """
    model = Model()
    water_permeance, salt_permeance, film = 4.2e-12, 3.5e-8, 3e-5  # m/(s Pa), m/s, m/s
    osmotic = 8.0e4  # Pa per kg/m³
    inlet = model.variable(6e6, 1e6, 8.5e6) if design else 6e6
    area = model.variable(50, 1, 1000) if design else 50
    water, salt, pressure = 0.965, 0.035, inlet
    for _ in range(cells):
        flux, leak = model.variable(5e-3, 0), model.variable(1e-6, 0)  # kg/(m² s)
        water = model.define(water - flux * area / cells, 0.965, 0)
        salt = model.define(salt - leak * area / cells, 0.035, 0)
        pressure = model.define(pressure - 2e3 * area / cells * water**1.75, 6e6, ATMOSPHERE)
        bulk = model.define(1e3 * salt / (water + salt), 35, 0)  # kg/m³
        permeate = model.variable(0.1, 0)
        model.equal(permeate * (flux + leak), 1e3 * leak)
        wall = model.define(permeate + (bulk - permeate) * ca.exp(flux / 1e3 / film), 35, 0)
        drive = pressure - ATMOSPHERE - osmotic * (wall - permeate)
        model.equal(flux, 1e3 * water_permeance * drive)
        model.equal(leak / salt_permeance, wall - permeate)
    if design:
        model.within(0.5, 1 - water / 0.965)
        model.within(0, 5e-4 * (0.965 - water) - (0.035 - salt))  # fit to drink
        pumping = 1e-3 * (inlet - ATMOSPHERE) / 0.8  # W
        model.objective = 0.6 * pumping + 12 * area  # a year's cost
    model.reported = {"brine_osmotic": osmotic * bulk, "pressure": pressure, "water": water}
    return model
