"""Designs and trajectories as their authors write them: natural units, and bounds as rows."""

import casadi as ca
import numpy as np
import pytest
from casadi_cases import QUIET

import casadi_bridge


def solved(opti, detect):
    opti.solver("meritlag", QUIET | {"detect_simple_bounds": detect, "ipopt.max_iter": 150})
    return opti.solve()


@pytest.mark.parametrize("detect", [False, True])
@pytest.mark.parametrize("narrowest", [1e-2, 1e-5])
def test_a_pipe_that_narrows_where_it_carries_nothing(narrowest, detect):
    """Σ q²/d⁵ under a limit on Σ d is least for d ∝ q^(1/3), or on its bound where q = 0."""
    count, budget, opti = 12, 15.0, casadi_bridge.Opti()
    bore, flow, loss = (opti.variable(count + extra) for extra in (0, 0, 1))
    opti.subject_to([flow[-1] == 0, ca.diff(flow) == -0.1, loss[0] == 0])
    opti.subject_to(ca.diff(loss) == flow**2 / bore**5)
    opti.subject_to([bore >= narrowest, ca.sum1(bore) <= budget])
    opti.minimize(loss[-1])
    opti.set_initial(bore, 1)
    shares = np.cbrt(0.1 * np.arange(count))
    least = shares.sum() ** 6 / (budget - narrowest) ** 5
    assert solved(opti, detect).value(loss[-1]) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("detect", [False, True])
@pytest.mark.parametrize("size", [1, 2e4, 5e7])
def test_a_forest_in_any_unit_from_no_guess(size, detect):
    """What is felled is what grows, and v(1 − (v/size)²) is greatest at v = size/√3."""
    years, step, best, opti = 30, 0.1, size / np.sqrt(3), casadi_bridge.Opti()
    volume, share, timber = opti.variable(years + 1), opti.variable(years), opti.variable()
    standing = volume[:-1]
    opti.subject_to(ca.diff(volume) == step * standing * (1 - (standing / size) ** 2 - share))
    opti.subject_to([volume[0] == best, volume[-1] == best, volume >= 0])
    opti.subject_to([opti.bounded(0, share, 1), timber == step * ca.dot(share, standing)])
    opti.minimize(-timber)
    solution = solved(opti, detect)
    assert solution.value(timber) == pytest.approx(years * step * best * 2 / 3)
    assert solution.value(share) == pytest.approx(2 / 3, abs=1e-4)
