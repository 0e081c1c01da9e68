"""External functions, Python and compiled."""

import math
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo_derivatives import check_translation, model_with
from pyomo_support import legacy_solver, near, solve

from pyomo_meritsolver import sweep


def power_law(args, order, fixed):
    """a**k * b, where the unit and k come as they were written."""
    a, unit, k, b = args
    assert (unit, type(k)) == ("metre", int)
    gradient = [k * a ** (k - 1) * b, math.nan, math.nan, a**k]
    hessian = [0.0] * 10
    hessian[0], hessian[6] = k * (k - 1) * a ** (k - 2) * b, k * a ** (k - 1)
    return a**k * b, gradient, hessian


def test_external_functions_nest_and_take_strings_integers_and_parameters():
    m = model_with(np.linspace(0.5, 1, 40).tolist())
    m.p = pyo.Param(initialize=1.5, mutable=True)
    m.f = pyo.ExternalFunction(fgh=power_law)

    def row(m, i):
        inner = m.f(pyo.sin(m.x[i]), "metre", 2, m.p)
        return pyo.exp(m.f(inner, "metre", 3, m.x[i] * m.x[i + 1])) <= 9

    m.rows = pyo.Constraint(range(39), rule=row)
    m.cost = pyo.Objective(expr=m.f(m.x[0], "metre", 4, m.x[0]) + m.f(m.p, "metre", 2, 1))
    check_translation(m)


def logarithm_model(**callbacks):
    """x - 2 log x is least at 2."""
    m = model_with([20.0])
    m.log = pyo.ExternalFunction(function=math.log, **callbacks)
    m.cost = pyo.Objective(expr=m.x[0] - 2 * m.log(m.x[0]))
    return m


LOG_GRADIENT = {"gradient": lambda args, fixed: [1 / args[0]]}
LOG_HESSIAN = {"hessian": lambda args, fixed: [-1 / args[0] ** 2]}


def test_an_exception_in_an_external_function_shortens_the_step():
    m = logarithm_model(**LOG_GRADIENT, **LOG_HESSIAN)  # Newton's first step ends at -160.
    solve(m)
    assert m.x[0].value == near(2)


def test_an_external_function_may_fail_in_a_branch_not_taken():
    m = logarithm_model(**LOG_GRADIENT, **LOG_HESSIAN)
    x = m.x[0]
    m.cost.expr = pyo.Expr_if(x >= 30, m.log(x - 29), (x - 3) ** 2)
    solve(m)
    assert x.value == near(3)


def test_missing_derivatives_of_an_external_function_are_named():
    with pytest.raises(RuntimeError, match="log has no gradient"):
        solve(logarithm_model())
    m = logarithm_model(**LOG_GRADIENT)
    with pytest.raises(RuntimeError, match=r"log has no Hessian.*lbfgs"):
        solve(m)
    solve(m, options={"hessian": "lbfgs"})
    assert m.x[0].value == near(2)


def test_an_exception_that_ends_the_solve_is_quoted_with_its_row():
    m = logarithm_model(**LOG_GRADIENT, **LOG_HESSIAN)
    m.hopeless = pyo.Constraint(expr=m.log(-1 - m.x[0] ** 2) <= 0)
    message = legacy_solver().solve(m, load_solutions=False).solver.message
    assert "hopeless" in message
    assert "ValueError" in message


def test_threads_sweep_a_model_with_an_external_function():
    m = logarithm_model(**LOG_GRADIENT, **LOG_HESSIAN)
    m.weight = pyo.Param(initialize=1, mutable=True)
    m.cost.expr = m.x[0] - m.weight * m.log(m.x[0])
    with ThreadPoolExecutor(2) as threads:
        lines = sweep(m, [{"weight": weight} for weight in range(1, 6)], threads)
    assert [line["x[0]"] for line in lines] == near([1, 2, 3, 4, 5])


# The leading fields of AMPL's argument list and export table. f("+", a, b) = exp(a) + (a - b)².
LIBRARY = """
#include <math.h>
typedef struct { int n, nr, *at; double *ra; const char **sa; double *derivs, *hes; } Args;
typedef void Add(const char *, double (*)(Args *), int, int, void *, void *);
typedef struct { void *err; Add *add; } Table;
static double f(Args *args) {
    double a = args->ra[0], d = a - args->ra[1], s = args->sa[0][0] == '+' ? 2 : -2;
    if (args->derivs) args->derivs[0] = exp(a) + s * d, args->derivs[1] = -s * d;
    if (args->hes) args->hes[0] = exp(a) + s, args->hes[1] = -s, args->hes[2] = s;
    return exp(a) + s * d * d / 2;
}
void funcadd_ASL(Table *table) { table->add("f", f, 1, 3, 0, table); }
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_compiled_function_with_a_string_argument(tmp_path):
    (tmp_path / "f.c").write_text(LIBRARY)
    subprocess.run(["cc", "-shared", "-fPIC", "-of.so", "f.c", "-lm"], cwd=tmp_path, check=True)
    m = model_with([0.3, -0.4])
    m.f = pyo.ExternalFunction(library=str(tmp_path / "f.so"), function="f")
    m.cost = pyo.Objective(expr=m.f("+", m.x[0], m.x[1]) - 5 * m.x[1])
    check_translation(m)
    solve(m)
    assert [m.x[0].value, m.x[1].value] == near([math.log(5), math.log(5) + 2.5])
