import pyomo.environ as pyo
import pytest
from pyomo.common import Executable
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_meritsolver


@pytest.fixture
def restored(monkeypatch):
    """Put back whatever `register_as_ipopt` changes."""
    from pyomo.contrib.pynumero import asl

    for factory, name in [
        (pyo.SolverFactory, "ipopt"),
        (pyo.SolverFactory, "ipopt_v2"),
        (SolverFactory, "ipopt"),
    ]:
        for registry in (factory._cls, factory._doc):
            monkeypatch.setitem(registry, name, registry[name])
    for owner, name in [
        (asl, "AmplInterface"),
        (asl.AmplInterface, "available"),
        (appsi.solvers.Ipopt, "_parse_sol"),
        (Executable("ipopt"), "_path_override"),
    ]:
        monkeypatch.setattr(owner, name, vars(owner)[name])
    yield
    Executable("ipopt")._status = None


@pytest.fixture
def as_ipopt(restored):
    pyomo_meritsolver.register_as_ipopt()
