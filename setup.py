"""Ships the start-up hook, which setup.cfg cannot describe. All metadata is in setup.cfg."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithHook(build_py):
    def run(self):
        super().run()
        # An editable wheel leaves out the build folder, and is packed from install_lib.
        install_lib = self.get_finalized_command("install").install_lib
        root = Path(install_lib if self.editable_mode else self.build_lib)
        # Sorts after __editable__*.pth, which must first make the module importable.
        (root / "meritlag.pth").write_text("import _meritlag_hook\n")


setup(cmdclass={"build_py": BuildWithHook})
