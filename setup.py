"""Compiles the kernels and ships the start-up hook. All metadata is in setup.cfg."""

import hashlib
import os
import sys
from pathlib import Path
from threading import Lock

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

sys.path.insert(0, str(Path(__file__).parent / "build_backend"))
from compiler import compile_with_zig, has_compiler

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
    "binding": False,  # the interpreter calls plain built-in functions sooner
}
# Without fused multiply-adds every processor rounds alike, and as NumPy does.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno"]
# Cython checks no index into a pointer, so the checked build has the compiler do it.
SANITIZERS = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"] * CHECKED


class BuildKernels(build_ext):
    _translating = Lock()  # Cython serves one thread at a time

    def run(self):
        if not any(Path(folder, "Python.h").exists() for folder in self.include_dirs):
            sys.exit(
                "Building meritlag needs Python's header Python.h. Install your system's package "
                "for it, such as python3-dev, or install meritlag from a wheel."
            )
        if not self.inplace:
            self.parallel = self.parallel or os.cpu_count()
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
        flags = FLAGS + SANITIZERS
        texts = [source, *(path.read_text("utf-8") for path in declared), DIRECTIVES, flags]
        return hashlib.sha256(repr(texts).encode()).hexdigest()

    def build_extension(self, kernel):
        with self._translating:
            import numpy as np
            from Cython.Build import cythonize

            (translated,) = cythonize(
                Extension(kernel.name, kernel.sources),
                build_dir=self.build_temp,
                compiler_directives=DIRECTIVES,
                force=True,
                quiet=True,
            )
        flags = [f"-I{np.get_include()}", "-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION"]
        if not has_compiler():
            flags += FLAGS + [f"-I{folder}" for folder in self.include_dirs]
            library, cache = self.get_ext_fullpath(kernel.name), Path(self.build_temp).resolve()
            return compile_with_zig(translated.sources, library, flags, cache)
        if self.compiler.compiler_type != "msvc":
            flags += FLAGS + SANITIZERS
        translated.extra_compile_args, translated.extra_link_args = flags, SANITIZERS
        translated._needs_stub = False
        return super().build_extension(translated)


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
