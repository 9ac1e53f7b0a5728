"""Running things in fresh processes, and the graphs that they run on."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.reference import Matrix, Vector, link_matrix, pagerank

ROOT = Path(__file__).resolve().parents[1]
TOLERANCE = 1e-8


class Row(NamedTuple):
    """One line of the printed table."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


@dataclass
class Process:
    seconds: float
    output: str
    peak_bytes: int
    """The peak memory of all its processes together, counting shared pages once."""
    driver_bytes: int
    """The peak memory of the Python driver alone."""
    disk_bytes: int
    """The peak growth of disk usage in the temporary folder's file system."""

    @property
    def answer(self) -> Any:
        """The JSON that a peer prints last."""
        return json.loads(self.output.splitlines()[-1])


def python(module: str, *arguments: object, watch_memory: bool = False, tree: Path = ROOT) -> Process:
    """Run a module of this source tree."""
    print(f"  {module} {' '.join(map(str, arguments))}", file=sys.stderr, flush=True)
    start = time.perf_counter()
    process = psutil.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        stdout=subprocess.PIPE,
        text=True,
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree), "PYSPARK_PYTHON": sys.executable},
    )
    peak = driver = disk = 0
    used = shutil.disk_usage(tempfile.gettempdir()).used
    while True:
        try:
            output, _ = process.communicate(timeout=2 if watch_memory else None)
            break
        except subprocess.TimeoutExpired:
            disk = max(disk, shutil.disk_usage(tempfile.gettempdir()).used - used)
            with suppress(psutil.Error):
                sizes = [
                    member.memory_full_info().pss for member in [process, *process.children(recursive=True)]
                ]
                peak, driver = max(peak, sum(sizes)), max(driver, process.memory_info().rss)
    if process.returncode:
        raise RuntimeError(f"{module} ended with exit code {process.returncode}")
    seconds = time.perf_counter() - start
    memory = f", {peak / 1e9:.1f} GB, driver {driver / 1e6:.0f} MB" if watch_memory else ""
    print(f"    {seconds:.1f} s{memory}", file=sys.stderr, flush=True)
    return Process(seconds, output, peak, driver, disk)


def webcomm(*arguments: object, watch_memory: bool = False, tree: Path = ROOT) -> Process:
    return python("webcomm_spark", *arguments, "--quiet", watch_memory=watch_memory, tree=tree)


def wait_for_archive(environment: Path) -> None:
    """Return once no class archive is being written in this Python environment."""
    with suppress(FileNotFoundError), (environment / "var" / "cache" / "webcomm" / "lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_SH)


def manifest(folder: Path) -> Any:
    return json.loads((folder / "_manifest.json").read_text())


def verify(what: str, error: float, limit: float = TOLERANCE) -> None:
    if not error <= limit:
        raise AssertionError(f"{what} is wrong: its error is {error:.2e}, above {limit:g}")


class Bench:
    """What the sections share. Each part is made when a section first needs it."""

    def __init__(self, folder: Path, pages: int, data: Path, kept: Path | None = None) -> None:
        self.folder, self.pages, self.data, self.kept = folder, pages, data, kept or folder
        self._outputs = 0

    def new_path(self, name: str) -> Path:
        self._outputs += 1
        return self.folder / f"{self._outputs}-{name}"

    def solved(self, command: str, graph: Path, *options: object) -> Path:
        output = self.new_path(command)
        webcomm(command, graph, "-o", output, *options)
        return output

    def warm_kernels(self, tree: Path = ROOT) -> None:
        """Fill the caches of kernels and of Spark's classes, as any earlier run would have."""
        links, output = self.new_path("warm-links"), self.new_path("warm")
        webcomm("generate", "--pages", 2000, "-o", links, tree=tree)
        webcomm("run", links, "-o", output, "--shards", 2, "--tolerance", 0.1, tree=tree)
        if tree == ROOT:
            webcomm("communities", output / "graph", "-o", self.new_path("warm"), "--method", "leiden")
        wait_for_archive(Path(sys.prefix))

    @cached_property
    def links(self) -> Path:
        path = self.new_path("links")
        webcomm("generate", "--pages", self.pages, "-o", path)
        return path

    @cached_property
    def ingested(self) -> tuple[Path, Process]:
        links, path = self.links, self.new_path("graph")
        return path, webcomm("ingest", links, "-o", path)

    @property
    def graph(self) -> Path:
        return self.whole_run[0] / "graph" if "whole_run" in vars(self) else self.ingested[0]

    @cached_property
    def matrix(self) -> Matrix:
        return link_matrix(self.graph)

    @cached_property
    def pagerank(self) -> Vector:
        return pagerank(self.matrix)

    @cached_property
    def whole_run(self) -> tuple[Path, Process]:
        links, path = self.links, self.new_path("run")
        return path, webcomm("run", links, "-o", path, watch_memory=True)
