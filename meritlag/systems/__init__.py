"""The KKT system of a model, one file for each source of second derivatives."""

from __future__ import annotations

from meritlag.model import Model
from meritlag.option_conflicts import hessian_user
from meritlag.options import Options
from meritlag.systems.base import NewtonSystem
from meritlag.systems.bfgs import BfgsSystem
from meritlag.systems.exact import ExactSystem
from meritlag.systems.lbfgs import LbfgsSystem
from meritlag.systems.truncated import TruncatedSystem


def newton_system(model: Model, options: Options) -> NewtonSystem:
    if options.step == "truncated":
        return TruncatedSystem(model)
    if options.hessian == "bfgs":
        return BfgsSystem(model)
    if options.hessian == "exact" and model.reduction.sparsity.hessian is not None:
        return ExactSystem(model)
    if user := hessian_user(options):
        raise ValueError(f"{user} needs second derivatives, but the problem has no Hessian.")
    return LbfgsSystem(model, options.limited_memory_max_history)
