"""Pickles of each release and of today's code open, and name nothing that may move."""

import dataclasses
import io
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from make_pickles import MAKERS
from stored_cases import parabola

import _meritlag_stored
from meritlag import Options, PointKind, Result, SecondOrder, Status

HERE = Path(__file__).parent
RELEASES = ["ee01fd0"]


@pytest.fixture(params=[*RELEASES, "today"])
def opened(request):
    if request.param == "today":
        return lambda name: pickle.loads(pickle.dumps(MAKERS[name]()))
    return lambda name: pickle.loads((HERE / request.param / f"{name}.pickle").read_bytes())


def test_the_core_opens(opened):
    core = opened("core")
    options, result = core["options"], core["result"]
    assert (options.method, options.tol, options.print_level) == ("sqp", 1e-9, 0)
    assert vars(options).keys() == vars(Options()).keys()
    assert vars(result).keys() >= {field.name for field in dataclasses.fields(Result)}
    assert result.success and [*result.x, *result.lam_g] == pytest.approx([0.5, 0.5, -1])
    assert result.history[-1].obj == pytest.approx(0.5) and result.history[0] == core["record"]
    assert core["iterate"].x == pytest.approx([0, 0])
    assert core["enums"][:2] == [Status.SOLVED, PointKind.STATIONARY]
    assert core["enums"][2] is result.second_order is SecondOrder(result.second_order.value)
    for solver in (core["fresh"], core["used"]):
        assert solver.options == options
        assert solver.solve(lbg=4, ubg=4).x == pytest.approx([2, 2])


def test_casadi_solvers_open(opened):
    door = opened("casadi")
    for solver in door["solvers"]:
        assert float(solver(p=5, ubg=2)["x"]) == pytest.approx(2)
    door["limited"]()
    assert door["limited"].stats()["return_status"] == "Maximum_Iterations_Exceeded"


def test_pyomo_solvers_open(opened):
    door = opened("pyomo")
    for solver in (*door["legacy"], *door["new"], door["subclass"]):
        model = parabola()
        solver.solve(model)
        assert model.x.value == pytest.approx(7)
        assert solver.result().success
    assert all(dict(solver.options) == {"max_iter": 41} for solver in door["legacy"])
    assert all(solver.config.solver_options.value() == {"max_iter": 41} for solver in door["new"])
    assert [solver.config.time_limit for solver in door["new"]] == [None, 500]
    assert (door["subclass"].name, door["subclass"]._tag) == ("tagged", "mine")


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("release", RELEASES)
def test_a_fresh_process_needs_no_import(release, name):
    program = f"import pickle; pickle.load(open('{release}/{name}.pickle', 'rb'))"
    subprocess.run([sys.executable, "-c", program], cwd=HERE, check=True)


def test_pickles_name_no_module_that_may_move():
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Reader(io.BytesIO(pickle.dumps([make() for make in MAKERS.values()]))).load()
    ours = {module for module in named if "merit" in module or "bridge" in module}
    assert ours == {"_meritlag_stored"}


def test_options_store_only_what_was_chosen():
    assert Options(tol=1e-3).__reduce__()[2][1] == {"tol": 1e-3}


def test_a_newer_form_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_meritlag_stored.migration, "VERSION", 99)
        data = pickle.dumps(Options())
    with pytest.raises(pickle.UnpicklingError, match="newer meritlag"):
        pickle.loads(data)
