"""A conflict of linear rows is final only with Farkas's certificate."""

import casadi as ca
import numpy as np
import pytest

from casadi_bridge.graph.problem import GraphProblem
from meritlag import Options
from meritlag.model.inputs import Inputs
from meritlag.model.presolve import Reduction, Sparsity
from meritlag.model.scaled import Model
from meritlag.steps.infeasibility import is_linear_conflict


@pytest.mark.parametrize(
    ("slope", "most", "is_conflict"), [(0, np.inf, True), (1e-11, np.inf, False), (1e-11, 1, True)]
)
def test_a_tiny_slope_is_a_way_out_unless_a_bound_blocks_it(slope, most, is_conflict):
    x = ca.SX.sym("x", 2)
    problem = GraphProblem({"x": x, "f": 0, "g": ca.vertcat(x[0], x[0] + slope * x[1])})
    lower, upper = np.array([-np.inf, -np.inf, 0, 2]), np.array([np.inf, most, 0, 2])
    inputs = Inputs(np.ones(2), lower, upper, np.zeros(4))
    model = Model(Reduction(Sparsity(problem), np.ones(4, bool)), inputs, Options())
    assert is_linear_conflict(model, model.evaluate(model.x0)) is is_conflict
