"""Trace the efficient frontier of a small portfolio, on two worker processes."""

from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pyomo.environ as pyo

import pyomo_meritsolver

MEAN = {"bonds": 0.03, "property": 0.06, "shares": 0.09}
DEVIATION = {"bonds": 0.04, "property": 0.12, "shares": 0.20}


def portfolio():
    m = pyo.ConcreteModel()
    m.target = pyo.Param(initialize=0.05, mutable=True)
    m.share = pyo.Var(list(MEAN), bounds=(0, 1), initialize=1 / 3)
    m.budget = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.earning = pyo.Constraint(expr=sum(MEAN[k] * m.share[k] for k in MEAN) >= m.target)
    m.risk = pyo.Objective(expr=pyo.sqrt(sum((DEVIATION[k] * m.share[k]) ** 2 for k in MEAN)))
    return m


if __name__ == "__main__":
    # The last target is out of reach, and comes back as a line like any other.
    cases = [{"target": percent / 100} for percent in (3, 4, 5, 6, 7, 8, 10)]
    with ProcessPoolExecutor(2) as pool:
        table = pd.DataFrame(pyomo_meritsolver.sweep(portfolio(), cases, pool))
    print(table.drop(columns=["success", "message"]).round(3).to_string(index=False))
