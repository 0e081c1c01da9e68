import shutil
import subprocess

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from casadi.tools import entry, struct_symMX, struct_symSX
from casadi_cases import QUIET, check_disc, close, disc, quiet_solver, solved

import casadi_bridge

needs_compiler = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_dict_of_expressions(kind):
    check_disc(quiet_solver(disc(kind)))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_later_assignments_do_not_reach_the_solver(kind):
    nlp, p = disc(kind), ca.MX.sym("p", 2)
    solver = quiet_solver(nlp)
    nlp["g"][0] = 0
    nlp["x"][1] = 0
    slope = ca.Function("slope", [p], [ca.jacobian(solver(p=p, ubg=1)["x"], p)])
    close(slope([3, 4]), ca.DM([[16, -12], [-12, 9]]) / 125)


def test_other_names_go_to_casadi():
    assert casadi_bridge.nlpsol("s", "ipopt", disc(), QUIET).is_a("Nlpsol")


@pytest.mark.parametrize("empty", [{}, {"f": [], "g": [], "p": []}, {"g": ca.SX(0, 3)}])
def test_missing_and_empty_fields(empty):
    solver = quiet_solver({"x": ca.SX.sym("x", 2), **empty})
    assert (solver.size_in("p")[0], solver.size_out("g")) == (0, (0, 1))
    outputs = solved(solver, lbx=1, ubx=2)
    assert outputs["f"] == 0
    assert np.all((outputs["x"].full() >= 1) & (outputs["x"].full() <= 2))


@pytest.mark.parametrize("constant", [3, 3.0, ca.DM(3), np.array([3.0])])
def test_numbers_as_fields(constant):
    outputs = solved(quiet_solver({"x": ca.MX.sym("x"), "f": constant, "g": constant}))
    assert outputs["f"] == outputs["g"] == 3


@pytest.mark.parametrize("struct", [struct_symSX, struct_symMX])
def test_structs(struct):
    x = struct([entry("a"), entry("b", repeat=2)])
    solver = quiet_solver({"x": x, "f": (x["a"] - 1) ** 2 + x["b", 0] ** 2 + x["b", 1] ** 2})
    lower = x(-np.inf)
    lower["b", 1] = 2
    close(solved(solver, x0=x(0), lbx=lower)["x"], [1, 0, 2])


def test_no_variables():
    p = ca.MX.sym("p")
    outputs = solved(quiet_solver({"x": ca.MX(0, 1), "p": p, "f": p**2}), p=3)
    assert (outputs["f"], outputs["lam_p"], outputs["x"].shape) == (9, -6, (0, 1))


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("pattern", [ca.Sparsity.dense(2, 2), ca.Sparsity.lower(2)])
def test_rows_and_matrix_parameters_keep_their_shapes(kind, pattern):
    x, p = kind.sym("x", 1, 2), kind.sym("p", pattern)
    solver = quiet_solver({"x": x, "p": p, "f": ca.sumsqr(x - p[1, :]), "g": 2 * x})
    outputs = solved(solver, p=ca.project(ca.DM([[1, 2], [3, 4]]), pattern), ubg=2)
    assert [outputs[name].shape for name in ("x", "g", "lam_x", "lam_g")] == [(1, 2)] * 4
    assert outputs["lam_p"].sparsity() == pattern
    close(outputs["lam_p"], ca.DM([[0, 0], [-4, -6]]))


X, STRAY = ca.SX.sym("x", 2), ca.SX.sym("stray")


@pytest.mark.parametrize(
    ("nlp", "text"),
    [
        ({"x": X, "h": X}, "No such field"),
        ({"x": ca.SX.sym("x", 2, 2)}, "Expected a dense vector 'x'"),
        ({"x": ca.vec(ca.diag(X))}, "Expected a dense vector 'x'"),
        ({"x": X, "g": X @ X.T}, "Expected a dense vector 'g'"),
        ({"x": X, "g": ca.vertcat(X, ca.SX(1, 1))}, "Expected a dense vector 'g'"),
        ({"x": X, "f": ca.SX(1, 1)}, "Expected a dense 'f'"),
        ({"x": X, "f": X}, "Expected a dense 'f'"),
        ({"x": X, "f": STRAY}, r"\[stray\] are free"),
        ({"x": X, "f": ca.MX.sym("y")}, "all SX or all MX"),
        (ca.Function("nlp", [X], [X]), r"must have inputs \(x, p\) and outputs \(f, g\)"),
        (7, "must be a dict"),
    ],
)
def test_bad_problems_are_refused_at_construction(nlp, text):
    with pytest.raises(RuntimeError, match=text):
        quiet_solver(nlp)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_function(kind):
    check_disc(quiet_solver(ca.Function("model", disc(kind), ["x", "p"], ["f", "g"])))


