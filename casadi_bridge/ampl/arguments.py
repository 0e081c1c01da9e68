"""The command line and the environment, as Gay's Hooking Your Solver to AMPL lays them out."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

USAGE = "usage: meritlag model[.nl] [-AMPL] [name=value ...]"
HELP = f"""{USAGE}

Solves the model in an AMPL .nl file, and writes the answer to model.sol.
Options have meritlag's names or Ipopt's. They also come from the environment
variables ipopt_options and meritlag_options, and from the file ipopt.opt.

  -AMPL      run for AMPL, Pyomo or JuMP: always write the .sol file
  -s         always write the .sol file
  -oFILE     write it to FILE
  -=         list meritlag's options with their defaults
  -v         show the version
  --version  the same, in the form that Pyomo expects of Ipopt
  -h         show this text"""

ENVIRONMENT = ("ipopt_options", "meritlag_options")
# -e turns off an echo of the options, which there never is.
_SWITCHES = ("-AMPL", "-s", "-e", "--")
_VALUE = r"""("[^"]*"|'[^']*'|[^\s"'=]\S*|(?<==)$)"""
_PAIR = re.compile(rf"\s*([^\s=]+)(?:\s*=\s*|\s+){_VALUE}(?=\s|$)")
_ASSIGNMENTS = re.compile(rf"(\s*[\w.]+={_VALUE}(?=\s|$))+\s*")


@dataclass(frozen=True)
class Arguments:
    stub: str
    """The NL file's name without its extension."""
    nl_file: str
    sol_file: str
    switches: set[str]
    options: dict[str, str]


def parse_arguments(argv: Sequence[str], environment: Mapping[str, str]) -> Arguments:
    """The command line overrides meritlag_options, and that ipopt_options."""
    flags = [word for word in argv if re.match(r"-\D", word)]
    outputs = [flag[2:] for flag in flags if flag.startswith("-o")]
    for flag in flags:
        if flag not in _SWITCHES and not flag.startswith("-o"):
            raise ValueError(f"Unknown flag {flag!r}; {USAGE}")
    words = [word for word in argv if word not in flags]
    if not words:
        raise ValueError(f"No model was given; {USAGE}")
    options: dict[str, str] = {}
    for variable in ENVIRONMENT:
        options.update(_pairs(environment.get(variable, ""), variable))
    options.update(_from_words(words[1:]))

    name = words[0]
    if name.lower().endswith(".nl") and not os.path.exists(f"{name}.nl"):
        stub, nl_file = name[: -len(".nl")], name
    else:
        is_whole = os.path.isfile(name) and not os.path.exists(f"{name}.nl")
        stub, nl_file = name, name if is_whole else f"{name}.nl"
    return Arguments(stub, nl_file, outputs[-1] if outputs else f"{stub}.sol", set(flags), options)


def _pairs(text: str, source: str) -> Iterator[tuple[str, str]]:
    place = 0
    while pair := _PAIR.match(text, place):
        yield pair[1].lower(), _unquoted(pair[2])
        place = pair.end()
    if rest := text[place:].strip():
        raise ValueError(f"Expected name=value in {source}, but found {rest!r}.")


def _from_words(words: list[str]) -> Iterator[tuple[str, str]]:
    remaining = iter(word for word in words if word != "=")
    for word in remaining:
        name, equals, value = word.partition("=")
        if _ASSIGNMENTS.fullmatch(word) or (not equals and len(word.split()) > 1):
            yield from _pairs(word, "the command line")
        elif equals:  # Pyomo passes a value with spaces as one word, and without quotes
            yield name.strip().lower(), _unquoted(value.strip())
        elif (following := next(remaining, None)) is not None:
            yield name.lower(), _unquoted(following)
        else:
            raise ValueError(f"Option {name!r} has no value.")


def _unquoted(value: str) -> str:
    return value[1:-1] if re.fullmatch(r"""(["']).*\1""", value) else value
