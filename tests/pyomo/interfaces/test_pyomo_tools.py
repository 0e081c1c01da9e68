"""Each of Pyomo's tools that calls a solver, once, on a small model with a known answer."""

import math

import pyomo.environ as pyo
import pytest
from pyomo import gdp, mpec
from pyomo_support import legacy_solver, near, values

HIGHS = "appsi_highs"


def test_multistart_leaves_the_nearest_well_for_the_deepest():
    """The slope is 12 x (x + 1) (x - 2): wells of depth -5 at -1 and -32 at 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 6), initialize=-1.5)
    m.cost = pyo.Objective(expr=3 * m.x**4 - 4 * m.x**3 - 12 * m.x**2)
    pyo.SolverFactory("multistart").solve(m, solver="meritlag", strategy="midpoint", iterations=1)
    assert m.x.value == near(2)


def test_trustregion_optimises_through_a_black_box():
    """On y = x², the point nearest to (3, 0) is (1, 1)."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=0.5), pyo.Var(initialize=0.25)
    m.box = pyo.ExternalFunction(lambda x: x**2, lambda args, fixed: [2 * args[0]])
    m.curve = pyo.Constraint(expr=m.y == m.box(m.x))
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + m.y**2)
    solved = pyo.SolverFactory("trustregion").solve(m, [m.x], solver="meritlag")
    assert values(solved.x, solved.y) == near([1, 1], 1e-3)


def test_mpec_nlp_holds_one_side_of_a_complementarity_at_zero():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, None), initialize=1), pyo.Var(initialize=0.5)
    m.either = mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.y >= 0))
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 1) ** 2)
    solver = pyo.SolverFactory("mpec_nlp")
    solver.options.solver = "meritlag"
    solver.solve(m)
    assert values(m.x, m.y) == near([2, 0], 1e-5)


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [
        ("loa", {"nlp_solver": "meritlag", "mip_solver": HIGHS, "init_algorithm": "no_init"}),
        (
            "lbb",
            {
                "minlp_solver": "meritlag",
                "minlp_solver_args": {"options": {"relax_integrality": True}},
            },
        ),
    ],
)
def test_gdpopt_finds_the_best_of_three_discs(algorithm, settings):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-10, 10)), pyo.Var(bounds=(-10, 10))
    centres = [(-7, 6), (3, 4), (8, -5)]
    # With the linear rows the MIP's bound meets the NLP's; HiGHS raises on an infeasible MIP.
    m.discs = gdp.Disjunction(
        expr=[
            [(m.x - a) ** 2 + (m.y - b) ** 2 <= 1, m.x <= a + 1, m.y <= b + 1] for a, b in centres
        ]
    )
    m.cost = pyo.Objective(expr=-3 * m.x - 4 * m.y)
    results = pyo.SolverFactory(f"gdpopt.{algorithm}").solve(m, **settings)
    assert results.solver.termination_condition == "optimal"
    assert values(m.x, m.y) == near([3.6, 4.8], 1e-5)


@pytest.mark.parametrize("given", [lambda: "meritlag", legacy_solver], ids=["name", "object"])
def test_pyros_guards_against_the_worst_parameter(given):
    """q x² <= 1 for every q in [1, 4] leaves x = 1/2."""
    from pyomo.contrib import pyros

    m = pyo.ConcreteModel()
    m.q = pyo.Param(initialize=2, mutable=True)
    m.x = pyo.Var(bounds=(0, 3), initialize=0.1)
    m.stress = pyo.Constraint(expr=m.q * m.x**2 <= 1)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2)
    results = pyo.SolverFactory("pyros").solve(
        m, [m.x], [], [m.q], pyros.BoxSet([(1, 4)]), given(), given(), load_solution=True
    )
    assert results.pyros_termination_condition.name == "robust_feasible"
    assert m.x.value == near(0.5, 1e-4)


class Decay:
    """A measurement of exp(-rate * time), as an experiment for Pyomo.DoE and parmest."""

    def __init__(self, time, measured=None):
        self.time, self.measured = time, measured

    def get_labeled_model(self):
        m = pyo.ConcreteModel()
        m.rate = pyo.Var(initialize=0.5, bounds=(0.01, 5))
        m.time = pyo.Var(initialize=self.time, bounds=(0.1, 10))
        m.level = pyo.Var(initialize=0.5)
        m.rate.fix()
        m.time.fix()
        m.law = pyo.Constraint(expr=m.level == pyo.exp(-m.rate * m.time))
        labels = {
            "experiment_inputs": (m.time, None),
            "experiment_outputs": (m.level, self.measured),
            "measurement_error": (m.level, 0.1),
            "unknown_parameters": (m.rate, 0.5),
        }
        for name, entry in labels.items():
            m.add_component(name, pyo.Suffix(direction=pyo.Suffix.LOCAL))
            m.component(name).update([entry])
        return m


def test_doe_measures_where_the_signal_is_most_sensitive():
    """The sensitivity t exp(-rate t) peaks at t = 1 / rate."""
    from pyomo.contrib.doe import DesignOfExperiments

    design = DesignOfExperiments(Decay(1.0), objective_option="determinant", solver=legacy_solver())
    design.run_doe()
    assert design.results["Experiment Design"] == near([2], 1e-3)


def test_parmest_recovers_a_rate(as_ipopt):
    from pyomo.contrib.parmest.parmest import Estimator

    experiments = [Decay(time, math.exp(-0.8 * time)) for time in (0.5, 1, 2)]
    _, theta = Estimator(experiments, obj_function="SSE").theta_est()
    assert theta["rate"] == near(0.8, 1e-5)


def test_mindtpy_solves_a_convex_integer_problem(as_ipopt):
    """Inside x² + k² <= 10, x + 2k is greatest at k = 3, x = 1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5), initialize=1)
    m.k = pyo.Var(domain=pyo.Integers, bounds=(0, 5), initialize=1)
    m.disc = pyo.Constraint(expr=m.x**2 + m.k**2 <= 10)
    m.gain = pyo.Objective(expr=m.x + 2 * m.k, sense=pyo.maximize)
    pyo.SolverFactory("mindtpy").solve(m, nlp_solver="ipopt", mip_solver=HIGHS)
    assert values(m.x, m.k) == near([1, 3], 1e-5)
