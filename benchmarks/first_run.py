"""The first `webcomm run` after `pip install .`, beside later ones."""

import os
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.harness import ROOT, Bench, Row, wait_for_archive
from benchmarks.whole_runs import verify_run

TARGET = 1.3


def run(bench: Bench) -> Iterator[Row]:
    environment = bench.new_path("environment")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    # The build gets the Numba that is borrowed, as it would if both were installed now.
    pins = {name: str(ROOT / "constraints.txt") for name in ("PIP_CONSTRAINT", "PIP_BUILD_CONSTRAINT")}
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | pins

    def seconds(*command: object) -> float:
        start = time.perf_counter()
        subprocess.run(list(map(str, command)), cwd=bench.folder, env=variables, check=True)
        return time.perf_counter() - start

    def whole_run() -> float:
        links, output = bench.data / "links" / "california.tsv.gz", bench.new_path("california")
        taken = seconds(environment / "bin" / "webcomm", "run", links, "-o", output, "--quiet")
        verify_run(output)
        return taken

    pip = [
        environment / "bin" / "python",
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--ignore-installed",
    ]
    yield Row("pip install . without its dependencies", f"{seconds(*pip, ROOT):.0f} s")
    first = whole_run()
    compiled = len(list(packages.rglob("*.nbi")))
    archiving = _seconds_until_archived(environment)
    later = median(whole_run() for _ in range(3))
    shutil.rmtree(environment)
    yield Row("later runs on california", f"{later:.1f} s")
    yield Row(
        "the first run", f"{first:.1f} s, {first / later:.2f}x", f"at most {TARGET}x", first <= TARGET * later
    )
    yield Row("  kernels that it had to compile", str(compiled))
    yield Row("  archiving Spark's classes after it, in the background", f"{archiving:.0f} s")


def _seconds_until_archived(environment: Path) -> float:
    start = time.perf_counter()
    wait_for_archive(environment)
    return time.perf_counter() - start
