"""Compiles the kernels and ships the start-up hook. All metadata is in setup.cfg."""

import hashlib
import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

KERNELS = Path("meritlag", "kernels")
CHECKED = os.environ.get("MERITLAG_CHECKED") == "1"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "infer_types": True,
    "auto_pickle": False,
}
# Without fused multiply-adds every processor rounds alike, and as NumPy does.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"]
# Cython checks no index into a pointer, so the checked build has the compiler do it.
SANITIZERS = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"] * CHECKED


class BuildKernels(build_ext):
    def run(self):
        if not self.inplace:
            return super().run()
        for library in [*KERNELS.glob("*.so"), *KERNELS.glob("*.pyd")]:
            if not (KERNELS / f"{library.name.split('.')[0]}.py").exists():
                library.unlink()
        # One by one, so that an error in one kernel does not cost the others their build.
        kernels, compiler, self.force = self.extensions, self.compiler, True
        for kernel in kernels:
            library = Path(self.get_ext_fullpath(kernel.name))
            stamp, digest = library.with_suffix(".digest"), self._digest(kernel)
            if not (library.exists() and stamp.exists() and stamp.read_text() == digest):
                print(f"Compiling {kernel.name}", file=sys.stderr)
                self.extensions, self.compiler = [kernel], compiler
                super().run()
                stamp.write_text(digest)
        self.extensions = kernels

    def _digest(self, kernel):
        source = Path(kernel.sources[0]).read_text("utf-8")
        declared = [path for path in sorted(KERNELS.glob("*.pxd")) if path.stem in source]
        texts = [source, *(path.read_text("utf-8") for path in declared), DIRECTIVES, FLAGS]
        return hashlib.sha256(repr(texts).encode()).hexdigest()

    def build_extension(self, kernel):
        import numpy as np
        from Cython.Build import cythonize

        (translated,) = cythonize(
            Extension(kernel.name, kernel.sources),
            build_dir=self.build_temp,
            compiler_directives=DIRECTIVES,
            force=True,
            quiet=True,
        )
        translated.include_dirs.append(np.get_include())
        translated.define_macros.append(("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION"))
        translated.extra_compile_args = (
            [] if self.compiler.compiler_type == "msvc" else FLAGS + SANITIZERS
        )
        translated.extra_link_args = SANITIZERS
        translated._needs_stub = False
        super().build_extension(translated)


class BuildWithHook(build_py):
    def run(self):
        super().run()
        # An editable wheel leaves out the build folder, and is packed from install_lib.
        install_lib = self.get_finalized_command("install").install_lib
        root = Path(install_lib if self.editable_mode else self.build_lib)
        # Sorts after __editable__*.pth, which must first make the module importable.
        (root / "meritlag.pth").write_text("import _meritlag_hook\n")


setup(
    cmdclass={"build_ext": BuildKernels, "build_py": BuildWithHook},
    ext_modules=[
        Extension(f"meritlag.kernels.{path.stem}", [path.as_posix()])
        for path in sorted(KERNELS.glob("[!_]*.py"))
    ],
)
