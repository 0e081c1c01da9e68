"""The options of `nlpsol`, sorted into the bridge's own and the solver's."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import casadi as ca
import numpy as np

from casadi_bridge.errors import InputError
from meritlag import Options
from meritlag.options.fields import nearest_name
from meritlag.options.files import DEFAULT_FILE, FILE_OPTION
from meritlag.options.sources import gather

SOLVER_NAME = "meritlag"

JIT_OPTIONS = ("jit", "compiler", "jit_options", "jit_cleanup", "jit_name", "jit_temp_suffix")
_USER_FUNCTIONS = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
_WITHOUT_EFFECT = {
    *("equality", "calc_f", "calc_g", "calc_lam_x", "calc_multipliers", "bound_consistency"),
    *("clip_inactive_lam", "inactive_lam_strategy", "inactive_lam_value", "warn_initial_bounds"),
    *("eval_errors_fatal", "ignore_check_vec", "verbose_init", "monitor", "sens_force_equality"),
    *("convexify_strategy", "convexify_margin", "max_iter_eig"),
    *("nonlinear_variables", "pass_nonlinear_variables"),
    *(f"{of}_{kind}_md" for of in ("var", "con") for kind in ("integer", "numeric", "string")),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `nlpsol` that act on the bridge, under CasADi's names."""

    print_time: bool = True
    record_time: bool = False
    error_on_fail: bool = False
    show_eval_warnings: bool = True
    iteration_callback: ca.Function | None = None
    iteration_callback_step: int = 1
    iteration_callback_ignore_errors: bool = False
    expand: bool = False
    postpone_expand: bool = False
    cache: dict[str, ca.Function] = field(default_factory=dict)
    """The user's own functions by name, with `grad_f`, `jac_g` and `hess_lag` merged in."""
    oracle_options: dict[str, Any] = field(default_factory=dict)
    common_options: dict[str, Any] = field(default_factory=dict)
    """Options for every generated function, with the `jit` options merged in."""
    specific_options: dict[str, dict[str, Any]] = field(default_factory=dict)
    detect_simple_bounds: bool = False
    calc_lam_p: bool = True
    no_nlp_grad: bool = False
    min_lam: float = 0.0
    sens_linsol: str = "qr"
    sens_linsol_options: dict[str, Any] = field(default_factory=dict)


_TYPES = {
    "bool": ((np.bool_, numbers.Integral), "True or False"),
    "int": (numbers.Real, "a whole number"),
    "float": (numbers.Real, "a number"),
    "str": (str, "a string"),
    "dict": (dict, "a dict"),
    "ca.Function | None": (ca.Function, "a casadi.Function"),
}
_EXPECTED: dict[str, tuple[Any, str]] = {
    **{setting.name: _TYPES[str(setting.type).partition("[")[0]] for setting in fields(Settings)},
    **dict.fromkeys(_USER_FUNCTIONS, _TYPES["ca.Function | None"]),
    **dict.fromkeys(("ipopt", SOLVER_NAME), _TYPES["dict"]),
}


def nested(opts: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy in which {"a.b": v} has become {"a": {"b": v}}, and None means not given."""
    if not isinstance(opts, Mapping):
        raise InputError(f"Options must be a dict, not {opts!r}.")
    result: dict[str, Any] = {}
    for key, value in opts.items():
        if value is None:
            continue
        head, dot, tail = str(key).partition(".")
        entry = {tail: value} if dot else value
        if isinstance(entry, Mapping):
            earlier = result.get(head)
            entry = {**earlier, **entry} if isinstance(earlier, dict) else dict(entry)
        result[head] = entry
    return result


def options_for(solver: str, opts: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of a solver that was asked for by this name: Ipopt reads `ipopt.opt`."""
    given = nested(opts)
    if solver == "ipopt" and isinstance(ipopts := given.get("ipopt", {}), dict):
        given["ipopt"] = {FILE_OPTION: DEFAULT_FILE} | ipopts
    return given


def read_options(opts: Mapping[str, Any]) -> tuple[Settings, Options]:
    """Check the options of `nlpsol` and return the bridge's share and the solver's."""
    given = nested(opts)
    for name, value in given.items():
        _check(name, value)
    if "discrete" in given and np.any(given["discrete"]):
        raise InputError("Discrete variables require a solver with integer support.")
    own = {name: value for name, value in given.items() if name in Settings.__dataclass_fields__}
    own["cache"] = own.get("cache", {}) | {
        function: given[name] for name, function in _USER_FUNCTIONS.items() if name in given
    }
    jit = {name: given[name] for name in JIT_OPTIONS if name in given and given.get("jit")}
    own["common_options"] = jit | own.get("common_options", {})
    own["specific_options"] = nested(own.get("specific_options", {}))
    for name, value in own["specific_options"].items():
        if not isinstance(value, dict):
            raise InputError(f"specific_options[{name!r}] must be a dict, not {value!r}.")
    if not own.get("iteration_callback_step", 1) >= 1:
        raise InputError("Option 'iteration_callback_step' must be at least 1.")
    try:
        gathered = gather(given.get(SOLVER_NAME, {}), file_wins=False, for_ipopt=given.get("ipopt"))
    except ValueError as error:
        raise InputError(str(error)) from None
    if gathered.notes:
        print(gathered.notes, end="")
    return Settings(**own), gathered.options


def _check(name: str, value: Any) -> None:
    if name in _EXPECTED:
        kind, description = _EXPECTED[name]
        if not isinstance(value, kind):
            raise InputError(f"Illegal type for {name}: expected {description}, got {value!r}.")
    elif not (name in _WITHOUT_EFFECT or name == "discrete" or _any_function().has_option(name)):
        hint = nearest_name(name, [*_EXPECTED, *JIT_OPTIONS, *_WITHOUT_EFFECT])
        if name in Options.__dataclass_fields__:
            hint = f" Did you mean '{SOLVER_NAME}.{name}'?"
        raise InputError(f"Unknown option: {name}.{hint}")


@functools.cache
def _any_function() -> ca.Function:
    """Return a Function to ask which options all of them have."""
    return ca.Function("any", [ca.MX.sym("x")], [ca.MX(0)])
