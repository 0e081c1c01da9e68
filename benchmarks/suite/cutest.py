"""CUTEst (Gould, Orban, Toint) in CasADi, from S2MPJ (Gratton, Toint) in `optiprofiler`.

A problem there is a sum of groups, each a function of a linear part plus weighted elements.
"""

import importlib
import sys
import warnings
from functools import cache, partial
from unittest.mock import patch

import casadi as ca
import numpy as np

from benchmarks.suite.packages import folder_of
from benchmarks.suite.problem import Problem
from benchmarks.suite.tracing import Traced, expression, trace

CUTEST_INFINITY = 1e20


def build(name):
    """Return the problem NAME, or NAME_ARG_ARG with its size arguments."""
    source = folder_of("optiprofiler") / "problem_libs" / "s2mpj" / "src"
    family, *arguments = name.split("_")
    with (
        patch.object(sys, "path", [str(source), str(source / "python_problems"), *sys.path]),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        module = importlib.import_module(family)
        original = getattr(module, family)(*map(int, arguments))
        original.getglobs()
        nlp = _graph(original, module)
        problem = Problem(nlp, _inputs(original, nlp["g"].numel()))
        _compare(problem, original)
    return problem


def _graph(original, module):
    x = ca.SX.sym("x", original.n)
    scalars = ca.vertsplit(x)
    traced = np.array([Traced(scalar) for scalar in scalars], dtype=object).reshape(-1, 1)
    linear = original.A.tocsr() if hasattr(original, "A") else None

    def given(attribute, index, default=None):
        values = getattr(original, attribute, None)
        value = values[index] if values is not None and index < len(values) else None
        return default if value is None else value

    @cache
    def element(index):
        variables = np.array(list(original.elvar[index]), dtype=int)
        function = getattr(original, original.elftype[index])
        return trace(lambda: function(original, 1, traced[variables], index))

    def group(index):
        value = ca.SX(0.0 - expression(given("gconst", index, 0.0)))
        if linear is not None and index < linear.shape[0]:
            for entry in range(linear.indptr[index], linear.indptr[index + 1]):
                value += float(linear.data[entry]) * scalars[linear.indices[entry]]
        weights = given("grelw", index)
        for position, member in enumerate(given("grelt", index, [])):
            weight = 1.0 if weights is None else expression(weights[position])
            value += weight * element(int(member))
        if (kind := given("grftype", index, "TRIVIAL")) != "TRIVIAL":
            value = trace(partial(getattr(original, kind), original, 1, Traced(value), index))
        scale = expression(given("gscale", index, 1.0))
        return value / scale if abs(scale) > 1e-15 else value

    # The elements keep their intermediate values in arrays, which must take traced ones.
    with (
        patch.object(np, "zeros", lambda shape, *_, **__: np.full(shape, 0.0, dtype=object)),
        patch.object(module, "to_scalar", lambda v: v.item() if isinstance(v, np.ndarray) else v),
    ):
        f = sum((group(int(index)) for index in getattr(original, "objgrps", [])), ca.SX(0))
        rows = [group(int(index)) for index in getattr(original, "congrps", [])]
    if hasattr(original, "H"):
        quadratic = original.H.tocoo()
        for i, j, entry in zip(quadratic.row, quadratic.col, quadratic.data, strict=True):
            f += 0.5 * float(entry) * scalars[i] * scalars[j]
    return {"x": x, "p": ca.SX(0, 1), "f": f, "g": ca.densify(ca.vertcat(ca.SX(0, 1), *rows))}


def _inputs(original, row_count):
    def limits(values, absent):
        values = np.ravel(values).astype(float)
        return np.where(abs(values) >= CUTEST_INFINITY, absent, values)

    return {
        "x0": np.ravel(original.x0).astype(float),
        "lbx": limits(original.xlower, -np.inf),
        "ubx": limits(original.xupper, np.inf),
        "lbg": limits(original.clower if row_count else [], -np.inf),
        "ubg": limits(original.cupper if row_count else [], np.inf),
    }


def _compare(problem, original):
    """Raise unless the graph agrees with S2MPJ's own evaluation at two points."""
    function, inputs = ca.Function("nlp", problem.nlp, ["x", "p"], ["f", "g"]), problem.inputs
    nearby = inputs["x0"] + 0.1 * np.random.default_rng(0).standard_normal(original.n)
    has_objective = len(getattr(original, "objgrps", [])) or hasattr(original, "H")
    for x in (inputs["x0"], np.clip(nearby, inputs["lbx"], inputs["ubx"])):
        f, g = (value.full().ravel() for value in function(x, []))
        expected_f = np.ravel(original.fx(x))[0] if has_objective else 0.0
        expected_g = np.ravel(original.cx(x)) if g.size else []
        expected = np.r_[expected_f, expected_g].astype(float)
        if not np.allclose(np.r_[f, g], expected, 1e-8, 1e-8, equal_nan=True):
            raise RuntimeError("the traced problem differs from the original")
