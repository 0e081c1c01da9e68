"""Run a CasADi script, unedited, with meritlag wherever it names Ipopt."""

from __future__ import annotations

import argparse
import os
import runpy
import sys

from casadi_bridge import install


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m casadi_bridge", description=__doc__)
    parser.add_argument("script", help="the Python file to run")
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="passed on to the script")
    script = parser.parse_args(sys.argv[1:2]).script
    if not os.path.isfile(script):
        parser.error(f"no such file: {script!r}")
    install(alias="ipopt")
    # As `python script.py` would set them.
    sys.argv = sys.argv[1:]
    sys.path[0] = os.path.dirname(os.path.realpath(script))
    runpy.run_path(script, run_name="__main__")


if __name__ == "__main__":
    main()
