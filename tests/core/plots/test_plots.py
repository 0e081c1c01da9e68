"""The plots show what the solve did, from every front door."""

import io
import subprocess
import sys

import casadi as ca
import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from hock_schittkowski import PROBLEMS
from matplotlib import pyplot

import casadi_bridge
import meritlag
import pyomo_meritsolver  # noqa: F401
from meritlag import plots
from meritlag.merit.lg import PrimalDual
from meritlag.plots import _pattern, _plane
from meritlag.plots._latest import LatestSolve
from meritlag.plots._surfaces import SURFACES

HS14 = PROBLEMS[14]


@pytest.fixture(autouse=True)
def coarse_and_off_screen(monkeypatch):
    matplotlib.use("agg")
    monkeypatch.setattr(_plane, "SAMPLES", 15)
    yield
    pyplot.close("all")


def nlpsol(nlp, inputs, **options):
    quiet = {"print_time": False, "meritlag": {"print_level": 0, **options}}
    solver = casadi_bridge.nlpsol("solver", "meritlag", nlp, quiet)
    solver(**inputs)
    return solver


def by_nlpsol():
    return nlpsol(*HS14.casadi())


def by_opti():
    opti = casadi_bridge.Opti()
    x = opti.variable(2)
    f, rows = HS14.statement(ca, x[0], x[1])
    opti.minimize(f)
    opti.subject_to([opti.bounded(*row) for row in rows])
    opti.set_initial(x, HS14.start)
    opti.solver("meritlag", {"print_time": False}, {"print_level": 0})
    return opti.solve()


def by_pyomo():
    solver = pyo.SolverFactory("meritlag")
    solver.solve(HS14.pyomo())
    return solver


def line(figure, label):
    (found,) = (one for ax in figure.axes for one in ax.lines if one.get_label() == label)
    return found.get_xydata()


@pytest.mark.parametrize("door", [by_nlpsol, by_opti, by_pyomo])
def test_the_path_runs_from_the_start_to_the_solution(door, capsys):
    solved = door()
    result = solved.result()
    path = line(plots.iterates(solved), "iterates")
    assert path[0] == pytest.approx(HS14.start)
    assert path[-1] == pytest.approx(HS14.solution)
    objectives = [HS14.statement(np, *x)[0] for x in path]
    assert objectives == pytest.approx([record.obj for record in result.history])
    assert solved.result() is result
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({"method": "fletcher"}, "Fletcher's penalty"),
        ({"method": "penalty"}, "Quadratic penalty"),
        ({"method": "sqp"}, "ℓ1 penalty"),
        ({"method": "sqp", "sqp_merit": "di_pillo_grippo"}, "Exact augmented Lagrangian"),
        ({"omega": 1e-3}, "Augmented Lagrangian"),
    ],
)
def test_the_contours_are_those_of_the_method(options, title):
    assert plots.iterates(nlpsol(*HS14.casadi(), **options)).axes[0].get_title().startswith(title)


def test_convergence_shows_the_history_and_its_phases():
    solver = by_nlpsol()
    history = solver.result().history
    for figure in (plots.convergence(solver), plots.convergence(solver.result())):
        drawn = line(figure, "dual residual (inf_du)")[:, 1]
        assert drawn == pytest.approx([record.inf_du for record in history])
        labels = {text.get_text() for text in figure.legends[0].get_texts()}
        assert labels >= {record.phase for record in history}


def test_pattern_marks_each_entry():
    x = ca.SX.sym("x", 3)
    nlp = {"x": x, "f": x[0] * x[1], "g": ca.vertcat(x[1] + x[2], x[0])}
    solver = nlpsol(nlp, {"lbx": 0, "lbg": [1, -np.inf]})
    image = np.asarray(plots.kkt_pattern(solver).axes[0].images[0].get_array())
    marked = {
        colour: np.argwhere((image == colour).all(axis=2)).tolist()
        for colour in (_pattern.HESSIAN, _pattern.JACOBIAN)
    }
    assert marked[_pattern.HESSIAN] == [[0, 1], [1, 0]]
    assert marked[_pattern.JACOBIAN] == [[1, 3], [2, 3], [3, 1], [3, 2]]


def test_a_large_pattern_is_drawn_in_blocks():
    x = ca.MX.sym("x", 5000)
    solver = nlpsol({"x": x, "f": ca.sumsqr(x), "g": ca.diff(x)}, {"lbg": 1}, max_iter=0)
    assert plots.kkt_pattern(solver).axes[0].images[0].get_size() == (300, 300)


@pytest.mark.parametrize("merit", SURFACES)
def test_the_exact_surfaces_alone_are_lowest_at_the_solution(merit):
    latest = LatestSolve(by_nlpsol())
    model, y = latest.model(), np.r_[0, 0, latest.result.lam_g]
    around = [(np.cos(turn), np.sin(turn)) for turn in np.linspace(0, 2 * np.pi, 40)]
    with np.errstate(divide="ignore"):
        centre, *others = (
            SURFACES[merit][1](model, PrimalDual(model, model.evaluate(x), y), 10.0)
            for x in HS14.solution + 0.01 * np.array([(0, 0), *around])
        )
    assert centre == pytest.approx(HS14.objective)
    assert (centre < min(others)) == (merit not in ("objective", "quadratic"))


class Entropy(meritlag.Problem):
    """Minimise the sum of x log x, which is undefined below 0."""

    n, m, lowest = 3, 0, np.inf

    def jacobian_pattern(self):
        return [], []

    def evaluate(self, x):
        self.lowest = min(self.lowest, x.min())
        return x @ np.log(x), np.zeros(0), np.log(x) + 1, np.zeros(0)

    def variable_name(self, index):
        return f"$\\nonsense_{index}$"


def test_a_slice_keeps_within_the_bounds_and_its_names_plain():
    problem = Entropy()
    solver = meritlag.Solver(problem, {"print_level": 0})
    solver.solve(2.0, lbx=[0.1, 1, 0.1], ubx=[9, 1, 9])
    figure = plots.iterates(solver, window=[(-3, 3), (-3, 3)])
    figure.savefig(io.BytesIO())  # as mathtext the names would raise
    assert figure.axes[0].get_ylabel() == "$\\nonsense_2$"
    assert line(figure, "end")[0] == pytest.approx([1 / np.e] * 2)
    assert problem.lowest >= 0.1


def test_a_solve_that_could_not_start_is_drawn_too():
    solver = meritlag.Solver(Entropy(), {"print_level": 0})
    assert not solver.solve(-9.0, lbx=[-20, 1, -20], ubx=[-5, 1, -5]).success
    plots.convergence(solver).savefig(io.BytesIO())
    assert line(plots.iterates(solver), "iterates").tolist() == [[-9, -9]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"merit": "l2"}, "merit must be one of 'objective'"),
        ({"penalty": 0}, "penalty must be a positive number"),
        ({"window": (0, 1)}, "window must be"),
        ({"window": [(1, 0), (0, 1)]}, "window must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        plots.iterates(by_nlpsol(), **arguments)


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ValueError, match="two free variables, but the problem has 4"):
        plots.iterates(nlpsol(*PROBLEMS[71].casadi()))
    with pytest.raises(RuntimeError, match="nothing to plot"):
        plots.convergence(pyo.SolverFactory("meritlag"))
    with pytest.raises(TypeError, match="not a ConcreteModel"):
        plots.convergence(HS14.pyomo())


def test_without_matplotlib_the_error_names_the_extra():
    script = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from meritlag import plots; print('imported'); plots._canvas.pyplot()"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "imported\n"
    assert 'pip install "meritlag[plot]"' in run.stderr
