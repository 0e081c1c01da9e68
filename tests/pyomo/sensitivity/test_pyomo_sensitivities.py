import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo import dae
from pyomo_support import legacy_solver, near, new_solver, projection, solve


def parameters(model, **values):
    for name, value in values.items():
        model.add_component(name, pyo.Param(initialize=value, mutable=True))


def by_resolves(model, of, wrt, step=1e-4, **options):
    solver, columns = legacy_solver(options={"tol": 1e-11, **options}), []
    for parameter in wrt:
        middle, ends = parameter.value, []
        for value in (middle + step, middle - step):
            parameter.value = value
            pyo.assert_optimal_termination(solver.solve(model))
            ends.append(np.array([pyo.value(each) for each in of]))
        parameter.value = middle
        columns.append((ends[0] - ends[1]) / (2 * step))
    return np.transpose(columns)


def pirnay(eta1):
    """The example in Pirnay, López-Negrete and Biegler, Optimal sensitivity based on IPOPT."""
    m = pyo.ConcreteModel()
    m.eta = pyo.Param([1, 2], initialize={1: eta1, 2: 1.0}, mutable=True)
    m.x = x = pyo.Var([1, 2, 3], within=pyo.NonNegativeReals, initialize=0.15)
    m.first = pyo.Constraint(expr=6 * x[1] + 3 * x[2] + 2 * x[3] == m.eta[1])
    m.second = pyo.Constraint(expr=m.eta[2] * x[1] + x[2] - x[3] == 1)
    m.cost = pyo.Objective(expr=pyo.sum_product(x, x))
    return m


@pytest.mark.parametrize(
    "make", [legacy_solver, new_solver, lambda: pyo.SolverFactory("meritlag_v2")]
)
def test_example_of_pirnay_and_others(make):
    """With no bound active x = A'(AA')⁻¹ b, where AA' = [49 7; 7 3]."""
    m, solver = pirnay(5.0), make()
    solver.solve(m)
    slopes = solver.sensitivity(m.x, m.eta)
    assert slopes[:, 0] == near(np.array([11, 2, 13]) / 98)
    # The linear estimate for eta1 = 4.5 crosses the bound of x3.
    assert solver.result().x - 0.5 * slopes[:, 0] == near([0.5765, 0.3776, -0.0459], 1e-4)
    assert slopes == near(by_resolves(m, [*m.x.values()], m.eta.values()), 1e-5)


def test_the_same_example_on_its_bound():
    """With x3 = 0 the rows give x1 = (eta1 - 3) / (6 - 3 eta2) and x2 = 1 - eta2 x1."""
    m = pirnay(4.5)
    assert solve(m).sensitivity(m.x, m.eta) == near(np.array([[1 / 3, 0.5], [-1 / 3, -1], [0, 0]]))


def everything(sense=pyo.minimize, zero=0.0):
    """Parameters in coefficients, terms, exponents, bounds, limits, formulas and a condition."""
    m = pyo.ConcreteModel()
    parameters(m, a=0.7, b=1.3, c=2.5, low=0.5, cap=1.5, zero=zero, one=1 + zero, idle=3.0)
    m.held = pyo.Var(initialize=0.4)
    m.held.fix()
    m.x = x = pyo.Var(range(7), initialize=1)
    x[0].setlb(m.low * m.b)
    x[1].setub(m.cap)
    x[2].bounds = 0.1, 10 * m.cap
    m.shared = pyo.Expression(expr=pyo.exp(m.a * x[3] / 5) + m.held * x[4])
    m.equal = pyo.Constraint(expr=m.shared + x[2] ** m.c / 9 == pyo.sqrt(m.a + m.b) + m.zero * x[5])
    m.tight = pyo.Constraint(expr=(-m.c, x[4] * x[1] / m.b + x[2] ** m.one, m.c * m.held))
    m.floor = pyo.Constraint(expr=x[5] + m.a * m.b * x[6] >= 9 * m.b - m.held)
    m.slack = pyo.Constraint(expr=m.a * x[0] + x[3] <= 50 * m.b)
    switched = pyo.Expr_if(m.a >= 0, m.a * x[6] ** 2, x[6] ** 4)
    misses = sum((x[k] - target) ** 2 for k, target in enumerate([-3, 4, 2, 1, 3, m.b, 0]))
    cost = misses + switched + m.shared * m.c + m.held**2 + m.zero * x[3] * x[6]
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    of = [*x.values(), m.cost, m.shared, m.tight.body, x[2] * m.idle, m.held, m.a]
    return m, of, [m.a, m.b, m.c, m.low, m.cap, m.zero, m.one, m.idle, m.held]


