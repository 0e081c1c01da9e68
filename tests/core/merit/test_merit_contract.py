"""Every merit function's gradient or slope agrees with differences of its value.

Each entry of CONTRACTS returns the function's value along a path, and the slope that it claims.
"""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from merit_cases import CASES, difference, model_of, random_state

import meritlag.merit
from meritlag.kkt.exact import ExactSystem
from meritlag.merit.augmented import AugmentedLagrangian
from meritlag.merit.barrier_lg import BarrierLG
from meritlag.merit.di_pillo_grippo import DiPilloGrippo
from meritlag.merit.exponential import ExponentialLagrangian, RowLimits
from meritlag.merit.fletcher import FletcherPenalty
from meritlag.merit.fletcher_newton import NewtonPenalty
from meritlag.merit.l1 import L1
from meritlag.merit.lg import LG, PrimalDual
from meritlag.merit.multiplier_function import FletcherClass, MultiplierPenalty
from meritlag.merit.shifted_barrier import ShiftedBarrier
from meritlag.steps.interior_newton import InteriorNewton

MU = 0.3
MODELS = {name: model_of(*case.casadi()) for name, case in CASES.items()}
CONTRACTS = {}


def contract(merit_type):
    return lambda check: CONTRACTS.setdefault(merit_type, check)


class NearBarrier(ShiftedBarrier):
    """p for an α and a Λ near the test points, where its derivatives matter."""

    def __init__(self, violation):
        super().__init__(1.0)
        self._stretch = self._radius_squared / (4 * violation @ violation + 1), 1e11

    def inverse(self, *norms):
        return super().inverse(*np.multiply(norms, self._stretch))

    def log_inverse_derivatives(self, *norms):
        stretched = np.multiply(norms, self._stretch)
        return np.multiply(super().log_inverse_derivatives(*stretched), self._stretch)


def newton_path(state, rows, kappa):
    """Return a Newton step, the states along it at no more than unit speed, and that speed."""
    newton = InteriorNewton(state.interior, ExactSystem(state.interior.model))
    newton.linearize(state)
    step = newton.step(MU, rows, kappa)
    speed = 1 / max(1.0, *abs(step.dw), *abs(step.dlam), *abs(step.dz))
    return newton.system, step, lambda t: newton.along(step, speed * t), speed


def along_newton_step(merit, state):
    _, step, path, speed = newton_path(state, merit.rows(state), merit.kappa)
    return lambda t: merit.value(path(t)), speed * merit.slope(state, step)


def in_x_and_y(merit, state, rng):
    model, system = merit.model, ExactSystem(merit.model)
    y, dy = rng.standard_normal((2, model.n + model.m)) * np.isfinite(
        np.where(model.lower > -np.inf, model.lower, model.upper)
    )
    dx = rng.standard_normal(model.n)

    def path(t):
        return PrimalDual(model, model.evaluate(state.point.x + t * dx), y + t * dy)

    system.linearize(state.point, y[model.n :])
    return lambda t: merit.value(path(t)), merit.gradient(path(0), system).slope(dx, dy)


def in_x_alone(merit, state, rng):
    dx = rng.standard_normal(merit.model.n)
    slope = merit.total_gradient(merit.at(state.point)) @ dx
    return lambda t: merit.value(merit.at(merit.model.evaluate(state.point.x + t * dx))), slope


@contract(LG)
def lg(model, state, rng):
    violation = PrimalDual(model, state.point, state.multipliers()).violation
    return in_x_and_y(LG(model, NearBarrier(violation), 0.7, 1e-3), state, rng)


@contract(BarrierLG)
def barrier_lg(model, state, rng):
    merit = BarrierLG(NearBarrier(state.r), MU)
    merit.penalty_weight, merit.eta_weight = 2.0, 1e-3
    system, step, path, speed = newton_path(state, state.r, 1e-2)
    slopes = *merit.first_order_slopes(state, step), merit.eta_slope(state, step, system)
    return lambda t: merit.value(path(t)), speed * np.dot(slopes, (1.0, 2.0, 1e-3))


