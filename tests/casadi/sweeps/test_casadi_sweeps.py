import io
import multiprocessing
import os
import pickle
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from casadi_cases import Scalar, close, disc, quiet_solver

from casadi_bridge import multistart, sweep
from meritlag.sweeps.engine import run_sweep

ANGLES = np.linspace(0, 3, 30)
CIRCLE = np.c_[np.cos(ANGLES), np.sin(ANGLES)]
CASES = [{"p": 2 * point, "ubg": 1, "x0": 0.1} for point in CIRCLE]


def points(outcomes):
    return np.array([outcome["x"].nonzeros() for outcome in outcomes])


def test_neighbours_start_each_other():
    solver = quiet_solver(disc())
    outcomes = sweep(solver, iter(CASES))
    close(points(outcomes), CIRCLE)
    assert outcomes[0].keys() == {*solver.name_out(), "stats"}
    alone = sum(sweep(solver, [case])[0]["stats"]["iter_count"] for case in CASES)
    assert sum(outcome["stats"]["iter_count"] for outcome in outcomes) < 0.7 * alone
    assert sweep(solver, []) == []


def test_own_guess_is_kept():
    x = ca.SX.sym("x")
    outcomes = sweep(quiet_solver({"x": x, "f": (x**2 - 1) ** 2}), [{"x0": 2}, {"x0": -2}] * 2)
    close(points(outcomes), [1, -1, 1, -1])


def test_bad_cases_are_results():
    bad = [{"lbx": 2, "ubg": 1}, {"lbg": 2, "ubg": 1}, {"q": 1}, {"p": [1, 2, 3]}, None]
    outcomes = sweep(quiet_solver(disc()), [CASES[0], *bad, CASES[1]])
    assert [outcome["stats"]["success"] for outcome in outcomes] == [True] + [False] * 5 + [True]
    assert outcomes[1]["stats"]["return_status"] == "Infeasible_Problem_Detected"
    assert "Ill-posed" in outcomes[2]["stats"]["diagnosis"]
    assert np.isnan(points(outcomes[2:6])).all()
    close(outcomes[-1]["x"], CIRCLE[1])


def test_bad_arguments():
    solver = quiet_solver(disc())
    with pytest.raises(ValueError, match="made by nlpsol"):
        sweep(disc(), CASES)
    with pytest.raises(ValueError, match="list of dicts"):
        sweep(solver, CASES[0])
    with pytest.raises(TypeError, match="executor must be"):
        sweep(solver, CASES, 4)
    with ThreadPoolExecutor() as closed:
        pass
    with pytest.raises(RuntimeError, match="shutdown"):
        sweep(solver, CASES, closed)


def test_answers_do_not_depend_on_the_workers():
    solver = quiet_solver(disc())
    expected = points(sweep(solver, CASES))
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(1), ThreadPoolExecutor(3), ProcessPoolExecutor(2, spawn)):
        with executor:
            assert np.array_equal(points(sweep(solver, CASES, executor)), expected)


class Pickling(Executor):
    """One worker in this process, which gets its tasks as a remote one would."""

    def __init__(self):
        self.sizes = []

    def submit(self, function, *arguments):
        data = pickle.dumps(arguments)
        self.sizes.append(len(data))
        future = Future()
        future.set_result(function(*pickle.loads(data)))
        return future


class Heavy:
    loads = 0

    def __getstate__(self):
        return os.urandom(100_000)

    def __setstate__(self, state):
        Heavy.loads += 1

    def solve(self, case, neighbour):
        return -case

    def succeeded(self, result):
        return True


def test_problem_is_sent_and_loaded_once():
    executor = Pickling()
    assert run_sweep(Heavy(), range(400), executor) == [-case for case in range(400)]
    assert Heavy.loads == sum(size > 100_000 for size in executor.sizes) == 1


def test_outputs_keep_their_shapes_on_the_way_back():
    x = ca.SX.sym("x", 1, 2)
    solver = quiet_solver({"x": x, "f": ca.sumsqr(x - 1)})
    (outcome,) = sweep(solver, [{}], Pickling())
    assert all(outcome[name].shape == solver.size_out(name) for name in solver.name_out())


