"""Pack a wheel and all that it needs but PySpark, for spark-submit's --archives: WHEEL ARCHIVE.

The archive has no interpreter and no path of the machine that built it. Its bin/python starts the
executor's own Python of the same minor version, wherever that is.
"""

import compileall
import re
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path
from py_compile import PycInvalidationMode

ROOT = Path(__file__).parents[1]
# A cluster has Spark and Java, so its jobs need neither the installer of Java nor the client of Spark Connect.
LEFT_OUT = ("pyspark", "py-rattler", "googleapis-common-protos", "grpcio", "protobuf")
LAUNCHER = """#!/bin/sh
PYTHONPATH="$(cd "$(dirname "$0")/.." && pwd)/site-packages${{PYTHONPATH:+:$PYTHONPATH}}"
export PYTHONPATH
exec python{major}.{minor} -s "$@"
"""
# Python runs no .pth file on PYTHONPATH. One of them gives Spark 3.5 its distutils on Python 3.12 and later.
RUN_PTH_FILES = "import os, site\nsite.addsitedir(os.path.dirname(__file__))\n"


def main(wheel: str, archive: str) -> None:
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    with tempfile.TemporaryDirectory() as folder:
        install = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-compile",
            "--no-warn-conflicts",
            "--target",
            f"{folder}/site-packages",
        ]
        others = [requirement for requirement in needed if not requirement.startswith(LEFT_OUT)]
        subprocess.run([*install, "-c", str(ROOT / "constraints.txt"), *others], check=True)
        subprocess.run([*install, "--no-deps", "--upgrade", wheel], check=True)
        Path(folder, "site-packages", "sitecustomize.py").write_text(RUN_PTH_FILES)
        _compile_bytecode(folder)
        launcher = Path(folder, "bin", "python")
        launcher.parent.mkdir()
        launcher.write_text(LAUNCHER.format(major=sys.version_info.major, minor=sys.version_info.minor))
        launcher.chmod(0o755)
        with tarfile.open(archive, "w:gz", compresslevel=1) as packed:
            for part in ("bin", "site-packages"):
                packed.add(Path(folder, part), part, filter=_without_test_suites)


def _compile_bytecode(folder: str) -> None:
    """Write unchecked bytecode, which stays valid whatever unpacking does to the times of the files."""
    mode, tests = PycInvalidationMode.UNCHECKED_HASH, re.compile("/site-packages/.*/tests/")
    compileall.compile_dir(folder, rx=tests, quiet=2, workers=0, invalidation_mode=mode, stripdir=folder)


def _without_test_suites(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
    return None if member.isdir() and member.name.endswith("/tests") else member


if __name__ == "__main__":
    main(*sys.argv[1:])
