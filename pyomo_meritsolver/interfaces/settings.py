"""The options of one solve, as scripts and Pyomo's tools pass them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pyomo.common.config import Bool

from meritlag.options.fields import Options
from meritlag.options.ipopt_names import from_mixed

RELAX = "relax_integrality"


def seconds_allowed(time_limit: Any) -> float:
    with suppress(TypeError, ValueError):
        seconds = math.inf if time_limit is None else float(time_limit)
        if not math.isnan(seconds):
            return seconds
    raise ValueError(f"The time limit must be a number of seconds, not {time_limit!r}.")


class Settings:
    """meritlag's checked options, and what the translation itself must know."""

    def __init__(self, given: Mapping[str, Any], always_scale: bool):
        # OF_ marks an option for Ipopt's options file. Pyomo itself can set the key "solver".
        named = {
            str(name).removeprefix("OF_"): value
            for name, value in given.items()
            if value is not None and name != "solver"
        }
        relax = named.get(RELAX, False)
        try:
            self.relax_integrality = Bool(relax)
        except (TypeError, ValueError):
            raise ValueError(f"Option {RELAX!r} must be True or False, not {relax!r}.") from None
        own = from_mixed(named, callers_own=[RELAX])
        self.options = Options(**own)
        self.cold_start = "warm_start" in own and not self.options.warm_start
        """Whether a warm start was ruled out, rather than just not asked for."""
        method = str(named.get("nlp_scaling_method")).lower()
        self.scale_by_suffix = always_scale or method == "user-scaling"
