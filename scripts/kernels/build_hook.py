"""Hatch's build hook, which adds the precompiled kernels. The package works without them, so it never fails."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

MACHINE_CODE = "webcomm_spark/core/machine_code"


class PrecompileHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":  # the sources are edited after such an install
            return
        # Compile in a copy, since the source may be read-only. Machine code that is up to date is not compiled again.
        self._copy = tempfile.TemporaryDirectory()
        for name in ("scripts", "webcomm_spark"):
            shutil.copytree(
                Path(self.root, name),
                Path(self._copy.name, name),
                ignore=shutil.ignore_patterns("__pycache__"),
            )
        command = [sys.executable, "-m", "scripts.kernels.precompile"]
        if subprocess.run(command, cwd=self._copy.name, check=False).returncode:
            self.app.display_warning("Some kernels were not precompiled, so their first use will be slower.")
        for file in Path(self._copy.name, MACHINE_CODE).glob("*.bin"):
            build_data["force_include"][str(file)] = f"{MACHINE_CODE}/{file.name}"
