import subprocess
import sys

import casadi as ca
import pytest
from casadi_cases import QUIET, check_disc, close, disc

import casadi_bridge


@pytest.fixture(autouse=True)
def undo():
    yield
    casadi_bridge.uninstall()


class OlderSubclass(ca.Opti):
    def solve(self):
        return super().solve().stats()


def bowl(opti, solver_name):
    x = opti.variable()
    opti.minimize((x - 3) ** 2)
    opti.subject_to(x <= 1)
    opti.solver(solver_name, {"print_time": False}, {"print_level": 0})
    return x


def test_install_adds_the_name_and_leaves_ipopt():
    casadi_bridge.install()
    assert ca.has_nlpsol("meritlag")
    check_disc(ca.nlpsol("s", "meritlag", disc(), QUIET))
    assert ca.nlpsol("s", "ipopt", disc(), QUIET).is_a("Nlpsol")
    for name in ("meritlag", "ipopt"):
        opti = ca.Opti()
        x = bowl(opti, name)
        close(opti.solve().value(x), 1)
        assert opti.debug.casadi_solver.is_a("Nlpsol") == (name == "ipopt")


def test_alias_reaches_existing_subclasses():
    casadi_bridge.install(alias="ipopt")
    assert not ca.nlpsol("s", "ipopt", disc(), QUIET).is_a("Nlpsol")
    opti = OlderSubclass()
    bowl(opti, "ipopt")
    assert "diagnosis" in opti.solve()


def test_names_resolved_in_cpp_keep_ipopt(capfd):
    casadi_bridge.install(alias="ipopt")
    x = ca.SX.sym("x")
    opts = {"nlpsol": "ipopt", "nlpsol_options": {"ipopt.print_level": 5}}
    root = ca.rootfinder("root", "nlpsol", {"x": x, "g": x**3 - 8}, opts)
    close(root(x0=1)["x"], 2)
    log = capfd.readouterr().out
    assert "This is Ipopt" in log and "meritlag" not in log
    ca.nlpsol("s", "ipopt", {"x": x, "g": x**3 - 8}, opts["nlpsol_options"])(x0=1, lbg=0, ubg=0)
    assert "This is meritlag" in capfd.readouterr().out


def test_the_bridge_needs_no_native_solver(monkeypatch):
    monkeypatch.setattr(ca.casadi._casadi, "nlpsol", None)
    monkeypatch.setattr(ca.casadi._casadi, "Opti_solve", None)
    casadi_bridge.install(alias="ipopt")
    check_disc(ca.nlpsol("s", "ipopt", disc(), QUIET))
    opti = ca.Opti()
    x = bowl(opti, "ipopt")
    close(opti.solve().value(x), 1)


def test_uninstall_restores_everything():
    def state():
        return [dict(vars(owner)) for owner in (ca, ca.casadi, ca.Opti, ca.OptiAdvanced)]

    before = state()
    assert ca.nlpsol is not casadi_bridge.nlpsol
    casadi_bridge.install()
    casadi_bridge.install(alias="ipopt")
    solver = ca.nlpsol("s", "ipopt", disc(), QUIET)
    casadi_bridge.uninstall()
    for now, then in zip(state(), before, strict=True):
        assert now.keys() == then.keys()
        assert all(now[name] is then[name] for name in now)
    assert casadi_bridge.nlpsol("s", "ipopt", disc(), QUIET).is_a("Nlpsol")
    check_disc(solver)


def test_script_runs_without_an_edit(tmp_path):
    (tmp_path / "beside.py").write_text("TARGET = 3\n")
    (tmp_path / "script.py").write_text(
        "import sys\nfrom casadi import *\nfrom beside import TARGET\n"
        "x = SX.sym('x')\ns = nlpsol('s', 'ipopt', {'x': x, 'f': (x - TARGET)**2})\n"
        "print(__name__, sys.argv[1:], round(float(s()['x'])), 'diagnosis' in s.stats())\n"
        "sys.exit(7)\n"
    )
    command = [sys.executable, "-m", "casadi_bridge", str(tmp_path / "script.py"), "-h", "a b"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.endswith("__main__ ['-h', 'a b'] 3 True\n")
    assert done.returncode == 7
