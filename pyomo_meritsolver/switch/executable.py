"""The `meritlag` command for whatever in Pyomo runs Ipopt's executable and not a solver's name.

That is APPSI, Pyomo's own Ipopt classes, and solver objects from before the switch.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pyomo.common import Executable
from pyomo.contrib.appsi.solvers.ipopt import Ipopt as Appsi

from pyomo_meritsolver.interfaces.solver_base import NAME, command

_parse_sol = Appsi._parse_sol


def _parse_realigned_sol(solver: Any) -> Any:
    """APPSI counts the lines of a SOL file, and expects a blank one and a message of just one."""
    path = Path(solver.sol_filename())
    message, _, rest = path.read_text(encoding="utf-8").partition("\n\n")
    if message.startswith(NAME):
        path.write_text(f"\n{message.splitlines()[0]}\n\n{rest}", encoding="utf-8")
    return _parse_sol(solver)


def take_executables_place() -> None:
    if path := command():
        Executable("ipopt").set_path(path)
        Appsi._parse_sol = _parse_realigned_sol
