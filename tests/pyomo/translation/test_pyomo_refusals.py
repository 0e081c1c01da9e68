"""Models that cannot be solved honestly are refused by name, and left as they were."""

import io

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec
from pyomo.common.errors import InvalidValueError
from pyomo.core.expr.numeric_expr import NumericExpression, UnaryFunctionExpression
from pyomo_support import legacy_solver, near, new_solver, projection, solve


class Mystery(NumericExpression):
    args = ()

    def __init__(self):
        pass

    def nargs(self):
        return 0

    def _to_string(self, *unused):
        return "mystery"


def integer(m):
    m.culprit = pyo.Var(domain=pyo.Integers)
    m.row = pyo.Constraint(expr=m.culprit >= m.x)


def sos(m):
    m.z = pyo.Var([1, 2])
    m.culprit = pyo.SOSConstraint(var=m.z, sos=1)


def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    m.culprit = dae.DerivativeVar(m.z)


def integral(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.culprit = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.x * t)


def objective(m):
    m.culprit = pyo.Objective(expr=m.x)


def disjunct(m):
    m.culprit = gdp.Disjunct()


def logical(m):
    m.z = pyo.BooleanVar()
    m.culprit = pyo.LogicalConstraint(expr=~m.z)


def complementarity(m):
    m.culprit = mpec.Complementarity(expr=mpec.complements(m.x >= 0, m.y >= 0))


def marked_for_the_nl_writer(m):
    complementarity(m)
    pyo.TransformationFactory("mpec.nl").apply_to(m)


def unknown_node(m):
    m.culprit = pyo.Constraint(expr=m.x + Mystery() <= 1)


def unknown_function(m):
    m.culprit = pyo.Constraint(expr=UnaryFunctionExpression((m.x,), "gamma", abs) <= 1)


def division_by_a_fixed_zero(m):
    m.z = pyo.Var(initialize=0)
    m.z.fix()
    m.culprit = pyo.Constraint(expr=m.x / m.z <= 1)


def fixed_at_none(m):
    m.z = pyo.Var()
    m.z.fix()
    m.culprit = pyo.Constraint(expr=pyo.sin(m.x + m.z) <= 1)


def root_of_a_negative_parameter(m):
    m.culprit = pyo.Constraint(expr=m.x <= (-m.target) ** 0.5)


def printed(model):
    text = io.StringIO()
    model.pprint(text)
    return text.getvalue()


@pytest.mark.parametrize("solver", [legacy_solver, new_solver])
@pytest.mark.parametrize(
    ("spoil", "error", "advice"),
    [
        (integer, ValueError, "relax_integrality"),
        (sos, ValueError, "mixed-integer"),
        (derivative, ValueError, "dae.collocation"),
        (integral, ValueError, "dae.collocation"),
        (objective, ValueError, "Deactivate"),
        (disjunct, ValueError, "GDPopt"),
        (logical, ValueError, "GDPopt"),
        (complementarity, ValueError, "mpec_nlp"),
        (marked_for_the_nl_writer, ValueError, "mpec_nlp"),
        (unknown_node, ValueError, "Mystery"),
        (unknown_function, ValueError, "gamma"),
        (division_by_a_fixed_zero, InvalidValueError, "undefined"),
        (fixed_at_none, InvalidValueError, "z has no numeric value"),
        (root_of_a_negative_parameter, InvalidValueError, "undefined"),
    ],
)
def test_refusal_names_the_component_and_changes_nothing(spoil, error, advice, solver):
    m = projection()
    spoil(m)
    before = printed(m)
    with pytest.raises(error, match=f"culprit.*{advice}"):
        solver().solve(m)
    assert printed(m) == before
    assert not m.solutions.symbol_map


def test_integers_are_solved_when_fixed_unused_or_relaxed():
    m = projection()
    m.unused = pyo.Var(domain=pyo.Binary)
    m.x.domain = pyo.Binary
    solve(m, options={"relax_integrality": "yes"})
    assert m.x.value == near(0.6)
    m.x.fix(0)
    solve(m)
    assert m.y.value == near(1)


def test_a_block_cannot_hide_an_undiscretised_derivative_outside_it():
    m = pyo.ConcreteModel()
    derivative(m)
    m.part = pyo.Block()
    m.part.row = pyo.Constraint(expr=m.culprit[0] == 1)
    with pytest.raises(ValueError, match="culprit"):
        solve(m.part)


def test_a_kernel_sos_is_refused():
    m = pmo.block()
    m.x = pmo.variable()
    m.culprit = pmo.sos1([m.x])
    with pytest.raises(ValueError, match="culprit"):
        solve(m)


def test_an_expression_that_holds_itself_is_refused():
    m = projection()
    m.loop = pyo.Expression(expr=m.x)
    m.cost.expr = m.loop**2
    m.loop.set_value(pyo.sin(m.loop))
    with pytest.raises(ValueError, match="cost uses loop, which is defined in terms of itself"):
        solve(m)


def test_what_is_not_an_active_concrete_model_is_refused():
    with pytest.raises(ValueError, match="not a str"):
        solve("model.nl")
    with pytest.raises(ValueError, match="create_instance"):
        new_solver().solve(pyo.AbstractModel())
    m = projection()
    m.deactivate()
    with pytest.raises(ValueError, match="deactivated"):
        solve(m)


def test_a_name_stays_plain_text():
    m = projection()
    m.add_component("{0}%s\x1b[2J", pyo.Objective(expr=m.x))
    with pytest.raises(ValueError, match=r"\{0\}%s") as refusal:
        solve(m)
    assert "\x1b" not in str(refusal.value)


def ramp(integral_first=False):
    """x = a t, whose integral a / 2 the trapezoidal rule gives exactly."""
    m = pyo.ConcreteModel()
    m.t, m.other = dae.ContinuousSet(bounds=(0, 1)), dae.ContinuousSet(bounds=(0, 1))
    m.x, m.a = pyo.Var(m.t), pyo.Var()
    m.line = pyo.Constraint(m.t, rule=lambda m, t: m.x[t] == m.a * t)
    if not integral_first:
        pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=8, wrt=m.t)
    m.area = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t])
    m.late = dae.Integral(m.t, [2], wrt=m.t, rule=lambda m, t, k: k * m.x[t] if t > 0.8 else 0)
    m.target = pyo.Constraint(expr=m.area + 0 * m.late[2] == 3)
    return m


def test_integral_declared_after_the_discretisation():
    m = ramp()
    pyo.assert_optimal_termination(legacy_solver().solve(m))
    assert m.a.value == pytest.approx(6)


def test_integral_that_a_partial_discretisation_left_behind():
    m = ramp(integral_first=True)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=8, wrt=m.t)
    with pytest.raises(ValueError, match="Integral area"):
        legacy_solver().solve(m)
