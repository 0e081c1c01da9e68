import re

import casadi
import pytest

from meritlag import Options
from meritlag.options.ipopt_names import from_ipopt, from_mixed


def test_counterparts_are_translated_and_the_rest_dropped():
    given = {
        "tol": "1e-6",
        "max_iter": 1e3,
        "hessian_approximation": "limited-memory",
        "warm_start_init_point": "yes",
        "nlp_scaling_method": "none",
        "linear_solver": "ma27",
        "resto": {"tol": 1.0},
        "not_an_option": 1,
    }
    expected = Options(tol=1e-6, max_iter=1000, hessian="lbfgs", warm_start=True, auto_scale=False)
    assert Options(**from_ipopt(given)) == expected


def test_a_wrong_choice_is_refused_under_ipopts_name():
    with pytest.raises(ValueError, match=r"'hessian_approximation' must be one of .*'limited'"):
        from_ipopt({"hessian_approximation": "limited"})


def test_own_names_win_a_conflict():
    mixed = {"hessian": "bfgs", "hessian_approximation": "exact", "mu_strategy": "adaptive"}
    assert from_mixed(mixed) == {"hessian": "bfgs"}


@pytest.mark.parametrize(
    ("typo", "meant"), [("max_itr", "max_iter"), ("metod", "method"), ("mu_stratgy", "mu_strategy")]
)
def test_a_name_of_neither_solver_is_refused_with_the_nearest(typo, meant):
    with pytest.raises(ValueError, match=f"{typo}.*Did you mean '{meant}'"):
        from_mixed({typo: 1})


def test_every_name_that_ipopt_documents_is_accepted(capsys):
    x = casadi.SX.sym("x")
    asked = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
    casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": x**2}, {"ipopt": asked})(x0=1)
    manual = capsys.readouterr().out.partition("This is Ipopt")[0]
    defaults = dict(re.findall(r'^([a-z]\w+)[^(\n]*\(\s*"?([^")]*)"?\)', manual, re.MULTILINE))
    assert len(defaults) > 250
    assert Options(**from_mixed(defaults)).tol == 1e-8
