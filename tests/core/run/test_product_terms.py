"""Without the Jacobian's entries, the residuals are the same and no test is looser."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from merit_cases import model_of
from product_cases import MATRIX_FREE, ByProducts

import meritlag
from meritlag.model.presolve import Reduction, Sparsity
from meritlag.model.products import ProductModel
from meritlag.run.termination import residuals


@settings(derandomize=True, deadline=None, max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_against_the_measures_with_entries(seed):
    rng, x = np.random.default_rng(seed), ca.SX.sym("x", 6)
    slopes = rng.standard_normal((4, 6)) * 10.0 ** rng.uniform(-3, 3, (4, 6))
    nlp = {"x": x, "f": ca.sumsqr(x), "g": slopes @ ca.sin(x)}
    start = rng.uniform(1, 2, 6)
    whole = model_of(nlp, {"x0": start, "lbx": 0, "ubx": 3, "lbg": [0, 0, -1, 0], "ubg": 0})
    reduction = Reduction(Sparsity(ByProducts(nlp)), np.ones(10, dtype=bool))
    hidden = ProductModel(reduction, whole.inputs, meritlag.Options(**MATRIX_FREE))
    y = rng.standard_normal(10)
    known, estimated = (residuals(model, model.evaluate(start), y) for model in (whole, hidden))
    for name in ("violation", "stationarity", "complementarity", "users_error"):
        assert getattr(estimated, name) == pytest.approx(getattr(known, name), rel=1e-9)
    for name in ("own_violation", "own_error", "slackness"):
        assert 1 - 1e-9 <= getattr(estimated, name) / getattr(known, name) < 30
