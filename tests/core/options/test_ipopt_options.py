import re

import casadi
import pytest
from casadi_cases import check_disc, disc, quiet_solver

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


@pytest.fixture
def manual(capsys):
    x = casadi.SX.sym("x")
    asked = {"print_options_documentation": "yes", "print_advanced_options": "yes"}
    casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": x**2}, {"ipopt": asked})(x0=1)
    return capsys.readouterr().out.partition("This is Ipopt")[0]


def test_every_name_that_ipopt_documents_is_accepted(manual):
    defaults = dict(re.findall(r'^([a-z]\w+)[^(\n]*\(\s*"?([^")]*)"?\)', manual, re.MULTILINE))
    assert len(defaults) > 250
    assert Options(**from_mixed(defaults)).tol == 1e-8


def ends_of(low, above, below, high):
    """Return the ends of a documented range, or values just inside where they are left out."""
    least, most = max(float(low), -1e9), min(float(high), 1e9)
    return least + (1e-30 if above == "<" else 0), most - (1e-9 if below == "<" else 0)


def test_ipopts_whole_ranges_are_accepted(manual):
    ranges = re.findall(r"^(\w+) +(\S+) (<=?) +\(.*\) (<=?) +(\S+)", manual, re.MULTILINE)
    choices = re.findall(r'^(\w+) +\(".*\n((?: .*\n)+)', manual, re.MULTILINE)
    values = [(name, value) for name, *ends in ranges for value in ends_of(*ends)]
    values += [(name, v) for name, text in choices for v in re.findall(r"\n    - (\w\S*)", text)]
    accepted = [Options(**from_ipopt({name: value})) for name, value in values]
    assert sum(options != Options() for options in accepted) > 60


@pytest.mark.parametrize("name", ["acceptable_obj_change_tol", "limited_memory_max_history"])
def test_a_solve_with_zero_for_an_option(name):
    check_disc(
        quiet_solver(disc(), {"ipopt": {name: 0, "hessian_approximation": "limited-memory"}})
    )
