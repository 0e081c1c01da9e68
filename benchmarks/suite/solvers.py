"""Solvers by specification: `meritlag` or a CasADi plugin, then any `:option=value,...`."""

import json
from importlib import import_module

import casadi as ca

QUIET = {
    "meritlag": {"print_level": 0},
    "ipopt": {"print_level": 0, "sb": "yes"},
    "fatrop": {"print_level": 0},
    "uno": {"logger": "SILENT"},
}


def _value(text):
    try:
        return json.loads(text)
    except ValueError:
        return text


def plugin(specification):
    return specification.partition(":")[0]


def build(specification, nlp, nlpsol_options=None):
    name, _, settings = specification.partition(":")
    pairs = [setting.split("=", 1) for setting in settings.split(",") if setting]
    if any(len(pair) < 2 for pair in pairs):
        raise ValueError(f"Expected option=value after the colon in {specification!r}.")
    options = {"print_time": False, **(nlpsol_options or {})}
    own = QUIET.get(name, {}) | options.get(name, {}) | {key: _value(text) for key, text in pairs}
    # Imported only on demand, or it would count towards another solver's peak memory.
    nlpsol = import_module("casadi_bridge").nlpsol if name == "meritlag" else ca.nlpsol
    return nlpsol("solver", name, nlp, options | ({name: own} if own else {}))


def warm_up(specification):
    """Solve a toy, so that no measurement pays for an import and a bad option shows at once."""
    x = ca.SX.sym("x", 2)
    build(specification, {"x": x, "f": ca.sumsqr(x), "g": ca.sum1(x)})(lbg=1, ubg=1)
