"""The walk on trees of its own. tests/pyomo/translation holds it to Pyomo's values."""

from types import SimpleNamespace

import pytest

from meritlag.kernels.operations import CODES
from meritlag.kernels.walk import Rule, Steps, Walker

ADD, MUL, POW, SQ, ASSIGN = (CODES[name] for name in ("ADD", "MUL", "POW", "SQ", "ASSIGN"))
ZERO, TWO, THREE, NAN = range(4)
JUDGED = 99


class Branch:
    def __init__(self, *args):
        self.args = args


Sum, Product, Power = (type("Branch", (Branch,), {"code": code}) for code in (ADD, MUL, POW))


def walk(root):
    """Return the result, and the steps after those of the leaves' own rule."""
    steps, slots = Steps(), {0: ZERO, 2: TWO, 3: THREE}
    table = SimpleNamespace(
        literals=slots,
        literal=lambda value: NAN,
        undefined={NAN: ""},
        nonzero={TWO, THREE},
        two=TWO,
    )

    def rule_for(node):
        if isinstance(node, Branch):
            return Rule(lambda node, operands: JUDGED, code=node.code)
        return Rule(lambda leaf: steps.add(ASSIGN, 0, 0), is_leaf=True)

    result = Walker(steps, {int, float}, table, rule_for).fold(root)
    return result, [line for line in steps.lines().tolist() if line[0] != ASSIGN]


def test_ordinary_operations_are_written_from_left_to_right():
    x = object()
    expected = [[MUL, THREE, ~0], [SQ, ~0, ~0], [ADD, ~1, ZERO], [ADD, ~3, ~2]]
    assert walk(Sum(Product(3, x), 0, Power(x, 2))) == (~4, expected)


@pytest.mark.parametrize(
    "root",
    [Product(0, "x"), Sum("x", float("nan")), Power("x", 3), Power(2, "x"), Sum(2, 3), Sum()],
)
def test_special_operands_go_to_the_rule(root):
    assert walk(root) == (JUDGED, [])


def test_a_deep_tree_that_doubles_at_each_level_takes_linear_steps():
    root = object()
    for _ in range(50_000):
        root = Sum(root, root)
    assert 50_000 <= len(walk(root)[1]) <= 50_001
