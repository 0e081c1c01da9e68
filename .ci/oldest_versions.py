"""Runs the front doors' tests on the oldest CasADi, Pyomo, NumPy and SciPy that setup.cfg allows.

They go into a scratch folder, which comes first on the path. Arguments replace the list of tests.
"""

import configparser
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOORS = ("casadi", "pyomo")
# Their old releases have no wheels for a new Python, whose users cannot have them either.
NUMERICS = ("numpy", "scipy")
# Left out are the tests that need Dask, pandas or Matplotlib, which ask for a newer NumPy.
TESTS = (
    *("tests/casadi/graph", "tests/casadi/opti", "tests/casadi/solver"),
    "tests/casadi/test_casadi_install.py",
    "tests/pyomo/interfaces/test_pyomo_interfaces.py",
    "tests/pyomo/interfaces/test_pyomo_suffixes.py",
    *("tests/pyomo/sensitivity", "tests/pyomo/translation/test_pyomo_models.py"),
    "tests/test_published_solutions.py",
    # These compare with CasADi, and 3.7 has another sign for fmin(0, -0) and copysign's slope.
    *("-k", "not (each_operation and (FMIN or FMAX or COPYSIGN))"),
)


def pins(names):
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg", encoding="utf-8")
    lines = setup["options"]["install_requires"].splitlines()
    oldest = dict(line.split(">=") for line in lines if ">=" in line)
    return [f"{name}=={oldest[name]}" for name in names]


def install(folder, names):
    options = ["--quiet", "--disable-pip-version-check", "--no-deps", "--no-compile"]
    command = [sys.executable, "-m", "pip", "install", *options, "--only-binary", ":all:"]
    subprocess.run([*command, "--target", folder, *pins(names)], check=True)
    print("Testing with", *pins(names), flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder:
        install(folder, DOORS + NUMERICS if sys.version_info < (3, 12) else DOORS)
        command = [sys.executable, "-m", "pytest", "-q", *(sys.argv[1:] or TESTS)]
        environment = os.environ | {"PYTHONPATH": folder}
        return subprocess.run(command, cwd=ROOT, env=environment).returncode


sys.exit(main())
