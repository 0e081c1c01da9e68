import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nl_files import SPELLINGS, disc, free, nl, o, pairs, problem_of, suffix

from casadi_bridge.ampl.reader import read_nl

TEXT = nl(disc(), 2, 1)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("reader") / "model.nl"


def read(path, data):
    path.write_bytes(data)
    return read_nl(str(path))


def refusal(path, data):
    with pytest.raises(ValueError, match=r"model\.nl") as raised:
        read(path, data)
    assert str(raised.value).isprintable()
    return str(raised.value)


def check_disc(model):
    assert model.bounds.tolist() == [[-2, -1], [0.28, np.inf]]
    assert model.limits.tolist() == [[-np.inf], [1]]
    assert model.start.tolist() == [0.1, 0.5]
    assert model.suffix("sstatus", 0).tolist() == [0, 3]
    assert model.defined == {2: [(54, 2), (2, 2), 1.0, 0, -3.0]}
    assert model.functions[1] == [(0, 2), (77, 1), 2, (5, 2), (0, 2), 1, -4.0, 2.0]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_holds_the_same_model(path, spelling):
    check_disc(read(path, nl(disc(), 2, 1, spelling)))


@pytest.mark.parametrize("end", ["\r\n", "\r", "\t# größe\n\n"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16", "utf-16-be"])
def test_text_as_editors_save_it(path, encoding, end):
    check_disc(read(path, TEXT.decode().replace("\n", end).encode(encoding)))


@pytest.mark.parametrize("spelling", ["text", "little"])
def test_a_file_cut_anywhere_is_refused(path, spelling):
    data = nl(disc(), 2, 1, spelling)
    for length in range(len(data)):
        assert refusal(path, data[:length])


def objective(expression):
    return [("O", 0, 0), *expression, *free("b", 1)]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"var x;\nminimize f: x^2;\n", "no NL file.*'var x;'"),
        (b"binary\n", "no NL file"),
        (b"\x1f\x8b\x08" + bytes(100_000), "no NL file"),
        (nl(disc(), 2, 1, changes={7: " 1 1 0 0 0"}), r"integer variables \(2\)"),
        (nl(disc(), 2, 1, changes={3: " 1 1 1 0"}), "Complementarity"),
        (nl(disc(), 2, 1, changes={2: " 2 1 1 0 0 1"}), "Logical"),
        (nl(disc(), 2, 1, changes={2: " 2 1 2 0 0"}), "2 objectives"),
        (nl(disc(), 2, 1, changes={2: " -2 1 1"}), "Line 2 of the header"),
        (nl(disc(), 2, 1, "little", {6: " 0 0 4 1"}), "binary format, 4"),
        (nl([("F", 0, 1, -1, "gsl_erf"), *disc()], 2, 1), "line 11: Imported .*'gsl_erf'"),
        (nl([("F", 0, 1, -1, "gsl_erf"), *disc()], 2, 1, "big"), r"byte \d+: Imported .*gsl_erf"),
        (nl([*suffix("sosno", 0, {0: 1}), *disc()], 2, 1), "ordered sets"),
        (nl(objective(o(74, 0, 0, counted=True)), 1), r"line 12: .*o74 \(alldiff\)"),
        (nl(objective(o(7, 0)), 1), "no operator o7"),
        (nl(objective(o(16, 1)), 1), "line 13: The variable 1 does not exist"),
        (nl(objective(o(16, -1)), 1), "variable -1"),
        (nl(objective([("n", float("nan"))]), 1), "not a number"),
        (nl([("V", 1, 0, 0), ("v", 1), *objective([("v", 1)])], 1), "not yet defined"),
        (nl([*disc(), *pairs("d", of={1: 0})], 2, 1), "no row 1: the header has 1"),
        (nl([*disc(), *pairs("d", of={0: "inf"})], 2, 1), "finite number"),
        (nl([*disc(), ("C", 0), ("n", 0.0)], 2, 1), "C0.* came before"),
        (TEXT.replace(b"0.28", b"0,28"), "line 43: Expected a number and a number.*0,28"),
    ],
    ids=lambda value: value if type(value) is str else "",
)
def test_one_line_names_the_file_and_the_cause(path, data, cause):
    with pytest.raises(ValueError, match=rf"^[^\n]*model\.nl[^\n]*{cause}[^\n]*$"):
        read(path, data)


HUGE = 2_000_000_000


@pytest.mark.parametrize("spelling", ["text", "little"])
@pytest.mark.parametrize(
    ("records", "changes"),
    [
        (disc(), {2: f" {HUGE} 1 1"}),
        (disc(), {2: f" 2 {HUGE} 1"}),
        (disc(), {8: f" {HUGE**3} 2"}),
        (disc(), {10: f" 1 0 0 {HUGE} 0"}),
        ([("d", HUGE), *disc()], {}),
        ([("S", 4, HUGE, "scaling_factor"), *disc()], {}),
        ([("C", 0), ("o", 54), ("", HUGE), *[("v", 0)] * 100], {}),
    ],
)
def test_a_claim_takes_no_memory(path, records, changes, spelling):
    tracemalloc.start()
    try:
        refusal(path, nl(records, 2, 1, spelling, changes))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


WORDS = [b"", b"\n", b" ", b"-", b"9" * 12, b"1e999", b"nan", b"\0", b"\xff\xff\xff\x7f", b"o35\n"]
EDITS = st.tuples(
    st.integers(0, 2**16), st.integers(0, 9), st.sampled_from(WORDS) | st.binary(max_size=2)
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(SPELLINGS), st.lists(EDITS, min_size=1, max_size=3))
def test_a_damaged_file_is_a_model_or_one_line(path, spelling, edits):
    data = bytearray(nl(disc(), 2, 1, spelling))
    for place, length, word in edits:
        data[place % len(data) : place % len(data) + length] = word
    try:
        problem = problem_of(path, data)
    except ValueError:
        assert refusal(path, data)
    else:
        with np.errstate(all="ignore"):
            assert problem.evaluate(np.ones(problem.n))[1].size == problem.m
