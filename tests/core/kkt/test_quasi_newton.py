import casadi as ca
import numpy as np
import pytest
from hock_schittkowski import PROBLEMS
from hypothesis import given, settings
from hypothesis import strategies as st

import meritlag
from casadi_bridge.graph.problem import GraphProblem
from meritlag.kkt import newton_system
from meritlag.kkt.bfgs import MOST_VARIABLES
from meritlag.linalg.quasi_newton import Secant, damped, limited_memory, update_dense
from meritlag.methods import METHODS

quick = settings(derandomize=True, max_examples=60, deadline=None)
seeds, sizes = st.integers(0, 2**32 - 1), st.integers(1, 8)


class FirstOrderOnly(GraphProblem):
    def hessian_pattern(self):
        raise AssertionError("second derivatives were asked for")

    hessian = hessian_product = hessian_pattern


class Chain(meritlag.Problem):
    """Minimise Σ (x_i − 2)⁴ + x_i² subject to x_i x_{i+1} = 1, for even i. It has no Hessian."""

    def __init__(self, n):
        self.n, self.m = n, n // 2

    def jacobian_pattern(self):
        return np.arange(self.n) // 2, np.arange(self.n)

    def evaluate(self, x):
        pairs = x.reshape(-1, 2)
        f = np.sum((x - 2) ** 4 + x**2)
        return f, pairs.prod(axis=1), 4 * (x - 2) ** 3 + 2 * x, pairs[:, ::-1].ravel()


def positive_definite(rng, n):
    root = rng.standard_normal((n, n))
    return root @ root.T + np.eye(n)


def convex_secants(rng, n, count):
    steps = rng.standard_normal((count, n))
    return [Secant(s, positive_definite(rng, n) @ s) for s in steps]


def dense(low_rank, n):
    return np.array([low_rank.times(unit) for unit in np.eye(n)])


@quick
@given(seeds, sizes)
def test_damped_update_meets_its_secant_equation_and_stays_positive_definite(seed, n):
    rng = np.random.default_rng(seed)
    matrix, secant = positive_definite(rng, n), Secant(*rng.standard_normal((2, n)))
    s, image = secant.s, matrix @ secant.s
    target = damped(secant, image).y
    update_dense(matrix, secant)
    assert matrix @ s == pytest.approx(target, abs=1e-8 * abs(matrix).max())
    assert s @ target == pytest.approx(max(s @ secant.y, 0.2 * s @ image))
    assert np.linalg.eigvalsh(matrix).min() > 0


@quick
@given(seeds, sizes, sizes)
def test_limited_memory_is_the_textbook_recursion(seed, n, count):
    secants, expected = convex_secants(np.random.default_rng(seed), n, count), 3 * np.eye(n)
    for s, y in secants:
        image = expected @ s
        expected = expected + np.outer(y, y) / (s @ y) - np.outer(image, image) / (s @ image)
    matrix = limited_memory(3.0, secants, (count + 1, n))
    assert dense(matrix, n) == pytest.approx(expected, abs=1e-9 * abs(expected).max())
    assert matrix.times(secants[-1].s) == pytest.approx(secants[-1].y, abs=1e-8)


@quick
@given(seeds, sizes, sizes)
def test_limited_memory_stays_positive_definite_whatever_the_curvature(seed, n, count):
    pairs = np.random.default_rng(seed).standard_normal((count, 2, n))
    matrix = limited_memory(1.0, [Secant(*pair) for pair in pairs], (count, n))
    assert np.linalg.eigvalsh(dense(matrix, n)).min() > 0


@pytest.fixture
def system_of(monkeypatch):
    """Return the model and a fresh system, as a method would get them."""

    def build(problem, hessian, **inputs):
        made = []

        def intercept(run):
            made.extend((run.model, newton_system(run.model, run.options)))
            return meritlag.Status.USER_STOP

        monkeypatch.setitem(METHODS, "pdala", intercept)
        options = {"hessian": hessian, "print_level": 0, "auto_scale": False}
        meritlag.Solver(problem, options).solve(**inputs)
        return made

    return build


@pytest.mark.parametrize("hessian", ["bfgs", "lbfgs"])
@pytest.mark.parametrize("n", [4, 400])
def test_system_solves_with_the_matrix_that_it_multiplies_by(system_of, hessian, n):
    model, system = system_of(Chain(n), hessian, lbg=1, ubg=1)
    rng, lam = np.random.default_rng(0), np.full(n // 2, 0.5)
    points = [model.evaluate(rng.uniform(1, 1.1, n)) for _ in range(4)]
    for point in points:
        system.linearize(point, lam)
    before, after = (model.lagrangian_gradient(point, lam) for point in points[-2:])
    step = np.append(points[-1].x - points[-2].x, 0 * lam)
    assert system.times(step)[:n] == pytest.approx(after - before)

    diagonal, v = np.repeat([0.5, -1e-3], [n, n // 2]), rng.standard_normal(n + n // 2)
    assert system.factor(diagonal)
    assert system.solve(system.times(v) + diagonal * v) == pytest.approx(v, abs=1e-7)
    assert not system.factor(np.repeat([-1e3, -1e-3], [n, n // 2]))


def test_curvature_of_the_rows_comes_from_differences_within_the_bounds(system_of):
    x = ca.SX.sym("x", 2)
    problem = FirstOrderOnly({"x": x, "f": x[0], "g": x[0] * x[1] + x[0] ** 2.5})
    model, system = system_of(problem, "lbfgs", lbx=0, lbg=1, ubg=1)
    point = model.evaluate(np.array([0.0, 3.0]))  # undefined for any lower x[0]
    product = system.rows_curvature(point, np.array([2.0]), np.array([-1.0, 4.0]))
    assert product == pytest.approx([8, -2], abs=1e-2)


@pytest.mark.parametrize("hessian", ["bfgs", "lbfgs"])
@pytest.mark.parametrize("method", ["pdala", "alm", "penalty"])
@pytest.mark.parametrize("number", [1, 39, 71, 77, 100])
def test_published_solutions_without_second_derivatives(number, method, hessian):
    nlp, inputs = PROBLEMS[number].casadi()
    options = {"method": method, "hessian": hessian, "print_level": 0}
    result = meritlag.Solver(FirstOrderOnly(nlp), options).solve(**inputs)
    assert result.success
    assert result.f == pytest.approx(PROBLEMS[number].objective, abs=1e-6, rel=1e-6)
    assert result.second_order is meritlag.SecondOrder.UNCHECKED


def test_a_problem_without_a_hessian_gets_limited_memory_at_a_size_no_dense_matrix_allows():
    n = 20 * MOST_VARIABLES
    result = meritlag.Solver(Chain(n), {"print_level": 0}).solve(1.5, lbg=1, ubg=1)
    assert result.success
    assert abs(result.x - 1).max() < 1e-6


def test_a_second_solve_remembers_nothing():
    nlp, inputs = PROBLEMS[71].casadi()
    solver = meritlag.Solver(GraphProblem(nlp), {"hessian": "lbfgs", "print_level": 0})
    assert solver.solve(**inputs).history == solver.solve(**inputs).history


def test_dense_bfgs_refuses_a_large_problem():
    solver = meritlag.Solver(Chain(MOST_VARIABLES + 2), {"hessian": "bfgs", "print_level": 0})
    with pytest.raises(ValueError, match=r"at most 1000 free variables.*lbfgs"):
        solver.solve(1.5, lbg=1, ubg=1)
