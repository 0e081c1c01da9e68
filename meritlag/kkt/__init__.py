"""The KKT system of a model, one file for each source of second derivatives."""

from __future__ import annotations

from meritlag.kkt.base import NewtonSystem
from meritlag.kkt.bfgs import BfgsSystem
from meritlag.kkt.exact import ExactSystem
from meritlag.kkt.krylov import KrylovSystem
from meritlag.kkt.lbfgs import LbfgsSystem
from meritlag.kkt.truncated import TruncatedSystem
from meritlag.model.scaled import Model
from meritlag.options.conflicts import hessian_user
from meritlag.options.fields import Options


def newton_system(model: Model, options: Options) -> NewtonSystem:
    if options.step == "truncated":
        return KrylovSystem(model) if options.is_matrix_free else TruncatedSystem(model)
    if options.hessian == "bfgs":
        return BfgsSystem(model)
    if options.hessian == "exact" and model.reduction.sparsity.hessian is not None:
        return ExactSystem(model)
    if user := hessian_user(options):
        raise ValueError(f"{user} needs second derivatives, but the problem has no Hessian.")
    return LbfgsSystem(model, options.limited_memory_max_history)