@contract(AugmentedLagrangian)
def augmented_lagrangian(model, state, rng):
    kappa, estimate = rng.uniform(0.1, 1, model.m), rng.standard_normal(model.m)
    return along_newton_step(AugmentedLagrangian(MU, kappa, estimate), state)


@contract(ExponentialLagrangian)
def exponential_lagrangian(model, state, rng):
    limits = RowLimits.of(model.lower[model.n :], model.upper[model.n :])
    # It wants states without slacks, so hold every row at its limit.
    held = model.lower, np.concatenate((model.upper[: model.n], model.lower[model.n :]))
    state, estimate = random_state(model, rng, held), 10 * rng.standard_normal(model.m)
    merit = ExponentialLagrangian(MU, 5.0, estimate, limits, state)
    # As in the method, a row whose penalty is flat has its force for a multiplier.
    lam = np.where(merit.kappa > 1e4, merit.forces(state), state.lam)
    return along_newton_step(merit, state.with_duals(lam, state.z))


@contract(NewtonPenalty)
def newton_penalty(model, state, rng):
    system, step, path, speed = newton_path(state, state.r, 1e-2)
    phi = NewtonPenalty(system, state, step, MU)

    def value(t):
        trial = path(t).with_duals(state.lam, state.z)
        return phi.value(trial, phi.multipliers(trial))

    return value, speed * phi.slope


@contract(FletcherPenalty)
def fletcher_penalty(model, state, rng):
    interior = state.interior
    phi = FletcherPenalty(interior, MU, 0.1)
    phi.sigma, phi.rho, phi.centre = 3.0, 0.5, rng.standard_normal(model.m)
    d = rng.standard_normal(interior.size) * interior.moves

    def value(t):
        phi.move_to(interior.at(state.w + t * d, state.lam, state.z))
        return phi.value()

    phi.move_to(state)
    return value, phi.gradient(phi.hessian(1.0, phi.lam)) @ d


@contract(L1)
def l1(model, state, rng):
    merit, d = L1(model, rng.uniform(1, 2, model.m)), rng.standard_normal(model.n)
    short = 1e-5  # its slope is a secant of the linearisation, exact short of the first kink
    slope = merit.slope(state.point, short * d) / short
    return lambda t: merit.value(model.evaluate(state.point.x + t * d)), slope


@contract(DiPilloGrippo)
def di_pillo_grippo(model, state, rng):
    return in_x_and_y(DiPilloGrippo(model, 2.0, 0.3, 1e-3), state, rng)


@contract(MultiplierPenalty)
def multiplier_penalty(model, state, rng):
    return in_x_alone(MultiplierPenalty(model, 2.0), state, rng)


@contract(FletcherClass)
def fletcher_class(model, state, rng):
    return in_x_alone(FletcherClass(model, 2.0, 0.3), state, rng)


@pytest.mark.parametrize("merit_type", CONTRACTS, ids=lambda merit_type: merit_type.__name__)
@settings(derandomize=True, deadline=None, max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_slope_matches_differences(merit_type, seed):
    for name, model in MODELS.items():
        rng = np.random.default_rng(seed)
        with np.errstate(all="ignore"):
            value, slope = CONTRACTS[merit_type](model, random_state(model, rng), rng)
            expected = difference(value, 1e-5)
            assert slope == pytest.approx(expected, rel=1e-6, abs=1e-8 * abs(value(0))), name


def test_every_merit_function_has_a_contract():
    found = set()
    for module in pkgutil.iter_modules(meritlag.merit.__path__, "meritlag.merit."):
        classes = inspect.getmembers(importlib.import_module(module.name), inspect.isclass)
        found |= {cls for _, cls in classes if cls.__module__ == module.name}
    assert {cls for cls in found if hasattr(cls, "value")} == set(CONTRACTS)
