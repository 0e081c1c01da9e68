"""An MX graph cut at its maps of SX Functions, into their arguments and what uses their results."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca

from casadi_bridge.graph.jacobian import has_branches
from casadi_bridge.graph.oracle import expressions

# A map of fewer instructions in all costs CasADi less than the cut costs the interpreter.
LEAST_INSTRUCTIONS = 2000
_SYMBOLIC = {"SXFunction", "MXFunction", "Map"}


class Map(NamedTuple):
    stage: ca.Function
    stages: int
    outputs: list[int]
    """Those in use."""


class Cut(NamedTuple):
    maps: list[Map]
    x: Any
    p: Any
    arguments: Any
    """Those of all maps, as one column in x and p."""
    outer: dict[str, Any]
    """The problem whose variables are x and then the maps' results."""


def cut_at_maps(oracle: ca.Function) -> Cut | None:
    """Return None if no map is worth it, or if the chain rule would not serve."""
    called = oracle.find_functions()
    if not any(map(_is_long_map, called)) or {f.class_name() for f in called} - _SYMBOLIC:
        return None
    x, p, f, g = expressions(oracle)
    maps: list[Map] = []
    nodes: list[Any] = []
    given = []
    for k in range(oracle.n_instructions()):
        if oracle.instruction_id(k) != ca.OP_CALL:
            continue
        call = oracle.instruction_MX(k)
        if _is_long_map(call.which_function()):
            used = [i for i, register in enumerate(oracle.instruction_output(k)) if register >= 0]
            info = call.which_function().info()
            maps.append(Map(info["f"], info["n"], used))
            nodes += map(call.get_output, used)
            given += [ca.vec(call.dep(i)) for i in range(call.n_dep())]
    if not maps:  # they lie within other Functions
        return None
    symbols = [ca.MX.sym("result", node.sparsity()) for node in nodes]
    f, g, arguments = ca.graph_substitute([f, g, ca.vcat(given)], nodes, symbols)
    results = ca.veccat(*symbols)
    # A branch that is not taken would let in the NaN of a slope, as 0 times it.
    if ca.depends_on(arguments, results) or has_branches(ca.veccat(f, g, arguments)):
        return None
    outer = {"x": ca.veccat(x, results), "p": p, "f": f, "g": g}
    return Cut(maps, x, p, arguments, outer) if arguments.is_dense() else None


def _is_long_map(function: ca.Function) -> bool:
    if function.class_name() != "Map":
        return False
    info = function.info()
    stage = info["f"]
    return (
        stage.class_name() == "SXFunction"
        and info["n"] * stage.n_instructions() >= LEAST_INSTRUCTIONS
        and all(stage.sparsity_out(i).is_dense() for i in range(stage.n_out()))
        # The user may have switched slopes off, or chosen differences or a Jacobian of their own.
        and all(stage.is_diff_in() + stage.is_diff_out())
        and stage.forward(1).class_name() == "SXFunction"
    )
