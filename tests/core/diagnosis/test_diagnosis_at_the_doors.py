"""The diagnosis reaches each kind of user, in the names of their own model."""

import logging
import math

import casadi as ca
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.log import WrappingFormatter

import casadi_bridge
import pyomo_meritsolver


def overbooked_plant():
    model = pyo.ConcreteModel()
    model.output = pyo.Var(["coal", "wind"], bounds=(0, 40))
    model.reserve = pyo.Var(bounds=(0, 5))
    model.cost = pyo.Objective(expr=model.output["coal"] ** 2 + model.reserve)
    model.demand = pyo.Constraint(expr=sum(model.output.values()) >= 100)
    model.standby = pyo.Constraint(expr=model.reserve >= 0.05 * model.output["wind"])
    return model


def test_pyomo_message_and_log(capsys):
    results = pyo.SolverFactory("meritlag").solve(overbooked_plant(), tee=True)
    for text in (str(results.solver.message), capsys.readouterr().out.partition("EXIT:")[2]):
        assert "demand is 20 below its lower limit" in text
        assert "output[coal] is held by its upper bound 40" in text
        assert "output[wind] is held by its upper bound 40" in text
        assert "standby" not in text
        assert "reserve" not in text


def test_pyomo_external_function_that_raises():
    model = pyo.ConcreteModel()
    model.level, model.flow = pyo.Var(initialize=-30), pyo.Var(initialize=1)
    model.root = pyo.ExternalFunction(
        fgh=lambda args, *_: (math.sqrt(args[0]), [0.5 / math.sqrt(args[0])], [0.0])
    )
    model.cost = pyo.Objective(expr=model.flow**2)
    model.outflow = pyo.Constraint(expr=model.root(model.level) == 2)
    results = pyo.SolverFactory("meritlag").solve(model, load_solutions=False)
    assert "it raised ValueError" in str(results.solver.message)
    assert "outflow is nan at level = -30" in str(results.solver.message)


def test_opti_exception_quotes_the_lines_that_conflict():
    opti = casadi_bridge.Opti()
    x, y, z = opti.variable(), opti.variable(), opti.variable()
    opti.minimize(z**2)
    opti.subject_to(x**2 + y**2 <= 1)
    opti.subject_to(z == x * y)
    opti.subject_to(x + y >= 3)
    opti.solver("meritlag", {"print_time": False}, {"print_level": 0})
    with pytest.raises(RuntimeError) as raised:
        opti.solve()
    message = str(raised.value)
    assert "opti.subject_to(x**2 + y**2 <= 1)" in message
    assert "opti.subject_to(x + y >= 3)" in message
    assert "z == x * y" not in message
    assert message.endswith(opti.stats()["diagnosis"])


def test_casadi_log_ends_with_the_diagnosis(capsys):
    speed, mass = ca.SX.sym("speed"), ca.SX.sym("mass")
    nlp = {"x": ca.vertcat(mass, speed), "f": (mass - 1) ** 2 - speed**2}
    solver = casadi_bridge.nlpsol("s", "meritlag", nlp, {"print_time": False})
    solver(x0=1)
    diagnosis = solver.stats()["diagnosis"]
    assert capsys.readouterr().out.rstrip().endswith(diagnosis)
    assert "speed" in diagnosis
    assert "mass" not in diagnosis


def test_casadi_callback_that_raises():
    class Table(ca.Callback):
        def __init__(self):
            super().__init__()
            self.construct("table", {"enable_fd": True})

        def eval(self, arguments):
            raise ValueError("pressure is off the table")

    table, x = Table(), ca.MX.sym("x")
    options = {"print_time": False, "show_eval_warnings": False, "meritlag": {"print_level": 0}}
    solver = casadi_bridge.nlpsol("s", "meritlag", {"x": x, "f": table(x)}, options)
    solver(x0=4)
    assert "pressure is off the table\n  at x[0] = 4\n" in solver.stats()["diagnosis"]


def message_of(model, **options):
    results = pyo.SolverFactory("meritlag").solve(model, load_solutions=False, options=options)
    return str(results.solver.message)


def plant_with_import():
    model = overbooked_plant()
    model.imported, model.margin = pyo.Var(initialize=7), pyo.Var(initialize=0.05)
    model.imported.fix()
    model.margin.fix()
    model.supply = pyo.Expression(expr=sum(model.output.values()) + model.imported)
    model.demand.set_value(model.supply >= 100)
    model.standby.set_value(model.reserve >= model.margin * model.output["wind"])
    return model


def test_pyomo_names_the_fixed_variables_of_a_conflict_alone():
    message = message_of(plant_with_import())
    assert "imported is fixed at 7" in message
    assert "margin" not in message


def test_kernel_names_the_fixed_variables_of_a_conflict():
    model = pmo.block()
    model.own, model.imported = pmo.variable(ub=40), pmo.variable(value=7, fixed=True)
    model.demand = pmo.linear_constraint([model.own, model.imported], [1, 1], lb=100)
    assert "imported is fixed at 7" in message_of(model)


def test_pyomo_names_the_fixed_variables_of_a_constant_row():
    model = plant_with_import()
    model.cable = pyo.Constraint(expr=model.imported <= 5)
    assert "cable has no free variable and is violated by 2 (imported is fixed at 7)" in (
        message_of(model)
    )


def test_a_sweep_never_quotes_the_model_for_a_case():
    (line,) = pyomo_meritsolver.sweep(plant_with_import(), [{"imported": 3}])
    assert "demand is 17 below" in line["message"]
    assert "fixed at 7" not in line["message"]


def test_pyomo_scaling_leaves_the_numbers_in_the_units_of_the_model():
    model = overbooked_plant()
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.output] = 0.03
    model.scaling_factor[model.demand] = 0.1
    message = message_of(model, nlp_scaling_method="user-scaling")
    assert "demand is 20 below its lower limit" in message
    assert "output[coal] is held by its upper bound 40" in message


def test_pyomo_names_the_variable_of_the_one_undefined_term():
    model = pyo.ConcreteModel()
    model.error, model.level = pyo.Var(range(20), initialize=-1), pyo.Var(initialize=1)
    squares = sum(error**2 for error in model.error.values())
    model.cost = pyo.Objective(expr=squares - pyo.log(model.level - 300))
    assert "the objective is nan at level = 1\n" in message_of(model)


def test_pyomo_logger_keeps_the_lines_apart():
    record = logging.makeLogRecord({"msg": message_of(overbooked_plant())})
    lines = WrappingFormatter().format(record).splitlines()
    assert "- demand is 20 below its lower limit" in map(str.strip, lines)
