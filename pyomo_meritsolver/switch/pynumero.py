"""`PyomoNLP` without PyNumero's compiled library.

WaterTAP's `ipopt-watertap` scales rows with it before each solve, and so do IDAES's scalers and
diagnostics. Pyomo still chooses the order of variables and rows; only the evaluations are ours.
"""

from __future__ import annotations

import sys
from typing import Any

from pyomo_meritsolver.interfaces.solver_base import import_scipy_alone


class _Library:
    """Takes the place of the class `AmplInterface`."""

    @staticmethod
    def available() -> bool:
        return True

    def __new__(cls, *args: Any, **kwds: Any) -> Any:
        # The caller passes only a file's name. Wrapping it instead would import all of SciPy.
        nlp = sys._getframe(1).f_locals.get("self")
        if nlp is None or not hasattr(nlp, "_vardata_to_idx"):
            raise RuntimeError(
                "Reading an NL file needs PyNumero's library pynumero_ASL. meritlag stands in for "
                "it only in PyomoNLP."
            )
        import_scipy_alone()
        from pyomo_meritsolver.switch.evaluator import Evaluator

        places = nlp._vardata_to_idx, nlp._condata_to_idx
        return Evaluator(nlp._objective, *(sorted(each, key=each.get) for each in places))


def stand_in_for_asl() -> None:
    from pyomo.contrib.pynumero import asl

    if not asl.AmplInterface.available():
        # On the class itself too, since other modules may have imported it already.
        asl.AmplInterface.available = staticmethod(_Library.available)
        asl.AmplInterface = _Library