def test_case_that_cannot_be_sent_loses_no_other():
    outcomes = sweep(quiet_solver(disc()), [CASES[0], {"p": lambda: 0}, CASES[1]], Pickling())
    assert [outcome["stats"]["success"] for outcome in outcomes] == [True, False, True]


def test_python_models_stay_in_the_process():
    x, model = ca.MX.sym("x"), Scalar(lambda value: (value - 1) ** 2)
    solver = quiet_solver({"x": x, "f": model(x)})
    with ThreadPoolExecutor(2) as threads:
        close(points(sweep(solver, [{}, {"ubx": 0}], threads)), [1, 0], 1e-5)
    with pytest.raises(RuntimeError, match="cannot be sent to a worker"):
        sweep(solver, [{}], Pickling())


class Poison:
    """It ends every process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_broken_pool_keeps_what_was_finished():
    cases = [*CASES[:-1], {"p": Poison()}]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        outcomes = sweep(quiet_solver(disc()), cases, pool)
    assert len(outcomes) == len(cases)
    assert any(outcome["stats"]["success"] for outcome in outcomes)
    assert "BrokenProcessPool" in outcomes[-1]["stats"]["diagnosis"]


def test_dask_worker_dies_in_mid_sweep(tmp_path):
    distributed = pytest.importorskip("distributed")
    grave = str(tmp_path / "killed")

    class Fatal:
        """A parameter that ends the first worker to read it."""

        def __init__(self, value):
            self.value = value

        def __DM__(self):
            if not os.path.exists(grave):
                os.mkdir(grave)
                os._exit(1)
            return ca.DM(self.value)

    solver, cases = quiet_solver(disc()), list(CASES)
    cases[20] = {**cases[20], "p": Fatal(cases[20]["p"])}
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(**layout, dashboard_address="127.0.0.1:0") as cluster,
        distributed.Client(cluster) as client,
    ):
        outcomes = sweep(solver, cases, client)
    assert os.path.exists(grave)
    assert np.array_equal(points(outcomes), points(sweep(solver, CASES)))


def test_progress_bar_only_on_a_terminal(monkeypatch):
    for is_terminal in (False, True):
        screen = io.StringIO()
        screen.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr(sys, "stderr", screen)
        sweep(quiet_solver(disc()), CASES[:3])
        assert ("0/3" in screen.getvalue()) == is_terminal


def himmelblau(sign=1, opts=None):
    a, b = ca.vertsplit(x := ca.SX.sym("x", 2))
    f = (a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2 + 1e-3 * a
    return quiet_solver({"x": x, "f": sign * f}, {"ipopt.obj_scaling_factor": sign})


@pytest.mark.parametrize(("sign", "bounds"), [(1, {}), (-1, {"lbx": -5, "ubx": 5})])
def test_multistart_finds_the_four_minima_of_himmelblau(sign, bounds):
    published = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    close(points(multistart(himmelblau(sign), 30, **bounds)), np.array(published), 1e-3)


def test_multistart_repeats_with_its_seed():
    solver = himmelblau()
    with ThreadPoolExecutor(2) as threads:
        again = multistart(solver, 6, 5, threads)
    assert np.array_equal(points(multistart(solver, 6, seed=5)), points(again))


def test_multistart_merges_a_flat_minimum_and_drops_failures():
    x = ca.SX.sym("x")
    solver = quiet_solver({"x": x, "f": x**4, "g": x**2})
    assert len(multistart(solver, 8)) == 1
    assert multistart(solver, 2, ubg=-1) == []


@pytest.mark.parametrize(
    ("count", "inputs", "text"),
    [
        (0, {}, "count must be"),
        (2, {"lbx": 1, "ubx": 0}, "Ill-posed"),
        (2, {"x0": [1, 2, 3]}, "x0 has 3 entries"),
        (2, {"lower": 1}, "Every start raised"),
    ],
)
def test_multistart_refuses_bad_input(count, inputs, text):
    with pytest.raises(RuntimeError, match=text):
        multistart(himmelblau(), count, **inputs)
