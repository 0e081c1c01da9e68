"""Models that cannot be solved honestly, each refused by name and with a way out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyomo.core import base
from pyomo.core.base.block import BlockData
from pyomo.core.expr import SumExpression
from pyomo.core.kernel.block import IBlock
from pyomo.dae import DerivativeVar, Integral
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from pyomo_meritsolver.translation.names import name_of, names_of

_UNDERSTOOD = {
    base.Block,
    base.Constraint,
    base.Expression,
    base.ExternalFunction,
    base.Objective,
    base.Param,
    base.RangeSet,
    base.Set,
    base.Suffix,
    base.Var,
    Integral,
    Port,
}
_GDP = (
    "Solve with GDPopt and nlp_solver='meritlag', or choose the disjuncts and deactivate the rest."
)
_MPEC = "Solve with mpec_nlp, or apply the transformation 'mpec.simple_nonlinear'."
_DAE = "Discretise the model first, with the transformation 'dae.collocation' for instance."
_ADVICE = {
    "SOSConstraint": "Deactivate it, or use a mixed-integer solver.",
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "LogicalConstraint": _GDP,
    "Complementarity": _MPEC,
    "Arc": "Apply the transformation 'network.expand_arcs'.",
    "DerivativeVar": _DAE,
    "Integral": f"{_DAE} Declare it after that, if another set stays continuous.",
}


class Refusal(ValueError):
    """The model's structure is at fault, whatever its numbers."""


def _refusal(kind: str, components: Sequence[Any]) -> Refusal:
    advice = _ADVICE.get(kind, "Deactivate it, or transform it into constraints.")
    return Refusal(f"meritlag cannot solve a model with {kind} {names_of(components)}. {advice}")


def check_components(block: Any) -> None:
    """Refuse a block with an active component that would otherwise be left out in silence."""
    if not isinstance(block, BlockData | IBlock):
        raise Refusal(f"meritlag solves a Pyomo model or block, not a {type(block).__name__}.")
    if isinstance(block, BlockData):
        if not block.is_constructed():
            raise Refusal(f"{name_of(block)} is abstract. Solve its create_instance() instead.")
        check_discretised(list(block.component_objects((DerivativeVar, Integral), active=True)))
    if not block.active:
        raise Refusal(f"{name_of(block)} is deactivated. Activate it to solve it.")
    _, unknown = categorize_valid_components(block, active=True, valid=_UNDERSTOOD)
    for ctype, components in unknown.items():
        raise _refusal(ctype.__name__, components)


def check_discretised(components: Sequence[Any]) -> None:
    kinds = [getattr(each, "ctype", None) for each in components]
    for ctype in (DerivativeVar, Integral):
        found = [each for each, kind in zip(components, kinds, strict=True) if kind is ctype]
        if found := [each for each in found if ctype is DerivativeVar or not _spans_mesh(each)]:
            raise _refusal(ctype.__name__, found)


def _spans_mesh(integral: Any) -> bool:
    """An integral that is declared after the discretisation keeps its type, but is a whole sum.

    So does one from before, if other sets are still continuous. It then lacks the new points.
    """
    whole = integral.parent_component()
    mesh = whole.get_continuousset()
    if "scheme" not in mesh.get_discretization_info():
        return False
    members = whole.values() if integral is whole else [integral]
    return all(
        _terms(each.expr) == len(mesh) - 1
        or _terms(each.expr) == _terms(whole._rule(whole.parent_block(), each.index()))
        for each in members
    )


def _terms(expression: Any) -> int:
    return expression.nargs() if isinstance(expression, SumExpression) else 1


def check_not_complementary(constraints: Sequence[Any]) -> None:
    """Refuse the rows that the transformation 'mpec.nl' marks for the NL file writer."""
    if marked := [row for row in constraints if hasattr(row, "_complementarity")]:
        raise _refusal("Complementarity", marked)


def check_continuous(variables: Sequence[Any]) -> None:
    if discrete := [variable for variable in variables if not variable.is_continuous()]:
        raise Refusal(
            f"meritlag solves continuous models, but {names_of(discrete)} can take only discrete "
            "values. Fix them, use GDPopt or MindtPy, or set the option relax_integrality=True."
        )


def only_objective(block: Any) -> Any:
    """Return the active objective, or None if there is none."""
    objectives = list(block.component_data_objects(base.Objective, active=True))
    if len(objectives) > 1:
        raise Refusal(
            f"The model has several active objectives: {names_of(objectives)}. "
            "Deactivate all but one, or add them up."
        )
    return objectives[0] if objectives else None
