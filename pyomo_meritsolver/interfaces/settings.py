"""The options of one solve, as scripts and Pyomo's tools pass them."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pyomo.common.config import Bool

from meritlag.options.files import DEFAULT_FILE, FILE_OPTION
from meritlag.options.sources import RELAX, gather

logger = logging.getLogger("pyomo.solvers")


def with_default_file(given: Mapping[str, Any], new_interface: bool) -> dict[str, Any]:
    """Return the options of a solver that goes by Ipopt's name, and so reads `ipopt.opt`.

    Ipopt never sees that file when Pyomo writes one of its own: the legacy interface does for
    options that start with OF_, and the new one for those that Ipopt's command line lacks.
    """
    if new_interface:
        from pyomo.contrib.solver.solvers.ipopt import ipopt_command_line_options

        replaced = any(name not in ipopt_command_line_options for name in given)
    else:
        replaced = any(str(name).startswith("OF_") for name in given)
    if given.get(FILE_OPTION) is not None:
        return dict(given)
    if replaced and os.path.exists(DEFAULT_FILE):
        logger.warning("%s is not read: Ipopt would get Pyomo's own option file.", DEFAULT_FILE)
    return dict(given) if replaced else {**given, FILE_OPTION: DEFAULT_FILE}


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
        gathered = gather(named, file_wins=True, callers_own=[RELAX])
        self.options, self.notes = gathered.options, gathered.notes
        relax = gathered.named.get(RELAX, False)
        try:
            self.relax_integrality = Bool(relax)
        except (TypeError, ValueError):
            raise ValueError(f"Option {RELAX!r} must be True or False, not {relax!r}.") from None
        self.cold_start = gathered.starts_cold
        self.scale_by_suffix = always_scale or gathered.scales_by_suffix
