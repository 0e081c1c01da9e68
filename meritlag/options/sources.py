"""The options that a caller passes and those of the file that they name, put together."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from meritlag.options.fields import OPTION_NAMES, Options, nearest_name, parsed, parsed_switch
from meritlag.options.files import FILE_OPTION, read_option_file
from meritlag.options.ipopt_names import from_ipopt, from_mixed, has_effect

# The print_level from which the log has its summary.
NOTE_LEVEL = 3
RELAX = "relax_integrality"
"""An option of the doors whose models can have integer variables."""

_recent_options = lru_cache(maxsize=16, typed=True)(Options)


class Gathered(NamedTuple):
    options: Options
    chosen: dict[str, Any]
    """What was set, under meritlag's names."""
    named: dict[str, Any]
    """What was set, under the names that the caller and the file use."""
    notes: str
    """Lines for the log on the options that will not count, if `print_level` allows them."""

    @property
    def starts_cold(self) -> bool:
        """Whether a warm start was ruled out, rather than just not asked for."""
        return "warm_start" in self.chosen and not self.options.warm_start

    @property
    def scales_by_suffix(self) -> bool:
        return str(self.named.get("nlp_scaling_method")).lower() == "user-scaling"

    @property
    def relaxes_integrality(self) -> bool:
        return parsed_switch(RELAX, self.named.get(RELAX, False))


def gather(
    passed: Mapping[str, Any],
    *,
    file_wins: bool,
    for_ipopt: Mapping[str, Any] | None = None,
    callers_own: Collection[str] = (),
) -> Gathered:
    """Read and check options under meritlag's names and Ipopt's.

    A file overrides what is passed to Ipopt's executable, and yields to what CasADi passes.
    `for_ipopt` yields to `passed`, and may hold any name: only Ipopt's count there.
    """
    for_ipopt = for_ipopt or {}
    direct = {**for_ipopt, **passed}
    chosen = from_ipopt(for_ipopt) | from_mixed(passed, callers_own)
    path = _file_name(direct.get(FILE_OPTION, ""))
    in_file = read_option_file(path, callers_own) if path else {}
    from_file = from_mixed(in_file, callers_own)
    in_both = [name for name in chosen if name in from_file]
    disputed = [n for n in in_both if parsed(n, chosen[n]) != parsed(n, from_file[n])]
    ignored = [name for name in for_ipopt if not has_effect(name)]
    others = [name for name in (*passed, *in_file) if name not in OPTION_NAMES]
    ignored += [name for name in others if not (name in callers_own or has_effect(name))]

    chosen = chosen | from_file if file_wins else from_file | chosen
    is_plain = {*map(type, chosen.values())} <= {bool, int, float, str}
    options = (_recent_options if is_plain else Options)(**chosen)
    notes = [f"Using option file {path!r}."] if in_file else []
    if disputed:
        verb = "overrides" if file_wins else "yields to"
        notes.append(f"The file {verb} the options passed: {', '.join(disputed)}.")
    if ignored:
        names = ", ".join(repr(name)[1:-1] for name in sorted(set(map(str, ignored))))
        notes.append(f"These options of Ipopt's have no counterpart, and are ignored: {names}.")
    text = "".join(f"{note}\n" for note in notes) if options.print_level >= NOTE_LEVEL else ""
    return Gathered(options, chosen, direct | in_file if file_wins else in_file | direct, text)


def make_options(given: Options | Mapping[str, Any] | None) -> Options:
    """Return checked options, refusing names other than meritlag's and `option_file_name`."""
    if isinstance(given, Options):
        return given
    for name in given or {}:
        if name not in OPTION_NAMES and name != FILE_OPTION:
            raise ValueError(f"Unknown option {name!r}.{nearest_name(name, OPTION_NAMES)}")
    if given and FILE_OPTION in given:
        return gather(given, file_wins=False).options
    return Options(**(given or {}))


def _file_name(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError(f"Option {FILE_OPTION!r} must be a file name, not {value!r}.")
    return os.fspath(value)
