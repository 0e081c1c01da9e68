import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array, csr_array

from meritlag.sensitivity.point import KktPoint, NoSensitivity
from meritlag.sensitivity.system import ActiveSystem

N, M = 9, 6
# Variables: on a bound of 0, on an upper bound, fixed, then inside. Rows: equal, active, slack.
SIDES = np.array([-1, 1, 0, -1, 1, -1, -1, 1, -1, 0, 0, 1, -1, 1, -1])
HELD = np.array([1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 1, 1, 0, 0, 0], bool)


def in_units(rng, decades, mu, hessian, jacobian):
    """Return a point of the central path at mu in random units, and the scaling of its matrix."""
    value = rng.uniform(1, 2, N + M)
    strength = rng.uniform(0.1, 2, N + M)
    gap = np.where(HELD, mu / strength, strength) * abs(SIDES)
    lam = np.where(HELD, strength, mu / strength) * np.where(SIDES, SIDES, 1)
    value[0] = gap[0]
    lower = np.where(SIDES <= 0, value - gap, -np.inf)
    upper = np.where(SIDES >= 0, value + gap, np.inf)
    unit, cost = 10 ** rng.uniform(-decades, decades, N + M), 10 ** rng.uniform(-decades, decades)
    scale = np.concatenate((np.sqrt(cost) / unit[:N], unit[N:] / np.sqrt(cost)))
    point = KktPoint(
        value * unit,
        lam * cost / unit,
        lower * unit,
        upper * unit,
        coo_array(np.tril(hessian * np.outer(scale[:N], scale[:N]))),
        coo_array(jacobian * np.outer(scale[N:], scale[:N])),
        np.zeros(M),
        lambda index: f"e{index}",
    )
    return point, scale


def matrices(rng):
    root = rng.standard_normal((N, N)) * (rng.random((N, N)) < 0.3)
    jacobian = rng.uniform(-1, 1, (M, N)) * (rng.random((M, N)) < 0.4) + 3 * np.eye(M, N, 3)
    return root @ root.T + np.eye(N), jacobian


SEEDS, DECADES = st.integers(0, 10**6), st.sampled_from([0, 6, 12])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(SEEDS, DECADES, st.sampled_from([0, 1e-12, 1e-8, 1e-6]))
def test_active_set_and_solve_in_any_units(seed, decades, mu):
    rng = np.random.default_rng(seed)
    hessian, jacobian = matrices(rng)
    point, scale = in_units(rng, decades, mu, hessian, jacobian)
    system = ActiveSystem(point)
    assert system.held.tolist() == HELD.tolist()
    assert system.is_minimum and not system.pinned.any()
    kkt, kept = np.block([[hessian, jacobian.T], [jacobian, np.zeros((M, M))]]), system.kept
    right = rng.standard_normal((N + M, 2))
    found = system.solve(right * scale[:, None]) * scale[:, None]
    assert found[kept] == pytest.approx(np.linalg.solve(kkt[kept][:, kept], right[kept]), abs=1e-7)
    assert not found[~kept].any()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(SEEDS, DECADES)
def test_dependent_rows_in_any_units(seed, decades):
    rng = np.random.default_rng(seed)
    hessian, jacobian = matrices(rng)
    jacobian[2, 3:] = 0.3 * jacobian[0, 3:] - 0.7 * jacobian[1, 3:]
    with pytest.raises(NoSensitivity, match=r"dependent.*e9, e10, e11"):
        ActiveSystem(in_units(rng, decades, 0, hessian, jacobian)[0])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(SEEDS, DECADES)
def test_flat_direction_in_any_units(seed, decades):
    """The last two variables count only through their sum."""
    rng = np.random.default_rng(seed)
    hessian, jacobian = matrices(rng)
    same = [*range(N - 1), N - 2]
    system = ActiveSystem(in_units(rng, decades, 0, hessian[same][:, same], jacobian[:, same])[0])
    assert np.flatnonzero(system.sliding(csr_array(np.eye(N, N + M)))).tolist() == [7, 8]
    assert "e7, e8 can move" in system.not_unique()


def test_saddle_and_infinite_derivative():
    rng = np.random.default_rng(0)
    hessian, jacobian = matrices(rng)
    assert not ActiveSystem(in_units(rng, 6, 0, -hessian, jacobian)[0]).is_minimum
    hessian[0, 0] = np.inf  # as that of a root on its bound, which does no harm
    assert ActiveSystem(in_units(rng, 0, 0, hessian, jacobian)[0]).held[0]
    jacobian[0, 4] = np.nan
    with pytest.raises(NoSensitivity, match="in e4 is not finite"):
        ActiveSystem(in_units(rng, 0, 0, hessian, jacobian)[0])