@pytest.mark.parametrize(
    ("keywords", "options"),
    [
        ({}, {}),
        ({"zero": 0.1}, {}),
        ({"sense": pyo.maximize}, {}),
        ({"zero": 0.1}, {"method": "sqp"}),
        ({"zero": 0.1}, {"barrier": "always", "hessian": "lbfgs"}),
        ({"sense": pyo.maximize}, {"omega": [0.1, 0.2, 0, 0]}),
    ],
)
def test_differences_of_resolves(keywords, options):
    m, of, wrt = everything(**keywords)
    solver = solve(m, options=options)
    slopes, few = solver.sensitivity(of, wrt), solver.sensitivity(m.cost, wrt)
    soft = {name: options[name] for name in options if name == "omega"}
    assert slopes == near(by_resolves(m, of, wrt, **soft), 1e-4)
    assert few[0] == near(slopes[7], 1e-9)


def test_scaling_factors_change_nothing():
    m, of, wrt = everything(pyo.maximize, zero=0.1)
    plain = solve(m, options={"omega": [0.1, 0, 0, 0]}).sensitivity(of, wrt)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 30), (m.x[1], 0.1), (m.cost, 7), (m.equal, 0.03), (m.floor, 50)])
    solver = new_solver()
    solver.solve(m, solver_options={"omega": [0.1, 0, 0, 0]}, load_solutions=False)
    assert solver.sensitivity(of, wrt) == near(plain, 1e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-9, 9), min_size=6, max_size=6))
def test_any_units(exponents):
    """On the unit disc the point nearest to t = (3, 4) moves by (I - xx') dt / 5."""
    ux, uy, ut, row, slack, cost = (10.0**k for k in exponents)
    m = pyo.ConcreteModel()
    parameters(m, t=3 * ut)
    m.x, m.y = pyo.Var(bounds=(0, None), initialize=ux), pyo.Var(initialize=uy)
    x, y = m.x / ux, m.y / uy
    m.disc = pyo.Constraint(expr=row * (x**2 + y**2) <= row)
    m.far = pyo.Constraint(expr=slack * (x + y) <= 9 * slack)
    m.cost = pyo.Objective(expr=cost * ((x - m.t / ut) ** 2 + (y - 4) ** 2))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    units = [(m.x, ux), (m.y, uy), (m.disc, row), (m.far, slack), (m.cost, cost)]
    m.scaling_factor.update((each, 1 / unit) for each, unit in units)
    slopes = solve(m, options={"nlp_scaling_method": "user-scaling"}).sensitivity([m.x, m.y], m.t)
    assert slopes[:, 0] * ut / [ux, uy] == near([16 / 125, -12 / 125])


def test_indexed_components_slices_and_repeats():
    m = pyo.ConcreteModel()
    m.p = pyo.Param([0, 1], initialize=2, mutable=True)
    m.x = pyo.Var([0, 1], ["used", "unused"], initialize=1)
    m.rows = pyo.Constraint([0, 1], rule=lambda m, i: m.x[i, "used"] ** 3 == 4 * m.p[i])
    m.twice = pyo.Expression([0, 1], rule=lambda m, i: 2 * m.x[i, "used"])
    solver = solve(m)
    third = np.eye(2) / 3
    assert solver.sensitivity([m.x[:, "used"], m.twice], m.p) == near(np.vstack((third, 2 * third)))
    assert solver.sensitivity(m.x[0, :], [m.p[0], m.p[0]]) == near(np.array([[1, 1], [0, 0]]) / 3)
    assert solver.sensitivity([], m.p).shape == (0, 2)
    assert solver.sensitivity(m.x, []).shape == (4, 0)


def test_simulation_that_touches_a_bound():
    m = pyo.ConcreteModel()
    parameters(m, feed=0.0)
    m.flow = pyo.Var(bounds=(0, None), initialize=1)
    m.balance = pyo.Constraint(expr=2 * m.flow == m.feed)
    assert solve(m).sensitivity(m.flow, m.feed)[0] == near([0.5])


def test_model_without_a_free_variable():
    m = pyo.ConcreteModel()
    parameters(m, p=3.0)
    m.cost = pyo.Objective(expr=m.p**2)
    assert solve(m).sensitivity(m.cost, m.p)[0] == near([6])


def test_kernel_model():
    m = pmo.block()
    m.cap, m.floor = pmo.parameter(4.0), pmo.parameter(1.0)
    m.x = pmo.variable_list([pmo.variable(value=1), pmo.variable(lb=2 * m.floor)])
    m.row = pmo.constraint(body=m.x[0] ** 2, ub=m.cap)
    m.cost = pmo.objective(m.x[1] - m.x[0])
    assert solve(m).sensitivity(m.x, [m.cap, m.floor]) == near(np.diag([0.25, 2]))


