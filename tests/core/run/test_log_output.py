"""Where the log goes: files over several solves, and streams with a narrow encoding."""

import io
from contextlib import redirect_stdout

import pyomo.environ as pyo
from stored_cases import Nearest, parabola

from meritlag import Solver, Status


def test_a_solver_replaces_its_file_once_and_then_adds_to_it(tmp_path):
    path = tmp_path / "solves.log"
    for solves in (3, 2):
        solver = Solver(Nearest(), {"print_level": 0, "output_file": path})
        for _ in range(solves):
            solver.solve()
        assert path.read_text().count("EXIT") == solves


def test_through_pyomo_each_solve_replaces_the_file(tmp_path):
    path, model, solver = tmp_path / "solves.log", parabola(), pyo.SolverFactory("meritlag")
    for _ in range(2):
        solver.solve(model, options={"output_file": path})
    assert path.read_text().count("EXIT") == 1


def narrow_stream():
    return io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)


def test_a_name_that_the_stream_cannot_encode_is_escaped():
    problem, stream = Nearest(), narrow_stream()
    problem.row_name = lambda index: "débit_λ"
    assert Solver(problem).solve(ubx=0, lbg=1, log=stream).status is Status.INFEASIBLE
    assert "débit_\\u03bb" in stream.buffer.getvalue().decode("cp1252")


def test_a_narrow_terminal_leaves_pyomos_log_file_whole(tmp_path):
    model, path = parabola(), tmp_path / "solve.log"
    model.add_component("λ", pyo.Constraint(expr=model.x**2 <= -1))
    with redirect_stdout(narrow_stream()) as stream:
        pyo.SolverFactory("meritlag").solve(model, tee=True, logfile=path, load_solutions=False)
    assert b"\\u03bb" in stream.buffer.getvalue() and "λ" in path.read_text(encoding="utf-8")
