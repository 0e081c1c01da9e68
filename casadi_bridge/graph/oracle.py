"""Every form in which `nlpsol` takes a problem, as the Function nlp: (x, p) -> (f, g)."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import casadi as ca

from casadi_bridge.errors import InputError

INPUTS = ["x", "p"]
OUTPUTS = ["f", "g"]


def make_oracle(nlp: Any, options: dict[str, Any] | None = None) -> ca.Function:
    """Return the checked Function `nlp` for a dict, Function, NlpBuilder, Importer or path."""
    if isinstance(nlp, ca.NlpBuilder):
        nlp = {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)}
    if isinstance(nlp, str | os.PathLike):
        path = os.fspath(nlp)
        nlp = ca.Importer(path, "shell") if path.endswith(".c") else ca.external("nlp", path)
    if isinstance(nlp, ca.Importer):
        nlp = ca.external("nlp", nlp)
    if isinstance(nlp, Mapping):
        nlp = _from_expressions(nlp, options or {})
    if not isinstance(nlp, ca.Function):
        raise InputError(
            "The problem must be a dict of expressions, a Function, an NlpBuilder, an Importer "
            f"or the path of a library, not {type(nlp).__name__}."
        )
    _check(nlp)
    return nlp


def is_symbolic(oracle: ca.Function) -> bool:
    return oracle.class_name() in ("SXFunction", "MXFunction")


def expressions(oracle: ca.Function) -> tuple[Any, Any, Any, Any]:
    """Return x, p, f and g: the oracle's own graph if it has one, and else a call of it."""
    if hasattr(oracle, "_expressions"):
        return oracle._expressions
    inputs: Any = oracle.sx_in() if oracle.class_name() == "SXFunction" else oracle.mx_in()
    (x, p), (f, g) = inputs, oracle.call(inputs, is_symbolic(oracle), False)
    return x, p, f, g


def _from_expressions(nlp: Mapping[str, Any], options: dict[str, Any]) -> ca.Function:
    for key in nlp:
        if key not in INPUTS + OUTPUTS:
            raise InputError(f"No such field: {key}. A problem has the fields x, p, f and g.")
    kind, parts = _common_type(nlp)
    x, p, f, g = (parts[key] if key in parts else kind() for key in INPUTS + OUTPUTS)
    x, p = (kind(*v.shape) if v.is_empty() else v for v in (x, p))
    outputs = [kind(0) if f.is_empty() else f, kind(0, 1) if g.is_empty() else g]
    oracle = ca.Function("nlp", [x, p], outputs, INPUTS, OUTPUTS, options)
    oracle._expressions = (x, p, *outputs)  # saves tracing them back out of the Function
    return oracle


def _common_type(nlp: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    has_mx = any(isinstance(value, ca.MX) for value in nlp.values())
    for kind in (ca.MX,) if has_mx else (ca.SX, ca.MX):
        try:
            # Copies, since the caller can assign to the entries of a matrix later.
            return kind, {key: _copy(kind, value) for key, value in nlp.items()}
        except NotImplementedError:  # how CasADi refuses an argument's type
            continue
    found = ", ".join(f"{key}: {type(value).__name__}" for key, value in nlp.items())
    raise InputError(f"The fields of a problem must be all SX or all MX, or numbers; got {found}.")


def _copy(kind: Any, value: Any) -> Any:
    # Unary plus copies too, where CasADi has it. The constructor tries each overload, slowly.
    return +value if type(value) is kind and hasattr(kind, "__pos__") else kind(value)


def _check(oracle: ca.Function) -> None:
    if oracle.has_free():
        free = ", ".join(oracle.get_free())
        raise InputError(f"Cannot create the solver since [{free}] are free.")
    if oracle.name_in() != INPUTS or oracle.name_out() != OUTPUTS:
        raise InputError(f"The Function must have inputs (x, p) and outputs (f, g), got {oracle}.")
    for name, shape in (("x", oracle.sparsity_in(0)), ("g", oracle.sparsity_out(1))):
        if not (shape.is_empty() or (shape.is_dense() and shape.is_vector())):
            raise InputError(f"Expected a dense vector '{name}', but got {shape.dim(True)}.")
    shape = oracle.sparsity_out(0)
    if not shape.is_scalar(True):
        raise InputError(f"Expected a dense 'f' that is a scalar, but got {shape.dim(True)}.")
