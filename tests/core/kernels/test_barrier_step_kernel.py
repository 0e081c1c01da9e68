"""The condensed Newton step against its formulas, and against the whole system."""

from types import SimpleNamespace

import numpy as np
import pytest
from kernel_cases import check_refusals, dense, for_random_sizes, most, only, random_iterate, same

from meritlag.kernels.barrier_step import Condensed, between
from meritlag.kernels.interior import Residuals

MU, FRACTION = 0.3, 0.9


def random_state(seed, n, m):
    rng = np.random.default_rng(seed)
    state = Residuals(*random_iterate(rng, n, m))
    return rng, state.interior, state, Condensed(state.interior)


def longest(relative_changes, fraction):
    return fraction / max(fraction, most(-relative_changes))


@for_random_sizes
def test_diagonal_and_right_side(seed, n, m):
    rng, interior, state, condensed = random_state(seed, n, m)
    index, moves, rows = interior.index, interior.moves, rng.normal(size=m)
    for kappa, shift, mu in [(0.1, 0.0, MU), (rng.random(m), 0.7, 0.0)]:
        stiffness = 1 - moves + np.bincount(index, state.z / state.gap, n + m)
        stiffness += shift / np.maximum(1, abs(state.w) / 2) ** 2
        if not stiffness[n:].all():  # the presolve leaves no row without limits
            continue
        diagonal, stiff = condensed.diagonal(state, kappa, shift, 2.0)
        same(stiff, stiffness)
        same(diagonal, np.r_[stiffness[:n], -kappa - moves[n:] / stiffness[n:]])
        push = mu * interior.sign * (1 / state.gap - interior.damping)
        gradient = state.pull - np.bincount(index, push, n + m)
        right_side, slope = condensed.right_side(state, mu, rows, stiff)
        same(slope, gradient)
        same(right_side, -np.r_[gradient[:n], rows + (moves * gradient)[n:] / stiffness[n:]])


@for_random_sizes
def test_the_step_solves_the_whole_newton_system(seed, n, m):
    rng, interior, state, condensed = random_state(seed, n, m)
    index, sign, kappa = interior.index, interior.sign, rng.uniform(0.1, 1, m) if seed % 2 else 0.2
    jacobian, shift = dense(interior.jacobian, state.point.jacobian), 0.5
    diagonal, stiff = condensed.diagonal(state, kappa, shift, np.inf)
    right_side, gradient = condensed.right_side(state, MU, state.r, stiff)
    matrix = np.diag(diagonal)
    matrix[n:, :n], matrix[:n, n:] = jacobian, jacobian.T
    solution = np.linalg.solve(matrix, right_side)
    dw, dlam, dz, length, dual_length, row_change, slope, norm, relative = condensed.step(
        state, solution, gradient, stiff, MU, state.r, kappa, FRACTION
    )
    same(condensed.primal_step(solution, gradient, stiff), dw)

    rows, widening = np.c_[jacobian, -np.diag(interior.moves[n:])], sign * dw[index]
    whole_dz = (MU - state.z * (state.gap + widening)) / state.gap
    force = np.bincount(index, sign * (whole_dz - MU * interior.damping), n + m)
    same(state.dual + shift * dw + dlam @ rows, force)
    same(rows @ dw + state.r, kappa * dlam)
    same(row_change, rows @ dw)
    same(length, longest(widening / state.gap, FRACTION))
    same(dual_length, longest(whole_dz / state.z, FRACTION))
    same(length * dz, dual_length * whole_dz)
    barrier_slope = MU * (interior.damping - 1 / state.gap) @ widening
    same(slope, interior.weight * state.point.gradient @ dw[:n] + barrier_slope)
    same((norm, relative), (most(abs(dw)), most(abs(dw) / (1 + abs(state.w)))))


@for_random_sizes
def test_moving_along_a_step(seed, n, m):
    rng, interior, state, condensed = random_state(seed, n, m)
    dw, dlam, dz = (5 * rng.normal(size=size) for size in (n + m, m, state.z.size))
    w, lam, z, x = condensed.moved(state, SimpleNamespace(dw=dw, dlam=dlam, dz=dz), 0.7, 0.2)
    same(np.r_[w, lam, z], np.r_[state.w + 0.7 * dw, state.lam + 0.7 * dlam, state.z + 0.2 * dz])
    same(x, np.clip(w, interior.lower, interior.upper)[:n])
    same(between(w, dw, 0.25), 0.75 * w + 0.25 * dw)


@for_random_sizes
def test_quality_of_each_share(seed, n, m):
    rng, interior, state, condensed = random_state(seed, n, m)
    gap, z, (affine, centred) = state.gap, state.z, rng.normal(size=(2, n + m))
    shares = np.array([1e-3, 0.2, 1, 10] if z.size else [])
    expected = []
    for share in shares:
        mu, dw = share * state.mean_product, affine + share * (centred - affine)
        widening, fraction = interior.sign * dw[interior.index], max(FRACTION, 1 - mu)
        dz = (mu - z * (gap + widening)) / gap
        a, b = longest(widening / gap, fraction), longest(dz / z, fraction)
        products = (gap + a * widening) * (z + b * dz)
        linear = np.dot([(1 - a) ** 2, (1 - b) ** 2], state.linear_squares)
        expected.append(linear + np.mean(products**2))
    same(condensed.qualities(state, affine, centred, shares, FRACTION), expected)


@pytest.mark.parametrize(
    "change", [{"n": -1}, {"n": 8}, {"size": 9}, {"index": [7]}, {"index": [-1]}, {"index": [0.5]}]
)
def test_a_bad_interior_is_refused(change):
    interior = random_state(1, 4, 3)[1]
    with pytest.raises((IndexError, TypeError, ValueError)):
        Condensed(SimpleNamespace(**vars(interior) | change))


def test_unfit_arrays_are_refused():
    _, interior, state, condensed = random_state(1, 4, 3)
    v, rows, shares = np.ones(7), np.ones(3), np.ones(2)
    bound = only(interior, "n size index sign moves lower upper")
    check_refusals(Condensed, bound, sizing=[bound.index])
    check_refusals(condensed.diagonal, only(state, "w z gap"), rows, 1.0, 1.0)
    pulled = SimpleNamespace(pull=state.pull, gap=state.gap, interior=only(interior, "damping"))
    check_refusals(condensed.right_side, pulled, MU, rows, v)
    check_refusals(condensed.primal_step, v, v, v)
    check_refusals(condensed.step, only(state, "w lam z gap"), v, v, v, MU, rows, rows, FRACTION)
    step = SimpleNamespace(dw=v, dlam=rows, dz=state.z)
    check_refusals(condensed.moved, only(state, "w lam z"), step, 1.0, 1.0)
    measured = only(state, "z gap mean_product linear_squares")
    check_refusals(condensed.qualities, measured, v, v, shares, FRACTION, sizing=[shares])
    check_refusals(between, rows, rows.copy(), 0.5, sizing=[rows])
