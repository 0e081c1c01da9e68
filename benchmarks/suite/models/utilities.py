"""Heaters, heat exchangers, compressors and pipes."""

import casadi as ca
import numpy as np

from benchmarks.suite.models.model import ATMOSPHERE, GAS_CONSTANT, Model


def nitrogen_enthalpy(temperature):
    """In J/mol, from a heat capacity that is linear in the temperature."""
    return 27.3 * (temperature - 298.15) + 2.6e-3 * (temperature**2 - 298.15**2)


def heater_train(heaters):
    """Nitrogen takes up 2 MW in all. Each port has its own state, and each pipe equates two."""
    model = Model()

    def port():
        state = model.variable([1, 298.15, ATMOSPHERE], [0, 200, 5e3], [1e3, 1500, 1e7], 3)
        return state, state[0] * model.define(nitrogen_enthalpy(state[1]))

    upstream = ca.DM([100, 300, 2e6])  # mol/s, K, Pa
    for _ in range(heaters):
        (inlet, heat_in), (outlet, heat_out) = port(), port()
        model.equal(inlet, upstream)
        model.equal(outlet[0], inlet[0])
        model.equal(heat_out, heat_in + 2e6 / heaters)
        volume = model.define(inlet[0] * GAS_CONSTANT * inlet[1] / inlet[2], 1, 0)  # m³/s
        model.equal(outlet[2], inlet[2] - 400 * inlet[0] * volume)
        upstream = outlet
    model.reported = {"temperature": outlet[1]}
    return model


def counterflow_exchanger(cells):
    """Oil at 4 kW/K heats water at 8 kW/K through 6 kW/K of wall, cell by cell."""
    model = Model()
    hot, cold = (model.variable(298.15, 273, 600, cells + 1) for _ in range(2))
    gap = hot - cold
    heat = model.define(6e3 / cells * (gap[1:] + gap[:-1]) / 2)
    model.equal(-4e3 * ca.diff(hot), heat)
    model.equal(-8e3 * ca.diff(cold), heat)
    model.equal(ca.vertcat(hot[0], cold[-1]), ca.DM([420, 290]))
    model.reported = {"heat": ca.sum1(heat)}
    return model


def exchanger_network(stages):
    """Two hot and two cold streams may meet in every stage; steam and water do the rest.

    The superstructure is that of Yee and Grossmann, "Simultaneous Optimization Models for Heat
    Integration II", with every match present and a cost that is linear in the area.
    """
    model = Model()
    hot = model.variable([450, 420], 290, 450, (2, stages + 1))
    cold = model.variable([295, 330], 290, 450, (2, stages + 1))
    hot_capacity, cold_capacity = ca.DM([30e3, 15e3]), ca.DM([20e3, 40e3])  # W/K
    model.equal(ca.vertcat(hot[:, 0], cold[:, -1]), ca.DM([450, 420, 295, 330]))
    area = 0
    for k in range(stages):
        heat = model.variable(0, 0, shape=(2, 2))
        model.equal(hot_capacity * (hot[:, k] - hot[:, k + 1]), ca.sum2(heat))
        model.equal(cold_capacity * (cold[:, k] - cold[:, k + 1]), ca.sum1(heat).T)
        near, far = (
            model.define(ca.repmat(hot[:, end], 1, 2) - ca.repmat(cold[:, end].T, 2, 1), 10, 5)
            for end in (k, k + 1)
        )
        mean_gap = (near * far * (near + far) / 2) ** (1 / 3)  # Chen's form of the log mean
        surface = model.variable(1, 0, shape=(2, 2))
        model.equal(heat, 800 * surface * mean_gap)
        area += ca.sum1(ca.vec(surface))
    cooling = ca.sum1(model.define(hot_capacity * (hot[:, -1] - ca.DM([335, 305])), 0, 0))
    steam = ca.sum1(model.define(cold_capacity * (ca.DM([410, 415]) - cold[:, 0]), 0, 0))
    model.objective = 0.08 * steam + 0.02 * cooling + 100 * area
    model.reported = {"steam": steam, "cooling": cooling}
    return model


def compressor_train(stages):
    """The least work that takes 50 mol/s of air from 1 to 200 bar, with cooling to 310 K."""
    model = Model()
    pressure = ca.vertcat(1e5, model.variable(ATMOSPHERE, 1e4, 3e7, stages))
    ratio = model.variable(1, 1, 10, stages)
    model.equal(pressure[1:], ratio * pressure[:-1])
    model.equal(pressure[-1], 2e7)
    outlet = model.define(310 * (1 + (ratio ** (2 / 7) - 1) / 0.8), 298.15, 250, 700)
    model.objective = ca.sum1(model.define(50 * 3.5 * GAS_CONSTANT * (outlet - 310)))
    model.reported = {"ratio": ratio}
    return model


def gas_grid(side):
    """A square grid of pipes, fed at 70 bar in one corner. The other nodes draw 60 kg/s in all."""
    model, nodes = Model(), np.arange(side**2).reshape(side, side)
    start = np.r_[nodes[:, :-1].ravel(), nodes[:-1].ravel()].tolist()
    end = np.r_[nodes[:, 1:].ravel(), nodes[1:].ravel()].tolist()
    pressure = ca.vertcat(7e6, model.variable(7e6, ATMOSPHERE, shape=side**2 - 1))
    flow = model.variable(1, shape=len(start))
    resistance = 8e9  # Pa² s²/kg², of 20 km of half-metre pipe
    model.equal((pressure[start] ** 2 - pressure[end] ** 2) / resistance, flow * ca.fabs(flow))
    arriving = ca.SX.zeros(side**2)
    for pipe, (source, sink) in enumerate(zip(start, end, strict=True)):
        arriving[source] -= flow[pipe]
        arriving[sink] += flow[pipe]
    model.equal(arriving[1:], 60 / (side**2 - 1))
    model.reported = {"pressure": pressure}
    return model
