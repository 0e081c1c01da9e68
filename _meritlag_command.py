"""The entry of the `meritlag` command.

Pyomo gives an executable two seconds to tell its version. A first import of NumPy and CasADi can
take longer, so this module stands outside the packages.
"""

import gc
import sys

# Pyomo's new interface takes an executable for Ipopt only if --version starts like Ipopt's.
_VERSIONS = {
    "-v": "meritlag {}, with the command line of Ipopt 3.14",
    "--version": "Ipopt 3.14.0 command line, served by meritlag {}",
}


def main() -> int:
    for flag, answer in _VERSIONS.items():
        if flag in sys.argv[1:]:
            from importlib.metadata import version

            print(answer.format(version("meritlag")))
            return 0
    from casadi_bridge.ampl.command import main as run

    # Reading a large file makes millions of objects and no cycles: collect less often.
    gc.set_threshold(1_000_000)
    return run(sys.argv[1:])
