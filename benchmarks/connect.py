"""`webcomm run` through Spark Connect, beside the same run on classic Spark."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

import pyspark

from benchmarks.cluster import free_port
from benchmarks.harness import Bench, Row, webcomm
from benchmarks.whole_runs import verify_run
from webcomm_spark.spark import machine


@contextmanager
def connect_server(folder: Path) -> Iterator[str]:
    """The URL of a server in local mode, with Spark's default settings but for its memory."""
    folder.mkdir()
    port, log = free_port(), folder / "server.log"
    command = [
        Path(pyspark.__file__).parent / "bin" / "spark-submit",
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer"),
        *("--master", f"local[{machine.task_slots()}]"),
        *("--driver-memory", f"{machine.heap_size(None) >> 20}m"),
        *("--conf", "spark.connect.grpc.binding.address=127.0.0.1"),
        *("--conf", f"spark.connect.grpc.binding.port={port}"),
        "spark-internal",
    ]
    environment = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output) as server,
    ):
        try:
            while "Spark Connect server started" not in log.read_text():
                if server.poll() is not None:
                    raise RuntimeError(f"the Connect server did not start: {log.read_text()[-2000:]}")
                time.sleep(0.2)
            yield f"sc://127.0.0.1:{port}"
        finally:
            server.terminate()


def run(bench: Bench) -> Iterator[Row]:
    def seconds(*options: object) -> float:
        output = bench.new_path("run")
        process = webcomm("run", links, "-o", output, *options)
        verify_run(output, bench.pages)
        return process.seconds

    links = bench.links
    with connect_server(bench.new_path("server")) as url:
        classic, remote = zip(*((seconds(), seconds("--remote", url)) for _ in range(3)), strict=True)
    for what, measured in (("median of three", median(remote)), ("the server's first job", remote[0])):
        ratio = measured / median(classic)
        yield Row(
            f"run through Spark Connect, {what}",
            f"{measured:.0f} s; classic Spark: {median(classic):.0f} s; {ratio:.2f}x",
            "at most 1.3x",
            ratio <= 1.3,
        )
