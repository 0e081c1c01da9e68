"""Small process models in SI units, from the default starts of their variables."""

import math

import pyomo.environ as pyo
import pytest
from pyomo_support import add_suffixes, solve, values


def relatively(expected, tolerance=1e-8):
    return pytest.approx(expected, rel=tolerance, abs=0)


def test_a_slow_reaction_in_a_large_basin_has_a_steady_state():
    flow, volume, constant, feed = 0.03, 2e4, 4e-6, 0.5
    m = pyo.ConcreteModel()
    m.left = pyo.Var(bounds=(0, None), initialize=0.01)
    m.made = pyo.Var(bounds=(0, None), initialize=0.01)
    m.rate, m.turnover = pyo.Var(initialize=0), pyo.Var(initialize=0)
    m.kinetics = pyo.Constraint(expr=m.rate == constant * m.left * m.made)
    m.basin = pyo.Constraint(expr=m.turnover == volume * m.rate)
    m.reactant = pyo.Constraint(expr=flow * (feed - m.left) == m.turnover)
    m.product = pyo.Constraint(expr=flow * (m.made - 0.1) == m.turnover)
    solve(m)
    # With made = 0.6 − left, left is the smaller root of k·left² − (1 + 0.6k)·left + feed.
    k = constant * volume / flow
    left = (1 + 0.6 * k - math.sqrt((1 + 0.6 * k) ** 2 - 4 * k * feed)) / (2 * k)
    assert values(m.left, m.made) == relatively([left, 0.6 - left])


@pytest.mark.parametrize(("stages", "flow"), [(1, 0.5), (6, 4e3)])
def test_a_train_of_coolers_takes_a_few_steps(stages, flow):
    """One step settles flows and temperatures, the next enthalpies, and the third duties."""

    def enthalpy(kelvin):
        return 29 * kelvin + 4e-3 * kelvin**2 - 1e5 / kelvin

    m = pyo.ConcreteModel()
    m.stage = pyo.RangeSet(stages)
    m.kelvin = pyo.Var(m.stage, bounds=(200, 1500), initialize=298)
    m.flow = pyo.Var(m.stage, bounds=(0, None), initialize=1)
    m.enthalpy, m.duty = pyo.Var(m.stage, initialize=0), pyo.Var(m.stage, initialize=0)
    m.rows = pyo.ConstraintList()
    inlet = flow, 800, enthalpy(800)
    for k in m.stage:
        m.rows.add(m.flow[k] == inlet[0])
        m.rows.add(m.kelvin[k] == inlet[1] - 70)
        m.rows.add(m.enthalpy[k] == enthalpy(m.kelvin[k]))
        m.rows.add(m.duty[k] == inlet[0] * inlet[2] - m.flow[k] * m.enthalpy[k])
        inlet = m.flow[k], m.kelvin[k], m.enthalpy[k]
    solve(m, options={"max_iter": 6})
    removed = flow * (enthalpy(800) - enthalpy(800 - 70 * stages))
    assert sum(values(*m.duty.values())) == relatively(removed)


def test_a_decay_chain_with_tiny_constants_is_solved_to_rounding():
    """In secular equilibrium each nuclide decays as fast as the first is supplied."""
    constants, m = [3e-9, 8e-12, 5e-7, 2e-10, 6e-8], pyo.ConcreteModel()
    m.amount = pyo.Var(range(5), bounds=(0, None), initialize=1)
    m.decay = pyo.Var(range(5), initialize=0)
    m.law = pyo.Constraint(range(5), rule=lambda m, k: m.decay[k] == constants[k] * m.amount[k])
    m.steady = pyo.Constraint(
        range(5), rule=lambda m, k: m.decay[k] == (m.decay[k - 1] if k else 1e-9)
    )
    solve(m)
    assert values(*m.amount.values()) == relatively([1e-9 / k for k in constants], 1e-12)


@pytest.mark.parametrize("tol", [1e-8, 1e-6])
def test_a_copied_pressure_is_exact_under_the_users_scaling(tol):
    m = pyo.ConcreteModel()
    m.pressure = pyo.Var(bounds=(5e4, 1e6), initialize=101325)
    m.vapour = pyo.Var(bounds=(0, 1), initialize=0.5)
    m.isobaric = pyo.Constraint(expr=m.pressure == 101325)
    m.raoult = pyo.Constraint(expr=m.vapour * m.pressure == 4e4 * (1 - m.vapour**2))
    add_suffixes(m, "scaling_factor", direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.pressure, 1e-5), (m.isobaric, 1e-5), (m.raoult, 1e-4)])
    solve(m, options={"nlp_scaling_method": "user-scaling", "tol": tol})
    assert m.pressure.value == relatively(101325, 1e-14)


def test_a_small_push_keeps_a_trace_that_solves_its_row():
    m = pyo.ConcreteModel()
    m.trace = pyo.Var(bounds=(0, 1), initialize=5e-7)
    m.states = pyo.Constraint(expr=(m.trace / 5e-7 - 1) * (m.trace / 4e-3 - 1) == 0)
    solve(m, options={"bound_push": 1e-9})
    assert m.trace.value == relatively(5e-7)