def test_nlp_builder(tmp_path):
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var(), pyo.Var()
    model.cost = pyo.Objective(expr=model.a**2 + model.b**2)
    model.line = pyo.Constraint(expr=model.a + model.b == 2)
    model.write(str(tmp_path / "model.nl"))
    builder = ca.NlpBuilder()
    builder.import_nl(str(tmp_path / "model.nl"))
    close(solved(quiet_solver(builder), lbg=2, ubg=2)["x"], [1, 1])


@needs_compiler
def test_generated_library(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quiet_solver(disc()).generate_dependencies("nlp.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "nlp.c", "-o", "nlp.so"], check=True)
    for form in ("./nlp.so", tmp_path / "nlp.so", "nlp.c", ca.Importer("nlp.c", "shell")):
        solver = quiet_solver(form)
        close(check_disc(solver)["lam_p"], [-4.8, -6.4])
        assert solver.stats()["n_call_nlp_hess_l"] > 0
    close(ca.nlpsol("s", "ipopt", "./nlp.so", QUIET)(p=[3, 4], ubg=1)["x"], [0.6, 0.8])


@needs_compiler
def test_jit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(RuntimeError):
        quiet_solver(disc(), {"jit": True, "jit_options": {"flags": ["--no-such-flag"]}})
    opts = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O0"]}}
    check_disc(quiet_solver(disc(ca.MX), opts))


def test_integrator_that_raises_at_a_trial_point():
    """z' = k z^2 from 1 gives z(1) = 1 / (1 - k). A full step passes the pole at k = 1."""
    z, k = ca.MX.sym("z"), ca.MX.sym("k")
    accurate = {"abstol": 1e-11, "reltol": 1e-11, "disable_internal_warnings": True}
    flow = ca.integrator("flow", "cvodes", {"x": z, "p": k, "ode": k * z**2}, 0, 1, accurate)
    solver = quiet_solver({"x": k, "f": k**2, "g": flow(x0=1, p=k)["xf"]})
    close(solved(solver, lbg=4, ubg=4)["x"], 0.75)


def test_rootfinder():
    """The root of r^3 + r = a is 2 at a = 10."""
    r, a = ca.MX.sym("r"), ca.MX.sym("a")
    root = ca.rootfinder("root", "newton", {"x": r, "p": a, "g": r**3 + r - a})
    solver = quiet_solver({"x": a, "f": (root(x0=1, p=a)["x"] - 2) ** 2})
    close(solved(solver, x0=5)["x"], 10, 1e-5)


class Sinh(ca.Callback):
    """It has a Jacobian, which itself has no derivatives."""

    def __init__(self, name="sinh", opts=None, function=np.sinh):
        super().__init__()
        self.function = function
        self.construct(name, opts or {})

    def get_n_in(self):
        return 1 if self.function is np.sinh else 2

    def eval(self, arguments):
        return [self.function(float(arguments[0]))]

    def has_jacobian(self):
        return self.function is np.sinh

    def get_jacobian(self, name, inputs, outputs, opts):
        self.slope = Sinh(name, opts, np.cosh)
        return self.slope


@pytest.mark.parametrize("step", ["direct", "truncated"])
def test_model_without_second_derivatives(step):
    x, sinh = ca.MX.sym("x"), Sinh()
    solver = quiet_solver({"x": x, "f": (sinh(x) - 2) ** 2}, {"meritlag.step": step})
    close(solved(solver)["x"], np.arcsinh(2))
    assert "nlp_hess_l" not in solver.get_function()
