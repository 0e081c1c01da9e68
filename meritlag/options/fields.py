"""The solver's options, checked once on entry."""

from __future__ import annotations

import difflib
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from _meritlag_stored import Stored
from meritlag.options.conflicts import conflicts

Parser = Callable[[Any], Any]

_SWITCHES = {"yes": True, "true": True, "on": True, "1": True}
_SWITCHES |= {"no": False, "false": False, "off": False, "0": False}


def nearest_name(name: object, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name nearest to a misspelt one, if any is near."""
    close = difflib.get_close_matches(str(name).lower(), list(known), n=1, cutoff=0.5)
    return f" Did you mean {close[0]!r}?" if close else ""


def _choice(*allowed: str) -> Parser:
    def parse(value: Any) -> str:
        if not (isinstance(value, str) and value.lower() in allowed):  # Ipopt ignores case
            raise ValueError("one of " + ", ".join(map(repr, allowed)))
        return value.lower()

    return parse


def _with_e(value: Any) -> Any:
    """Ipopt reads Fortran's exponents, as in 1d-8."""
    return value.lower().replace("d", "e") if isinstance(value, str) else value


def _number(expected: str, holds: Callable[[float], bool], kind: type = float) -> Parser:
    def parse(value: Any) -> Any:
        try:
            number = math.nan if isinstance(value, bool) else float(_with_e(value))
        except (TypeError, ValueError):
            number = math.nan
        if math.isnan(number) or not holds(number):
            raise ValueError(expected)
        return kind(number)

    return parse


def _switch(value: Any) -> bool:
    if str(value).lower() not in _SWITCHES:
        raise ValueError("True or False, or 'yes' or 'no'")
    return _SWITCHES[str(value).lower()]


def _weights(value: Any) -> float | tuple[float, ...]:
    try:
        weights = np.asarray(value, dtype=float).ravel()
    except (TypeError, ValueError):
        weights = np.array([math.nan])
    if not np.all((weights >= 0) & (weights < math.inf)):
        raise ValueError("a number that is at least 0, or one such number per row")
    return float(weights[0]) if weights.size == 1 else tuple(weights.tolist())


def _path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("a file name")
    return os.fspath(value)


_positive = _number("a positive number", lambda v: v > 0)
_share = _number("a number above 0 and at most 0.5", lambda v: 0 < v <= 0.5)
_not_negative = _number("a number that is at least 0", lambda v: v >= 0)
_any_number = _number("a number", lambda v: True)
_nonzero = _number("a finite number other than 0", lambda v: 0 < abs(v) < math.inf)
_weight = _number("a finite number that is at least 0", lambda v: 0 <= v < math.inf)
_seconds = _number("a number of seconds", lambda v: v >= 0)
_count = _number("a whole number that is at least 0", lambda v: v >= 0 and v.is_integer(), int)


def _option(default: Any, parse: Parser) -> Any:
    return field(default=default, metadata={"parse": parse})


@dataclass(frozen=True, kw_only=True)
class Options(Stored):
    """Every option with its default; docs/options.md describes them. Numbers may come as text."""

    method: str = _option("pdala", _choice("pdala", "fletcher", "alm", "penalty", "sqp"))
    barrier: str = _option("auto", _choice("auto", "always", "never"))
    line_search: str = _option("nonmonotone", _choice("nonmonotone", "armijo", "curvilinear"))
    step: str = _option("direct", _choice("direct", "truncated"))
    second_order: bool = _option(True, _switch)
    omega: float | tuple[float, ...] = _option(0.0, _weights)
    hessian: str = _option("exact", _choice("exact", "bfgs", "lbfgs"))
    limited_memory_max_history: int = _option(12, _count)
    warm_start: bool = _option(False, _switch)

    mu_init: float | None = _option(None, _positive)
    mu_target: float = _option(0.0, _weight)
    bound_push: float | None = _option(None, _positive)
    bound_frac: float | None = _option(None, _share)
    slack_bound_push: float | None = _option(None, _positive)
    slack_bound_frac: float | None = _option(None, _share)
    warm_start_bound_push: float | None = _option(None, _positive)
    warm_start_bound_frac: float | None = _option(None, _share)
    warm_start_slack_bound_push: float | None = _option(None, _positive)
    warm_start_slack_bound_frac: float | None = _option(None, _share)
    warm_start_mult_bound_push: float | None = _option(None, _positive)

    fletcher_sigma: float = _option(0.0, _weight)
    fletcher_explicit_linear: bool = _option(False, _switch)
    alm_update: str = _option("second", _choice("first", "second"))
    alm_inequalities: str = _option("hpr", _choice("hpr", "exponential"))
    sqp_merit: str = _option("l1", _choice("l1", "di_pillo_grippo", "fletcher"))

    tol: float = _option(1e-8, _positive)
    constr_viol_tol: float = _option(1e-4, _positive)
    dual_inf_tol: float = _option(1.0, _positive)
    compl_inf_tol: float = _option(1e-4, _positive)
    acceptable_tol: float = _option(1e-6, _positive)
    acceptable_iter: int = _option(15, _count)
    acceptable_constr_viol_tol: float = _option(1e-2, _positive)
    acceptable_dual_inf_tol: float = _option(1e10, _positive)
    acceptable_compl_inf_tol: float = _option(1e-2, _positive)
    acceptable_obj_change_tol: float = _option(1e20, _not_negative)

    max_iter: int = _option(3000, _count)
    max_cpu_time: float = _option(math.inf, _seconds)
    max_wall_time: float = _option(math.inf, _seconds)
    diverging_iterates_tol: float = _option(1e20, _positive)
    nlp_lower_bound_inf: float = _option(-1e19, _any_number)
    nlp_upper_bound_inf: float = _option(1e19, _any_number)

    auto_scale: bool = _option(True, _switch)
    obj_scaling_factor: float = _option(1.0, _nonzero)

    derivative_test: str = _option(
        "none", _choice("none", "first-order", "second-order", "only-second-order")
    )
    derivative_test_tol: float = _option(1e-4, _positive)
    point_perturbation_radius: float | None = _option(None, _weight)

    print_level: int = _option(5, _count)
    output_file: str = _option("", _path)

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if value is not getattr(Options, name):  # the default
                object.__setattr__(self, name, parsed(name, value))
        if (reason := next(conflicts(self), None)) is not None:
            raise ValueError(f"These options do not go together: {reason}")

    def _stored(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        known, given = self.__dataclass_fields__, super()._stored()
        return {name: value for name, value in given.items() if value != known[name].default}

    @property
    def algorithm(self) -> str:
        """The method that runs: soft rows turn the default into the modified ALM."""
        return "alm" if self.has_soft_rows and self.method == "pdala" else self.method

    @property
    def is_matrix_free(self) -> bool:
        """Say whether the solve must do without any factorisation."""
        return self.method == "fletcher" and self.step == "truncated"

    @property
    def has_soft_rows(self) -> bool:
        return any(self.omega) if isinstance(self.omega, tuple) else self.omega > 0


OPTION_NAMES = tuple(option.name for option in fields(Options))


def parsed(name: str, value: Any) -> Any:
    """Return one option's value, checked by itself."""
    if value is getattr(Options, name):
        return value
    return _checked(name, value, Options.__dataclass_fields__[name].metadata["parse"])


def parsed_switch(name: str, value: Any) -> bool:
    """Return the value of a switch that a front door acts on itself."""
    return _checked(name, value, _switch)


def _checked(name: str, value: Any, parse: Parser) -> Any:
    try:
        return parse(value)
    except ValueError as expected:
        raise ValueError(f"Option {name!r} must be {expected}, not {value!r}.") from None
