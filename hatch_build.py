"""Build the wheel with every package under `freshgate`, so that it clashes with no user's `shared.py` or `gateway.py`.

The checkout keeps its top-level packages, which mypy and an editable install read as they are.
"""

import re
import shutil
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

RELOCATED = ("shared", "gateway", "sensor_node", "requester", "testbed")
LAUNCHED = ("gateway", "sensor_node")  # `python -m NAME` starts these
# The source imports its own packages with `from` alone. tests/broker/test_install.py imports every built module.
OWN_IMPORT = re.compile(rf"^(\s*from )(?=(?:{'|'.join(RELOCATED)})[. ])", re.MULTILINE)
LAUNCHER = '''"""Keeps `python -m {name}` working."""

import runpy

if __name__ == "__main__":
    runpy.run_module("freshgate.{name}", run_name="__main__")
'''


class Relocate(BuildHookInterface):
    staging = None

    def initialize(self, version, build_data):
        if version == "editable":
            return
        self.staging = Path(tempfile.mkdtemp(prefix="freshgate-wheel-"))
        source, package = Path(self.root), self.staging / "freshgate"
        caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(source / "freshgate", package, ignore=caches)
        for name in RELOCATED:
            shutil.copytree(source / name, package / name, ignore=caches)
        shutil.copy(source / "mosquitto.conf", package)
        for module in package.rglob("*.py"):
            module.write_text(OWN_IMPORT.sub(r"\1freshgate.", module.read_text("utf-8")), "utf-8")
        for name in LAUNCHED:
            (self.staging / f"{name}.py").write_text(LAUNCHER.format(name=name), "utf-8")
        build_data["force_include"] = {str(entry): entry.name for entry in self.staging.iterdir()}

    def finalize(self, version, build_data, artifact_path):
        if self.staging:
            shutil.rmtree(self.staging)
