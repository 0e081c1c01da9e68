from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meritlag import Options
from meritlag.options.files import LARGEST_FILE, read_option_file
from meritlag.options.sources import gather, make_options

TEXT = '# Toleranz für alles\ntol 1d-6  # loose\n\nmax_iter 7\noutput_file "my run.log"\n'
OPTIONS = {"tol": "1d-6", "max_iter": "7", "output_file": "my run.log"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my.opt"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(path, encoding, end):
    path.write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_option_file(path) == OPTIONS


@pytest.mark.parametrize(
    "text",
    [
        "max_iter\t7",
        "  max_iter\n7\n\x1a",
        "max_iter\u00a07",
        "max_iter=7",
        "MAX_ITER = 7",
        'max_iter "7"',
        "max_iter 7\nmax_iter 8",
        "max_iter 7\noption_file_name other.opt",
    ],
)
def test_ways_to_write_a_pair(path, text):
    path.write_text(text, encoding="utf-8")
    assert read_option_file(path) == {"max_iter": "7"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("max_itr 7", "Unknown option 'max_itr'. Did you mean 'max_iter'"),
        ("max_iter", "'max_iter' has no value"),
        ("max_iter\nmu_init 1", "'max_iter' must be a whole number .*'mu_init'"),
        ("mu_init 0,1", "'mu_init' must be a positive number, not '0,1'"),
        ("hessian_approximation bfgs", "'hessian_approximation' must be one of"),
        ('output_file "a.log', "never closed"),
    ],
)
def test_a_mistake_is_given_with_its_line(path, line, cause):
    path.write_text(f"# first\r\ntol 1e-6\r\n{line}\r\n", newline="")
    with pytest.raises(ValueError, match=f"my.opt, line 3: .*{cause}"):
        read_option_file(path)


def test_files_that_hold_no_options(path):
    with pytest.warns(UserWarning, match="my.opt' does not exist"):
        assert make_options({"option_file_name": path}) == Options()
    with pytest.raises(ValueError, match="cannot be read"):
        make_options({"option_file_name": path.parent})
    with pytest.raises(ValueError, match="must be a file name, not 3"):
        make_options({"option_file_name": 3})
    path.write_bytes(b"#" * (LARGEST_FILE + 1))
    with pytest.raises(ValueError, match="is no option file"):
        read_option_file(path)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([b"tol", b" ", b"\n", b"1", b'"', b"#", b"\0", b"\xff", b"\xfe"])))
def test_any_bytes_give_options_or_a_value_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.opt"
    path.write_bytes(b"".join(pieces))
    with suppress(ValueError):
        assert set(read_option_file(path)) <= {"tol"}


@pytest.mark.parametrize(("file_wins", "limit"), [(True, 7), (False, 3)])
def test_precedence_holds_across_synonyms(path, file_wins, limit):
    path.write_text("maxit 7\ntol 1e-6\nmethod sqp")
    gathered = gather({"max_iter": 3, "tol": 1e-6, "option_file_name": path}, file_wins=file_wins)
    assert gathered.options == Options(max_iter=limit, tol=1e-6, method="sqp")
    assert "the options passed: max_iter.\n" in gathered.notes


def test_ignored_options_are_named_unless_the_log_is_silent(path):
    path.write_text("mu_strategy adaptive\nlinear_solver ma57")
    passed = {"linear_solver": "ma27", "sb": "yes", "tol": 1e-6, "option_file_name": path}
    notes = gather(passed, file_wins=True, for_ipopt={"method": "sqp"}).notes
    assert notes.endswith("are ignored: linear_solver, method, mu_strategy.\n")
    assert gather(passed | {"print_level": 2}, file_wins=True).notes == ""
    assert gather({"tol": 1e-6, "sb": "yes", "method": "sqp"}, file_wins=True).notes == ""