def test_external_function():
    def product(args, fgh, fixed):
        a, b = args
        return a * a * b, [2 * a * b, a * a], [2 * b, 2 * a, 0]

    m = pyo.ConcreteModel()
    parameters(m, p=2.0, q=3.0)
    m.x, m.f = pyo.Var(bounds=(0, None), initialize=1), pyo.ExternalFunction(fgh=product)
    m.row = pyo.Constraint(expr=m.f(m.x, m.p) == m.f(m.q, 2.0))  # x = q √(2 / p)
    assert solve(m).sensitivity(m.x, [m.p, m.q])[0] == near([-0.75, 1])


def regression(sense=pyo.minimize):
    m = pyo.ConcreteModel()
    times = np.linspace(0, 1, 12)
    m.data = pyo.Param(range(12), initialize=dict(enumerate(np.exp(times).tolist())), mutable=True)
    m.weights, m.misses = pyo.Var(range(3)), pyo.Var(range(12))
    design = np.vander(times, 3)
    m.rows = pyo.Constraint(
        range(12),
        rule=lambda m, k: (
            m.misses[k] == m.data[k] - sum(design[k, j] * m.weights[j] for j in range(3))
        ),
    )
    m.cost = pyo.Objective(expr=int(sense) * pyo.sum_product(m.misses, m.misses) / 2, sense=sense)
    return m, design


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_covariance_of_a_linear_regression(sense):
    m, design = regression(sense)
    solver = solve(m)
    assert solver.inverse_reduced_hessian(m.weights) == near(np.linalg.inv(design.T @ design))
    assert solver.sensitivity(m.weights, m.data) == near(np.linalg.pinv(design))


def test_estimate_on_a_bound_has_no_variance():
    m, design = regression()
    m.weights[0].setub(0)
    covariance = solve(m).inverse_reduced_hessian(m.weights)
    assert covariance[1:, 1:] == near(np.linalg.inv(design[:, 1:].T @ design[:, 1:]))
    assert not covariance[0].any()


def test_long_chain_is_not_taken_for_dependent():
    """Second differences are exact for u = p t (1 - t) / 2, and badly conditioned."""
    m, size = pyo.ConcreteModel(), 3000
    parameters(m, p=1.0)
    m.u, m.force = pyo.Var(range(size + 1), initialize=0), pyo.Var()
    m.u[0].fix()
    m.u[size].fix()
    m.rows = pyo.Constraint(
        range(1, size),
        rule=lambda m, k: (2 * m.u[k] - m.u[k - 1] - m.u[k + 1]) * size**2 == m.force,
    )
    m.cost = pyo.Objective(expr=(m.force - m.p) ** 2)
    assert solve(m).sensitivity(m.u[size // 2], m.p)[0] == near([1 / 8])


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda m: m.target.set_value(5), "target was 3.0 and is 5.0"),
        (lambda m: m.x.setub(7), "x has other bounds"),
        (lambda m: m.x.fix(), "what is fixed"),
        (lambda m: m.disc.deactivate(), "a constraint"),
        (lambda m: m.cost.set_sense(pyo.maximize), "cost has the other sense"),
    ],
)
def test_changed_model_is_refused(edit, cause):
    m = projection()
    solver = solve(m)
    m.x.value = 9  # A new start is no change.
    assert solver.sensitivity(m.x, m.target)[0] == near([16 / 125])
    edit(m)
    with pytest.raises(RuntimeError, match=f"changed since the solve.*{cause}"):
        solver.sensitivity(m.y, m.target)


def test_missing_or_failed_solve_is_refused():
    m, solver = projection(), legacy_solver()
    with pytest.raises(RuntimeError, match=r"call solve\(\) first"):
        solver.sensitivity(m.x, m.target)
    solver.solve(m, options={"max_iter": 0})
    with pytest.raises(RuntimeError, match=r"solve failed.*Maximum Iterations"):
        solver.inverse_reduced_hessian(m.x)


@pytest.mark.parametrize("unit", [1, 1e-3, 1e4])
def test_dependent_rows_are_named(unit):
    m = pirnay(5.0)
    m.again = pyo.Constraint(expr=unit * (m.first.body + m.second.body) == unit * 6)
    with pytest.raises(RuntimeError, match=r"dependent.*first, second, again"):
        solve(m).sensitivity(m.x, m.eta)


def test_row_that_repeats_a_bound_is_named():
    m = pirnay(4.5)
    m.none = pyo.Constraint(expr=m.x[3] == 0)
    m.more = pyo.Constraint(expr=m.x[1] == 0.5)
    with pytest.raises(RuntimeError, match=r"dependent.*(none|more)"):
        solve(m).sensitivity(m.x, m.eta)


