import casadi as ca
from casadi_cases import QUIET, Scalar, close, disc, quiet_solver, solved

import casadi_bridge

ASKED = {"ipopt.derivative_test": "second-order", "ipopt.print_level": 3, "ipopt.max_iter": 0}


def wrong_lines(capsys):
    return [line for line in capsys.readouterr().out.splitlines() if line.startswith("*")]


def test_the_users_own_functions(capsys):
    nlp = disc()
    x, p, lam_f, lam_g = nlp["x"], nlp["p"], ca.SX.sym("lam_f"), ca.SX.sym("lam_g")
    jac_g = ca.Function("jac_g", [x, p], [nlp["g"], ca.horzcat(2 * x[0], x[1])])
    quiet_solver(nlp, ASKED | {"jac_g": jac_g, "ipopt.derivative_test": "first-order"})(p=[3, 4])
    [line] = wrong_lines(capsys)
    assert line.startswith("* The slope of g[0] in x[1]")

    hessian = ca.diag(ca.vertcat(2 * lam_f + 2 * lam_g, 2 * lam_f + lam_g))
    hess_lag = ca.Function("hess_lag", [x, p, lam_f, lam_g], [hessian])
    quiet_solver(nlp, ASKED | {"hess_lag": hess_lag})(p=[3, 4])
    assert wrong_lines(capsys) == [
        "* The second derivative of g[0] in x[1] and x[1] is given as 1, but differences give 2."
    ]


class Cube(ca.Callback):
    """Its Jacobian lacks the factor 3."""

    def __init__(self):
        super().__init__()
        self.construct("cube", {})

    def eval(self, arguments):
        return [arguments[0] ** 3]

    def has_jacobian(self):
        return True

    def get_jacobian(self, name, input_names, output_names, opts):
        x = ca.MX.sym("x")
        return ca.Function(name, [x, ca.MX.sym("y")], [x**2], input_names, output_names)


def test_a_callback_is_named_by_optis_lines(capsys):
    opti, cube = casadi_bridge.Opti(), Cube()
    x = opti.variable()
    opti.minimize(x**2)
    opti.subject_to(cube(x) >= 8)
    opti.solver("meritlag", QUIET | ASKED)
    opti.solve_limited()
    [line] = wrong_lines(capsys)
    assert "cube(x) >= 8" in line


def test_right_derivatives_pass_and_the_solve_goes_on(capsys):
    x, square = ca.MX.sym("x"), Scalar(lambda v: (v - 2) ** 2)
    opts = {"ipopt": {"derivative_test": "first-order", "print_level": 3}}
    close(solved(quiet_solver({"x": x, "f": square(x)}, opts))["x"], 2)
    assert "No errors detected by derivative checker." in capsys.readouterr().out
