"""`PyomoNLP` without PyNumero's compiled library.

WaterTAP's `ipopt-watertap` scales rows with it before each solve, and so do IDAES's scalers and
diagnostics. Pyomo still chooses the order of variables and rows; only the evaluations are ours.
"""

from __future__ import annotations

from contextvars import ContextVar
from functools import wraps
from typing import Any

from pyomo_meritsolver.interfaces.solver_base import import_scipy_alone

_being_built: ContextVar[Any] = ContextVar("_being_built", default=None)


class _Library:
    """Takes the place of the class `AmplInterface`."""

    @staticmethod
    def available() -> bool:
        return True

    def __new__(cls, *args: Any, **kwds: Any) -> Any:
        from pyomo_meritsolver.switch.evaluator import Evaluator  # It imports CasADi.

        if (nlp := _being_built.get()) is None:
            raise RuntimeError(
                "Reading an NL file needs PyNumero's library pynumero_ASL. meritlag stands in for "
                "it only in PyomoNLP."
            )
        places = nlp._vardata_to_idx, nlp._condata_to_idx
        return Evaluator(nlp._objective, *(sorted(each, key=each.get) for each in places))


def stand_in_for_asl() -> None:
    """Change the classes in place, since other modules may have imported them already."""
    import_scipy_alone()
    from pyomo.contrib.pynumero import asl

    if asl.AmplInterface.available():
        return
    from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

    build = PyomoNLP.__init__

    @wraps(build)
    def build_in_sight(nlp: Any, *args: Any, **kwds: Any) -> None:
        token = _being_built.set(nlp)
        try:
            build(nlp, *args, **kwds)
        finally:
            _being_built.reset(token)

    PyomoNLP.__init__ = build_in_sight
    asl.AmplInterface.available = staticmethod(_Library.available)
    asl.AmplInterface = _Library
