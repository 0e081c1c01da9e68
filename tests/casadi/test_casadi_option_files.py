import casadi as ca
import pytest
from casadi_cases import QUIET, close, quiet_solver, valley

import casadi_bridge


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 2\nmax_iter 5\n")
    (tmp_path / "other.opt").write_text("max_iter 3\n")
    yield
    casadi_bridge.uninstall()


def iterations(solver):
    solver(x0=-1)
    return None if solver.stats()["success"] else solver.stats()["iter_count"]


@pytest.mark.parametrize(
    ("ipopt", "expected"),
    [
        ({}, 2),
        ({"max_iter": 4}, 4),
        ({"option_file_name": "other.opt"}, 3),
        ({"option_file_name": ""}, None),
    ],
)
def test_the_alias_reads_what_ipopt_reads(ipopt, expected):
    opts = QUIET | {"ipopt": ipopt}
    assert iterations(ca.nlpsol("s", "ipopt", valley(), opts)) == expected
    casadi_bridge.install(alias="ipopt")
    assert iterations(ca.nlpsol("s", "ipopt", valley(), opts)) == expected


def test_opti_reads_the_file_under_the_alias():
    casadi_bridge.install(alias="ipopt")
    opti = ca.Opti()
    opti.minimize((opti.variable() - 30) ** 8)
    opti.solver("ipopt", QUIET)
    assert opti.solve_limited().stats()["iter_count"] == 2


@pytest.mark.parametrize("group", ["ipopt", "meritlag"])
def test_under_its_own_name_only_a_named_file_is_read(group):
    assert iterations(quiet_solver(valley())) is None
    assert iterations(quiet_solver(valley(), {f"{group}.option_file_name": "other.opt"})) == 3


@pytest.mark.parametrize(
    "ipopts", [{"sb": "yes", "linear_solver": "mumps"}, {"hessian_approximation": "limited-memory"}]
)
def test_optis_third_argument_takes_ipopts_names(ipopts):
    opti = casadi_bridge.Opti()
    x = opti.variable()
    opti.minimize((x + 2) ** 2)
    opti.solver("meritlag", QUIET, ipopts)
    close(opti.solve().value(x), -2)


def test_ignored_options_are_logged_once(capsys):
    solver = quiet_solver(valley(), {"ipopt.print_level": 3, "ipopt.mu_strategy": "adaptive"})
    solver()
    solver()
    assert capsys.readouterr().out.count("are ignored: mu_strategy.") == 1
