"""Finds out whether the machine can compile C, and stands in with Zig where it cannot.

Run as a script, it prints what the build must install on this machine.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

import setuptools  # noqa: F401  (it supplies distutils)


@cache
def has_compiler():
    """Try it: macOS has a `cc` that only offers to install one, and gcc may lack libc's headers."""
    from distutils.ccompiler import new_compiler
    from distutils.sysconfig import customize_compiler

    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <stdlib.h>\nint probe(void) { return abs(0); }\n")
        try:
            compiler = new_compiler()
            customize_compiler(compiler)
            compiler.compile([str(source)], output_dir=folder)
        except Exception:  # each platform and each setuptools has its own class of error
            return False
    return True


def requirements():
    """Zig is a large download, so only a machine that needs it asks for it."""
    return [] if has_compiler() else ["ziglang>=0.13"]


def compile_with_zig(sources, library, flags, cache_folder):
    # Unlike other compilers, Zig would tune for this very processor.
    command = [sys.executable, "-m", "ziglang", "cc", "-shared", "-mcpu=baseline", "-s", "-w"]
    command += ["-DNDEBUG", "-fwrapv", *flags, *sources, "-o", str(library)]
    if sys.platform == "win32":
        version = sysconfig.get_config_var("py_version_nodot")
        command += ["-DMS_WIN64", f"-L{Path(sys.base_prefix, 'libs')}", f"-lpython{version}"]
    elif sys.platform == "darwin":
        command += ["-undefined", "dynamic_lookup"]
    else:
        command.append("-fPIC")
    Path(library).parent.mkdir(parents=True, exist_ok=True)
    caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(cache_folder))
    subprocess.run(command, check=True, env=caches | dict(os.environ))


if __name__ == "__main__":
    print(*requirements())
