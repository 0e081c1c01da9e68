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
        diagonal = condensed.diagonal(state, kappa, shift, 2.0)
        same(condensed.stiffness, stiffness)
        same(diagonal, np.r_[stiffness[:n], -kappa - moves[n:] / stiffness[n:]])
        push = mu * interior.sign * (1 / state.gap - interior.damping)
        gradient = state.pull - np.bincount(index, push, n + m)
        right_side = condensed.right_side(mu, rows)
        same(condensed.step(right_side, mu, rows, FRACTION).gradient, gradient)
        same(right_side, -np.r_[gradient[:n], rows + (moves * gradient)[n:] / stiffness[n:]])


@for_random_sizes
def test_the_step_solves_the_whole_newton_system(seed, n, m):
    rng, interior, state, condensed = random_state(seed, n, m)
    index, sign, kappa = interior.index, interior.sign, rng.uniform(0.1, 1, m) if seed % 2 else 0.2
    jacobian, shift = dense(interior.jacobian, state.point.jacobian), 0.5
    matrix = np.diag(condensed.diagonal(state, kappa, shift, np.inf))
    matrix[n:, :n], matrix[:n, n:] = jacobian, jacobian.T
    affine = np.linalg.solve(matrix, condensed.right_side(0.0, state.r))
    change = sign * condensed.primal_step(affine, state.pull)[index]
    same(condensed.second_order(affine), change * (-state.z - state.z * change / state.gap))
    second = rng.normal(size=index.size) if seed % 3 else None
    solution = np.linalg.solve(matrix, condensed.right_side(MU, state.r, second))
    step, target = condensed.step(solution, MU, state.r, FRACTION, second), MU
    if second is not None:
        target = MU - second
    dw, dlam, dz, length, dual_length = step.dw, step.dlam, step.dz, step.longest, step.dual_length
    assert step.shift == shift and step.stiffness is condensed.stiffness

    rows, widening = np.c_[jacobian, -np.diag(interior.moves[n:])], sign * dw[index]
    whole_dz = (target - state.z * (state.gap + widening)) / state.gap
    force = np.bincount(index, sign * (whole_dz - MU * interior.damping), n + m)
    same(state.dual + shift * dw + dlam @ rows, force)
    same(rows @ dw + state.r, kappa * dlam)
    same(step.row_change, rows @ dw)
    same(length, longest(widening / state.gap, FRACTION))
    same(dual_length, longest(whole_dz / state.z, FRACTION))
    same(length * dz, dual_length * whole_dz)
    barrier_slope = MU * (interior.damping - 1 / state.gap) @ widening
    same(step.slope, interior.weight * state.point.gradient @ dw[:n] + barrier_slope)
    same((step.norm, step.relative_norm), (most(abs(dw)), most(abs(dw) / (1 + abs(state.w)))))


@for_random_sizes
def test_moving_along_a_step(seed, n, m):
    rng, interior, state, condensed = random_state(seed, n, m)
    condensed.diagonal(state, 0.1, 0.5, np.inf)
    step = condensed.step(5 * rng.normal(size=n + m), MU, state.r, FRACTION)
    dw, dlam, dz = step.dw, step.dlam, step.dz
    w, lam, z, x = condensed.moved(state, step, 0.7, 0.2)
    same(np.r_[w, lam, z], np.r_[state.w + 0.7 * dw, state.lam + 0.7 * dlam, state.z + 0.2 * dz])
    same(x, np.clip(w, interior.lower, interior.upper)[:n])
    same(between(w, dw, 0.25), 0.75 * w + 0.25 * dw)


@for_random_sizes
def test_quality_of_each_share(seed, n, m):
    rng, interior, state, condensed = random_state(seed, n, m)
    gap, z, solutions = state.gap, state.z, rng.normal(size=(2, n + m))
    condensed.diagonal(state, 0.1, 0.5, np.inf)
    second = rng.normal(size=z.size) * (seed % 2)
    affine, centred = (
        condensed.step(solution, mu, state.r, FRACTION, second).dw
        for solution, mu in zip(solutions, (0.0, state.mean_product), strict=True)
    )
    shares = np.array([1e-3, 0.2, 1, 10] if z.size else [])
    expected, lengths = [], []
    for share in shares:
        mu, dw = share * state.mean_product, affine + share * (centred - affine)
        widening, fraction = interior.sign * dw[interior.index], max(FRACTION, 1 - mu)
        dz = (mu - second - z * (gap + widening)) / gap
        a, b = longest(widening / gap, fraction), longest(dz / z, fraction)
        products = (gap + a * widening) * (z + b * dz)
        linear = np.dot([(1 - a) ** 2, (1 - b) ** 2], [state.row_squares, state.dual_squares])
        lengths.append(min(a, b))
        expected.append(linear + np.mean(products**2))
    found = condensed.qualities(*solutions, shares, FRACTION, second if seed % 2 else None)
    assert found == pytest.approx(expected, rel=1e-4)
    assert not lengths or condensed.first_length == pytest.approx(lengths[0], rel=1e-4)
    same(condensed.reach, most(abs(affine) / (1 + abs(state.w))))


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
    check_refusals(
        condensed.diagonal, only(state, "w z gap pull"), rows, 1.0, 1.0, sizing=[state.pull]
    )

    def stepped(state, v, rows):
        condensed.diagonal(state, 0.1, 1.0, 1.0)
        condensed.right_side(MU, rows)
        condensed.qualities(v, v, shares, FRACTION)
        return condensed.step(v, MU, rows, FRACTION)

    bound = only(state, "w lam z gap pull mean_product row_squares dual_squares")
    bound.interior = only(interior, "damping")
    check_refusals(stepped, bound, v, rows)
    step = stepped(state, v, rows)
    check_refusals(condensed.primal_step, v, v)
    check_refusals(condensed.step, v, MU, rows, FRACTION)
    check_refusals(condensed.qualities, v, v, shares, FRACTION, sizing=[shares])
    check_refusals(condensed.second_order, v)
    for call in (
        lambda second: condensed.right_side(MU, rows, second),
        lambda second: condensed.step(v, MU, rows, FRACTION, second),
        lambda second: condensed.qualities(v, v, shares, FRACTION, second),
    ):
        with pytest.raises(ValueError, match="entries"):
            call(state.z[:-1].copy())
    check_refusals(condensed.moved, only(state, "w lam z"), step, 1.0, 1.0)
    with pytest.raises(TypeError):
        condensed.moved(state, None, 1.0, 1.0)
    with pytest.raises((AttributeError, TypeError)):
        Condensed(interior).step(v, MU, rows, FRACTION)
    check_refusals(between, rows, rows.copy(), 0.5, sizing=[rows])
