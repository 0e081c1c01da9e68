"""Combinations of options that make no sense, each with its reason."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

# `Options` checks itself with this module, which therefore cannot import it.
Options: TypeAlias = Any

# The options that only one method reads.
OWNERS = {
    "barrier": "pdala",
    "fletcher_sigma": "fletcher",
    "fletcher_explicit_linear": "fletcher",
    "alm_update": "alm",
    "alm_inequalities": "alm",
    "sqp_merit": "sqp",
}


def hessian_user(options: Options) -> str | None:
    """Name the choice, if any, whose merit function's slope holds second derivatives."""
    if options.method == "fletcher":
        return "method='fletcher'"
    if options.method == "sqp" and options.sqp_merit != "l1":
        return f"sqp_merit={options.sqp_merit!r}"
    return None


def conflicts(options: Options) -> Iterator[str]:
    method = options.algorithm
    if options.has_soft_rows and method in ("fletcher", "sqp"):
        yield f"method={method!r} has no soft rows. With omega, leave the method unset."
    if options.has_soft_rows and options.alm_inequalities == "exponential":
        yield "alm_inequalities='exponential' does not go with omega, whose penalty is quadratic."
    running = "omega selects 'alm'" if method != options.method else f"the method is {method!r}"
    for name, owner in OWNERS.items():
        value = getattr(options, name)
        if method != owner and value != getattr(type(options), name):
            yield f"{name}={value!r} applies only to method={owner!r}, but {running}."
    if options.line_search != "nonmonotone" and method == "fletcher":
        yield "method='fletcher' has its own search or a trust region, and takes no line_search."
    if options.line_search == "curvilinear" and method == "sqp":
        yield "method='sqp' has no direction of negative curvature for line_search='curvilinear'."
    if options.step == "truncated" and method == "sqp":
        yield "method='sqp' factors the Hessian, which step='truncated' never forms."
    if options.is_matrix_free and (options.fletcher_sigma or options.fletcher_explicit_linear):
        yield (
            "fletcher_sigma and fletcher_explicit_linear belong to the trust-region form, which "
            "factors matrices, so step='truncated' does not go with them."
        )
    if not options.nlp_lower_bound_inf < options.nlp_upper_bound_inf:
        yield "nlp_lower_bound_inf must be below nlp_upper_bound_inf."
    if options.hessian != "exact":
        yield from _quasi_newton_conflicts(options)


def _quasi_newton_conflicts(options: Options) -> Iterator[str]:
    hessian = f"hessian={options.hessian!r}"
    if user := hessian_user(options):
        yield f"{user} needs second derivatives for its merit function, and {hessian} has none."
    if options.step == "truncated":
        yield f"step='truncated' works on products with the exact Hessian, not with {hessian}."
    if options.line_search == "curvilinear":
        yield f"line_search='curvilinear' follows negative curvature, which {hessian} never has."
