"""Find the temperature profile that makes the most B in a batch reactor with A -> B -> C.

Heat speeds up both reactions, the second one more, so the best profile starts hot and cools.
"""

import pyomo.environ as pyo
from pyomo import dae


def reactor(elements=30):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.hottest = pyo.Param(initialize=398, mutable=True)
    m.temperature = pyo.Var(m.t, bounds=(298, m.hottest), initialize=340)
    m.a = pyo.Var(m.t, bounds=(0, 1), initialize=0.5)
    m.b = pyo.Var(m.t, bounds=(0, 1), initialize=0.5)
    m.da, m.db = dae.DerivativeVar(m.a), dae.DerivativeVar(m.b)

    @m.Expression(m.t)
    def forming(m, t):
        return 4000 * pyo.exp(-2500 / m.temperature[t]) * m.a[t] ** 2

    @m.Constraint(m.t)
    def a_balance(m, t):
        return m.da[t] == -m.forming[t]

    @m.Constraint(m.t)
    def b_balance(m, t):
        return m.db[t] == m.forming[t] - 620_000 * pyo.exp(-5000 / m.temperature[t]) * m.b[t]

    m.a[0].fix(1)
    m.b[0].fix(0)
    m.product = pyo.Objective(expr=m.b[1], sense=pyo.maximize)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    return m


if __name__ == "__main__":
    model = reactor()
    solver = pyo.SolverFactory("meritlag")
    pyo.assert_optimal_termination(solver.solve(model, tee=True))
    print(f"\nFinal concentration of B: {pyo.value(model.product):.4f}")

    model.hottest = 340  # The solver object reuses its translation of the model.
    pyo.assert_optimal_termination(solver.solve(model))
    print(f"At no more than 340 K:    {pyo.value(model.product):.4f}")
