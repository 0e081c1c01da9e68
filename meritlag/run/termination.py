"""The KKT conditions by which every method is judged: in the user's units, and in no units.

A residual is small only against the terms that cancel in its own row, or its own entry of ∇L.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from meritlag.kernels.active_step import largest_ratio
from meritlag.kernels.optimality import Terms
from meritlag.linalg.arrays import EPSILON, Vector, greater, lesser, norm_inf
from meritlag.model.probe import PROBE, probe
from meritlag.model.scaled import FORCE_UNIT, Model, Point
from meritlag.options.fields import Options
from meritlag.run.product_terms import ProductTerms

ROUNDING = 4 * EPSILON
# Terms beyond this multiple of their unit have run away, to where rounding would excuse anything.
RUN_AWAY = 1e6
# Terms that vanish at a solution need floors. A row's is this share of what the variables' sizes
# can change it by.
ROW_FLOOR = 1e-2
# An entry of ∇L has a floor that is worth, over its variable's size, as much as the least of the
# objective's slopes; or more, if the entry changes by more nearby. Of the greatest worth, it is at
# least the first share, and at most the second or else |f|.
LEAST_WORTH, MOST_WORTH = 1e-8, 1e-4
# Multipliers of dependent rows can be of any size and cancel. So forces count only up to this
# multiple of the greatest worth.
CANCELLING = 1e4
# Rounding x moves ∇L by this multiple of ROUNDING times its change over a probe.
NOISE = 2.5 / PROBE
# A point whose own error is this far within `tol` is acceptable, whatever the user's units make
# of it.
SURPLUS = 1e-2
# A probe speaks for points within this share of the variables' sizes.
NEARBY = 1e-2


@dataclass(slots=True)
class Residuals:
    """Absolute residuals, and their relative sizes."""

    violation: float
    stationarity: float
    complementarity: float
    users_violation: float
    """Over max(1, |value|)."""
    own_violation: float
    users_error: float
    """The worst of the three in the user's units, relative where they are large."""
    own_error: float
    """The worst of the three against their own terms."""
    error: float
    """The worse of those two."""
    slackness: float
    """The part of both errors that is complementarity's."""

    @property
    def relative_violation(self) -> float:
        return max(self.users_violation, self.own_violation)

    def solved(self, options: Options) -> bool:
        return (
            self.users_error <= options.tol
            and self.own_error <= options.tol
            and self.violation <= options.constr_viol_tol
            and self.stationarity <= options.dual_inf_tol
            and self.complementarity <= options.compl_inf_tol
        )

    def acceptable(self, options: Options) -> bool:
        return (
            (self.error <= options.acceptable_tol or self.own_error <= SURPLUS * options.tol)
            and self.violation <= options.acceptable_constr_viol_tol
            and self.stationarity <= options.acceptable_dual_inf_tol
            and self.complementarity <= options.acceptable_compl_inf_tol
        )

    def feasible(self, options: Options) -> bool:
        return (
            self.relative_violation <= max(options.tol, options.acceptable_tol)
            and self.violation <= options.constr_viol_tol
        )

    def clearly_infeasible(self, options: Options) -> bool:
        """Say whether a row is missed both against its own terms and in the user's units."""
        missed = self.users_violation > options.tol or self.violation > options.constr_viol_tol
        return missed and self.own_violation > options.tol


class Surroundings:
    """How much the rows and the slopes change a little way off a point."""

    def __init__(self, model: Model, point: Point, narrow: bool = False):
        """If `narrow`, each variable moves by a share of its present value alone."""
        self._x, self._scales, self._size = point.x, model.scales, model.size_at(point.x)
        # A variable that has been 0 throughout has no size but a guess, which must excuse nothing.
        seen = np.maximum(abs(point.x), np.minimum(abs(model.x0), self._size))
        near = probe(model, point.x, abs(point.x) if narrow else seen) or point
        self.change = (
            abs(near.g - point.g),
            abs(near.gradient - point.gradient),
            abs(near.jacobian - point.jacobian),
        )

    def speak_for(self, model: Model, point: Point) -> bool:
        return (
            self._scales is model.scales and largest_ratio(point.x - self._x, self._size) <= NEARBY
        )


def residuals(
    model: Model, point: Point, y: Vector, around: Surroundings | None = None, mu: float = 0.0
) -> Residuals:
    """Measure a pair, for the barrier problem if μ > 0. Without `around` the test is stricter.

    Only `obj_scaling_factor`, the user's own choice, stays in the user's units.
    """
    g, scale = point.g, model.force_scale
    if (omega := model.omega) is not None:  # a soft row may miss its limit by ωλ
        g = g - omega * y[model.n :]
    sizes, n = model.sizes, model.n
    if model.first_units is not None:  # units that have followed a runaway must not excuse it
        sizes = np.append(sizes[:n], np.minimum(sizes[n:], model.first_units[n:] * model.row_scale))
    kind = Terms if model.reduction.sparsity.has_entries else ProductTerms
    terms = kind(model, point, g, y, sizes, around and around.change, (ROUNDING, RUN_AWAY))
    violation, users_violation, own_violation = terms.violations(ROW_FLOOR)

    worth = greater(terms.most_worth, abs(point.f)) or model.objective_size
    if worth > RUN_AWAY * abs(point.f) > 0:  # a unit that is far too large must excuse nothing
        slopes = abs(point.gradient) + (around.change[1] if around else 0.0)
        seen = norm_inf(slopes * np.maximum(abs(point.x), abs(model.x0)))
        worth = lesser(worth, RUN_AWAY * seen or worth)
    least = greater(lesser(terms.least_worth, worth), LEAST_WORTH * worth)
    most = greater(abs(point.f), MOST_WORTH * worth)
    stationarity, unbalanced, own_unbalanced = terms.stationarity(
        least, most, CANCELLING * worth, NOISE
    )

    loose, force = y, greater(scale, terms.force / FORCE_UNIT)
    if mu:
        c = np.concatenate((point.x, g))
        loose = y - mu * scale * (1 / (model.upper - c) - 1 / (c - model.lower))
    complementarity, users_slack, own_slack = terms.complementarity(loose, force, FORCE_UNIT)
    users_error = greater(greater(unbalanced / force, users_violation), users_slack)
    own_error = greater(greater(own_unbalanced, own_violation), own_slack)
    return Residuals(
        violation,
        stationarity / scale,
        complementarity / scale,
        users_violation,
        own_violation,
        users_error,
        own_error,
        greater(users_error, own_error),
        greater(users_slack, own_slack),
    )
