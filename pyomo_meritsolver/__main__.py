"""Run a Pyomo script, unedited, with meritlag wherever it asks for Ipopt."""

from __future__ import annotations

import argparse
import os
import runpy
import sys

from _meritlag_hook import SWITCH
from pyomo_meritsolver import register_as_ipopt


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m pyomo_meritsolver", description=__doc__)
    parser.add_argument("-m", dest="module", action="store_true", help="run a module instead")
    parser.add_argument("script", help="the Python file to run, and then its own arguments")
    own = 2 + (sys.argv[1:2] == ["-m"])
    chosen = parser.parse_args(sys.argv[1:own])
    if not (chosen.module or os.path.isfile(chosen.script)):
        parser.error(f"no such file: {chosen.script!r}")
    register_as_ipopt()
    os.environ[SWITCH] = "1"  # for the worker processes that the script may start
    sys.argv = sys.argv[own - 1 :]
    if chosen.module:
        runpy.run_module(chosen.script, run_name="__main__", alter_sys=True)
    else:
        sys.path[0] = os.path.dirname(os.path.realpath(chosen.script))
        runpy.run_path(chosen.script, run_name="__main__")


if __name__ == "__main__":
    main()
