"""Spark's settings for local mode, from the machine and the data."""

import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from webcomm_spark.spark import machine
from webcomm_spark.spark.launch.daemon import SOCKET_VARIABLE, fork_server
from webcomm_spark.spark.sql_settings import INTERPRETED

# Without the optimising compiler the JVM's code cache defaults to 48 MB, which a long session fills.
QUICK_COMPILER_ONLY = ["-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=240m"]

_WORKER_ENV = "spark.executorEnv."
_TINY_BYTES, _FEW_ROW_BYTES = 2 << 20, 32 << 20
_LONGEST_SOCKET_FOLDER = 55  # a socket's whole path has about 100 characters at most


def local_settings(
    scratch: Path, data_bytes: int | None, row_bytes: int | None, wanted: Mapping[str, str]
) -> dict[str, str]:
    """`row_bytes` is the part of the data that the JVM handles row by row, rather than packed."""
    os.environ["PYSPARK_PYTHON"] = sys.executable
    os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    slots = machine.task_slots()
    waves = 16 if data_bytes is None else 1 + (data_bytes >> 26) // slots
    user_options = wanted.get("spark.driver.extraJavaOptions", "") + os.environ.get("JAVA_TOOL_OPTIONS", "")
    values = {
        "spark.master": f"local[{slots}]",
        "spark.driver.memory": f"{machine.heap_size(data_bytes) >> 20}m",
        "spark.driver.defaultJavaOptions": " ".join(_java_options(scratch, slots, row_bytes, user_options)),
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": False,
        "spark.local.dir": scratch,
        "spark.sql.warehouse.dir": scratch / "warehouse",
        "spark.sql.shuffle.partitions": slots * waves,
        "spark.shuffle.compress": data_bytes is None or data_bytes > 1 << 29,
        "spark.shuffle.checksum.enabled": False,
        "spark.python.daemon.module": "webcomm_spark.spark.launch.daemon",
        "spark.python.unix.domain.socket.enabled": len(os.fsencode(scratch)) <= _LONGEST_SOCKET_FOLDER,
    }
    # On so little data a query would take longer to compile than to run.
    if data_bytes is not None and data_bytes < _TINY_BYTES:
        values |= INTERPRETED
    return {
        key: str(value).lower() if isinstance(value, bool) else str(value) for key, value in values.items()
    }


@contextmanager
def warm_workers(scratch: Path, values: Mapping[str, str]) -> Iterator[dict[str, str]]:
    """Run the fork server, if its socket fits in the folder, and yield the setting that leads Spark to it."""
    if len(os.fsencode(scratch)) > _LONGEST_SOCKET_FOLDER:
        yield {}
        return
    variables = {
        key.removeprefix(_WORKER_ENV): value for key, value in values.items() if key.startswith(_WORKER_ENV)
    }
    with fork_server(scratch / "workers", variables):
        yield {_WORKER_ENV + SOCKET_VARIABLE: str(scratch / "workers")}


def _java_options(scratch: Path, slots: int, row_bytes: int | None, user_options: str) -> list[str]:
    options = ["-XX:+IgnoreUnrecognizedVMOptions", f'"-Djava.io.tmpdir={scratch}"', "-XX:-UsePerfData"]
    options += ["-XX:+UseTransparentHugePages", "-XX:MetaspaceSize=256m"]
    if not re.search(r"\+Use\w+GC", user_options):  # the JVM refuses a second choice of collector
        # What survives one collection is a cached table, so copy it once, into a heap that need not grow first.
        options += ["-XX:+UseParallelGC", f"-Xmn{min(128 * slots, 512)}m", "-XX:MaxTenuringThreshold=0"]
        options.append("-XX:InitialRAMPercentage=16")
    # The optimising compiler takes a core from the job, which only loops over many rows pay back.
    if row_bytes is not None and row_bytes < _FEW_ROW_BYTES:
        options += QUICK_COMPILER_ONLY
    return options
