"""The KKT system of a model, one file for each source of second derivatives."""

from __future__ import annotations

from meritlag.model import Model
from meritlag.options import Options
from meritlag.systems.base import NewtonSystem
from meritlag.systems.exact import ExactSystem
from meritlag.systems.truncated import TruncatedSystem


def newton_system(model: Model, options: Options) -> NewtonSystem:
    if options.step == "truncated":
        return TruncatedSystem(model)
    return ExactSystem(model)
