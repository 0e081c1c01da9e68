import pytest
from nl_files import SPELLINGS, disc, free, nl, o, pairs, run, suffix

from casadi_bridge.ampl.arguments import parse_arguments
from casadi_bridge.ampl.command import main
from casadi_bridge.ampl.log import IpoptLog

DISC = nl(disc(), 2, 1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("ipopt_options", "meritlag_options"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


def near(expected):
    return pytest.approx(expected, abs=1e-6)


def check_disc(sol, sense=1):
    assert (sol.solve_code, sol.primals) == (0, near([0.28, 0.96]))
    assert sol.duals == near([-sense * 19 / 6])
    assert sol.var_suffixes["ipopt_zU_out"] == near({0: -sense * 11 / 3, 1: 0})
    assert sol.var_suffixes["ipopt_zL_out"] == near({0: 0, 1: 0})


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("maximise", [False, True])
def test_multipliers_are_slopes_of_the_objective(folder, maximise, spelling):
    check_disc(run(folder, nl(disc(maximise), 2, 1, spelling), "-AMPL"), -1 if maximise else 1)


def scaled():
    factors = [{0: 1000, 1: 0.01}, {0: 50}, {0: 0.1}]
    return [r for on, each in enumerate(factors) for r in suffix("scaling_factor", on, each)]


def test_scaling_factors_count_on_request_and_leave_the_answer(folder, capsys):
    data = nl([*scaled(), *disc()], 2, 1)
    check_disc(run(folder, data))
    assert "Objective...............:  1.66" in capsys.readouterr().out
    sol = run(folder, data, "nlp_scaling_method=user-scaling")
    check_disc(sol)
    assert sol.primals[0] <= 0.28
    assert "e+00" in capsys.readouterr().out.partition("Objective......")[2].splitlines()[0]


@pytest.mark.parametrize("sense", [1, -1])
def test_a_start_at_the_solution_needs_no_iteration(folder, sense):
    records = disc(sense < 0)
    at = records.index(("x", 2))
    records[at : at + 3] = pairs("x", of={0: 0.28, 1: 0.96})
    records += pairs("d", of={0: -sense * 19 / 6}) + suffix("ipopt_zU_in", 0, {0: -sense * 11 / 3})
    data, options = nl([*scaled(), *records], 2, 1), "max_iter=0 nlp_scaling_method=user-scaling"
    options += " mu_init=0.1"  # or else the start is recognised without its multipliers
    check_disc(run(folder, data, options, "warm_start_init_point=yes"), sense)
    assert run(folder, data, options, "warm_start_init_point=no").solve_code == 400


def one_variable(objective, bounds, limits=None):
    row = [("C", 0), *o(77, 0), ("r",), limits] if limits else []
    return nl([*row, ("O", 0, 0), *objective, ("b",), bounds], 1, int(bool(row)))


INFEASIBLE = one_variable(o(16, 0), ("0", 0.0, 1.0), ("2", 4.0))


@pytest.mark.parametrize(
    ("data", "option", "code"),
    [
        (INFEASIBLE, "tol=1e-8", 200),
        (one_variable(o(77, 0), ("0", 2.0, 1.0)), "tol=1e-8", 200),
        (one_variable(o(16, o(77, 0)), ("2", 1.0)), "tol=1e-8", 300),
        (DISC, "maxit=1", 400),
        (DISC, "max_cpu_time=1e-9", 401),
        (DISC, "max_wall_time=1e-9", 402),
        (one_variable(o(43, 0), ("1", -1.0)), "tol=1e-8", 502),
        (nl(free("b", 1), 1), "tol=1e-8", 0),
        (nl(disc(), 2, 1, changes={7: " 1 0 0 0 0"}), "relax_integrality=yes", 0),
    ],
    ids=lambda value: "" if type(value) is bytes else value,
)
def test_ipopts_codes(folder, data, option, code):
    assert run(folder, data, "-AMPL", option).solve_code == code


def test_the_diagnosis_has_the_names_beside_the_file(folder):
    (folder / "model.col").write_text("angle['θ']\r\n", encoding="utf-8-sig")
    (folder / "model.row").write_text("reach\ncost\n")
    message = run(folder, INFEASIBLE).message
    assert "angle['θ']" in message and "reach" in message
    (folder / "model.row").write_text("of\nanother\nmodel\n")
    assert "g[0]" in run(folder, INFEASIBLE).message


def test_ampls_options_and_tolerance_come_back(folder):
    sol = run(folder, nl(disc(), 2, 1, changes={1: "g4 1 3 0 7 1e-05"}))
    assert sol.ampl_options == [1, 3, 0, 7, 1e-5]
    check_disc(sol)


def test_the_order_of_the_sources_of_options(folder, monkeypatch, capsys):
    def iterations(*arguments):
        run(folder, DISC, *arguments)
        return int(capsys.readouterr().out.partition("Iterations....:")[2].split()[0])

    monkeypatch.setenv("ipopt_options", "max_iter 3 linear_solver='ma27'")
    assert iterations() == 3
    monkeypatch.setenv("meritlag_options", "max_iter = 2")
    assert iterations() == 2
    assert iterations("max_iter=1") == 1
    (folder / "ipopt.opt").write_text("max_iter 0\n")
    assert iterations("max_iter=1") == 0
    assert iterations("max_iter=1", 'option_file_name=""') == 1


@pytest.mark.parametrize(
    ("words", "options"),
    [
        (["output_file=a b.log"], {"output_file": "a b.log"}),
        (['output_file="a=b c"', "TOL=1"], {"output_file": "a=b c", "tol": "1"}),
        (["tol=1 max_iter=2"], {"tol": "1", "max_iter": "2"}),
        (["tol", "=", "1", "obj_scaling_factor", "-1"], {"tol": "1", "obj_scaling_factor": "-1"}),
        (["option_file_name="], {"option_file_name": ""}),
    ],
)
def test_ways_to_pass_an_option(words, options):
    arguments = parse_arguments(["-s", "a.b.nl", "-AMPL", *words], {})
    assert (arguments.sol_file, arguments.options) == ("a.b.sol", options)


def test_wantsol_chooses_what_is_written_and_shown(folder, capsys):
    (folder / "model.nl").write_bytes(DISC)
    assert main(["model.nl", "wantsol=6", "print_level=0"]) == 0
    shown = capsys.readouterr().out
    assert "Optimal Solution Found" in shown and "x[0]      0.2" in shown and "-3.166" in shown
    assert not (folder / "model.sol").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "No model"),
        (["absent"], "absent.nl: The file cannot be read"),
        (["damaged.nl"], "damaged.nl, line"),
        (["model", "-x"], "Unknown flag '-x'"),
        (["model", "max_itr=3"], "Did you mean 'max_iter'"),
        (["model", "tol"], "'tol' has no value"),
        (["model", "tol=-1"], "must be a positive number"),
        (["model", "wantsol=x"], "'wantsol' must be"),
        (["model", "-oabsent/model.sol"], "absent/model.sol: The file cannot be written"),
    ],
)
def test_an_error_is_one_line_and_leaves_no_answer(folder, capsys, words, cause):
    (folder / "model.nl").write_bytes(DISC)
    (folder / "damaged.nl").write_bytes(DISC[:-2])
    assert main(words) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("meritlag: ") and cause in line
    assert not list(folder.glob("*.sol"))


@pytest.mark.parametrize(("flag", "shown"), [("-h", "usage: meritlag"), ("-=", "max_iter ")])
def test_help(capsys, flag, shown):
    assert main([flag]) == 0
    assert shown in capsys.readouterr().out


def test_only_iterations_start_with_a_number(capsys):
    IpoptLog().write("  3 rows cannot be met, as one can see here\n")
    assert capsys.readouterr().out.startswith("- ")
