import pytest
from pyomo_support import hs71, legacy_solver, new_solver

from pyomo_meritsolver.interfaces.settings import with_default_file
from pyomo_meritsolver.switch.aliases import IPOPT


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    (tmp_path / "other.opt").write_text("max_iter 2\n")


def iterations(solver, **options):
    solver.solve(hs71(), options=options)
    return None if solver.result().success else solver.result().iterations


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 1),
        ({"max_iter": 50}, 1),
        ({"option_file_name": "other.opt"}, 2),
        ({"option_file_name": ""}, None),
        ({"OF_mu_strategy": "adaptive"}, None),
    ],
)
def test_the_alias_reads_what_ipopts_executable_would(options, expected):
    assert iterations(IPOPT(), **options) == expected


def test_the_new_interface_replaces_the_file_for_options_off_the_command_line():
    assert with_default_file({"tol": 1e-6}, new_interface=True)["option_file_name"] == "ipopt.opt"
    assert with_default_file({"s_max": 10}, new_interface=True) == {"s_max": 10}


def test_under_its_own_name_only_a_named_file_is_read():
    assert iterations(legacy_solver()) is None
    assert iterations(legacy_solver(), option_file_name="other.opt") == 2
    results = new_solver().solve(
        hs71(),
        solver_options={"option_file_name": "other.opt", "linear_solver": "ma27"},
        raise_exception_on_nonoptimal_result=False,
    )
    assert results.extra_info.iteration_count == 2
    assert results.solver_log.count("are ignored: linear_solver.") == 1
