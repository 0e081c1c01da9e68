import pyomo.environ as pyo
from pyomo_support import add_suffixes, new_solver


def test_an_external_functions_wrong_slope_is_named_in_the_models_units():
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(initialize=1)
    m.head = pyo.ExternalFunction(
        lambda flow: 3 * flow, lambda args, fixed: [2.0], lambda args, fixed: [0.0]
    )
    m.pump = pyo.Constraint(expr=m.head(m.flow) == 6)
    add_suffixes(m, "scaling_factor", direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.flow, 100), (m.pump, 1e-3)])
    results = new_solver().solve(
        m,
        solver_options={"derivative_test": "first-order", "max_iter": 0},
        raise_exception_on_nonoptimal_result=False,
    )
    assert "The slope of pump in flow is given as 2, but differences give 3." in results.solver_log