def test_parameters_that_the_data_cannot_tell_apart():
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = (pyo.Var(bounds=(0, 9), initialize=1) for _ in range(3))
    m.cost = pyo.Objective(expr=(m.a + m.b - 3) ** 2 + (m.c - 2) ** 2)
    with pytest.raises(RuntimeError, match=r"not unique.*a, b can move"):
        solve(m).inverse_reduced_hessian([m.a, m.b])


def test_derivatives_that_do_not_exist():
    m = projection()
    parameters(m, zero=0.0, root=0.0, level=1.0)
    m.extra, m.fixed = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.fixed.fix()
    m.cost.expr += m.zero * m.extra + pyo.sqrt(m.root) * m.level + (m.root**0.5 + 1) * m.x
    m.settled = pyo.Constraint(expr=m.fixed == m.level)
    solver = solve(m)
    for parameter, cause in [
        (m.zero, "extra took no part"),
        (m.root, "in root is not finite"),
        (m.level, "settled has no free variable"),
    ]:
        with pytest.raises(RuntimeError, match=cause):
            solver.sensitivity(m.x, parameter)
    assert math.isfinite(solver.sensitivity(m.x, m.target).item())


def test_wrong_arguments():
    m = projection()
    m.frozen, m.table = pyo.Param(initialize=1), pyo.Param([0], initialize=1)
    solver, twin = solve(m), m.clone()
    for of, wrt, error, cause in [
        (m.x, m.y, ValueError, "y is a free variable"),
        (m.x, m.frozen, ValueError, "frozen is not mutable"),
        (m.x, m.table, ValueError, "table is not mutable"),
        (m.x, m.table[0], TypeError, "unless it is mutable"),
        (m.x, 2 * m.target, TypeError, "not expressions"),
        (m.disc, m.target, TypeError, "not disc"),
        ("x", m.target, TypeError, "not 'x'"),
        (twin.x, m.target, ValueError, "another model"),
        (twin.cost, m.target, ValueError, "another model"),
        (m.x, twin.target, ValueError, "another model"),
    ]:
        with pytest.raises(error, match=cause):
            solver.sensitivity(of, wrt)
    with pytest.raises(ValueError, match="target was not a free variable"):
        solver.inverse_reduced_hessian(m.target)


def test_control_that_the_discretisation_leaves_undetermined():
    """Collocation gives the first time a rate, but does not use it."""
    m = pyo.ConcreteModel()
    parameters(m, drag=0.5)
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.spent, m.u = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t, bounds=(-1, 1), initialize=0.3)
    m.dx, m.dspent = dae.DerivativeVar(m.x), dae.DerivativeVar(m.spent)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - m.drag * m.x[t] ** 2)
    m.effort = pyo.Constraint(m.t, rule=lambda m, t: m.dspent[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(2)
    m.spent[0].fix(0)
    m.cost = pyo.Objective(expr=m.spent[1])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=3, ncp=2)
    solver, of, wrt = solve(m), [*m.x.values(), m.u[1], m.cost], [m.drag, m.x[0]]
    slopes = solver.sensitivity(of, wrt)
    with pytest.raises(RuntimeError, match=r"not unique.*do not ask for u\[0\]\.$"):
        solver.sensitivity(m.u, wrt)
    assert slopes == near(by_resolves(m, of, wrt), 1e-5)


def test_what_does_not_slide_has_its_sensitivity():
    m = pyo.ConcreteModel()
    parameters(m, total=3.0, share=1.0)
    m.a, m.b = (pyo.Var(range(30), initialize=1) for _ in range(2))
    m.cost = pyo.Objective(expr=sum((m.a[k] + m.b[k] - m.total) ** 2 for k in m.a))
    m.cost.expr += (m.share - 1) * m.a[0]
    solver = solve(m)
    assert solver.sensitivity([m.a[7] + m.b[7], m.cost], m.total)[:, 0] == near([1, 0])
    with pytest.raises(RuntimeError, match="share makes it jump"):
        solver.sensitivity(m.cost, m.share)


def test_power_of_a_datum_that_is_zero():
    """The fit is x = 2^(1 - b), whatever the point at 0."""
    m = pyo.ConcreteModel()
    parameters(m, b=1.5)
    m.x = pyo.Var()
    m.cost = pyo.Objective(expr=sum((m.x * t**m.b - t) ** 2 for t in (0, 2)))
    assert solve(m).sensitivity(m.x, m.b)[0] == near([-math.log(2) / math.sqrt(2)])
