"""The Spark session of a command: started here, taken as spark-submit made it, or opened on a Connect server."""

import os
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError, Py4JJavaError
from pyspark import SparkConf
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from webcomm_spark.core.errors import InputError
from webcomm_spark.core.progress import log
from webcomm_spark.file_systems.this_process import HADOOP_PREFIX
from webcomm_spark.spark import internals
from webcomm_spark.spark.launch.class_archive import ClassArchive
from webcomm_spark.spark.launch.java import require_java
from webcomm_spark.spark.launch.jvm import launch
from webcomm_spark.spark.launch.local_mode import QUICK_COMPILER_ONLY, local_settings, warm_workers

_EXIT_SECONDS = 90
_JAVA_OPTIONS = "spark.driver.defaultJavaOptions"
# An executor mostly copies arrays, yet the optimising compiler would take a third of its time on Spark's own code.
# With thresholds of 40 times the usual ones, it still compiles a loop over millions of rows within moments.
_EXECUTOR_JAVA_OPTIONS = (
    "-XX:+IgnoreUnrecognizedVMOptions -XX:+UseTransparentHugePages -XX:MetaspaceSize=256m "
    "-XX:Tier4InvocationThreshold=200000 -XX:Tier4MinInvocationThreshold=24000 "
    "-XX:Tier4CompileThreshold=600000 -XX:Tier4BackEdgeThreshold=1600000"
)
_COMMON = {
    "spark.executor.defaultJavaOptions": _EXECUTOR_JAVA_OPTIONS,
    "spark.ui.showConsoleProgress": "false",
    "spark.python.sql.dataFrameDebugging.enabled": "false",  # it records the call site of every expression
    # Shuffle files go when the driver's collector finds them unused, which a quiet driver seldom does.
    "spark.cleaner.periodicGC.interval": "1min",
    # Otherwise the tasks that read a shuffle wait for the machine that wrote it, while others are idle.
    "spark.shuffle.reduceLocality.enabled": "false",
    "spark.buffer.size": str(1 << 20),
    # One thread each, since there is a worker for each core.
    "spark.executorEnv.OMP_NUM_THREADS": "1",
    "spark.executorEnv.OPENBLAS_NUM_THREADS": "1",
    # Workers keep freed memory for their next arrays rather than fault it in again.
    "spark.executorEnv.ARROW_DEFAULT_MEMORY_POOL": "system",
    "spark.executorEnv.MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "spark.executorEnv.MALLOC_TRIM_THRESHOLD_": str(256 << 20),
    # Numba's arrays then get huge pages, as NumPy's do, which speeds up random access.
    "spark.executorEnv.GLIBC_TUNABLES": os.environ.get("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1"),
}


@contextmanager
def session(
    name: str,
    master: str | None = None,
    conf: Mapping[str, str] | None = None,
    data_bytes: int | None = None,
    verbose: bool = False,
    row_bytes: int | None = None,
    archive_classes: bool = False,
    remote: str | None = None,
) -> Iterator[SparkSession]:
    """A session that is stopped, with its scratch files removed, however the block ends."""
    wanted = dict(conf or {}) | ({"spark.master": master} if master else {})
    if remote:
        from webcomm_spark.spark.launch.connect_session import connected  # slow to import

        with connected(remote, wanted) as spark:
            yield spark
        return
    # Either variable makes PySpark ignore the master. Commands run from a Connect notebook inherit the second.
    os.environ.pop("SPARK_REMOTE", None)
    os.environ.pop("SPARK_CONNECT_MODE_ENABLED", None)
    if "PYSPARK_GATEWAY_PORT" in os.environ:
        with _submitted(name, wanted, verbose) as spark:
            yield spark
        return
    is_local = wanted.get("spark.master", "local").partition("[")[0] == "local"
    java = require_java()
    with (
        tempfile.TemporaryDirectory(prefix="webcomm-", ignore_cleanup_errors=True) as scratch,
        ExitStack() as stack,
    ):
        # Any settings but Hadoop's may change the class path, and so spoil the archive for others.
        is_plain = all(key.startswith(HADOOP_PREFIX) for key in wanted)
        archive = ClassArchive(java, Path(scratch), may_write=archive_classes and is_plain)
        values = {"spark.app.name": name}
        if is_local:
            values |= local_settings(Path(scratch), data_bytes, row_bytes or data_bytes, wanted)
            values |= stack.enter_context(warm_workers(Path(scratch), _COMMON | values | wanted))
        else:  # the driver only plans and schedules
            values[_JAVA_OPTIONS] = " ".join(["-XX:+IgnoreUnrecognizedVMOptions", *QUICK_COMPILER_ONLY])
        with _launched(values | wanted, Path(scratch), verbose, archive) as spark:
            yield spark


@contextmanager
def _submitted(name: str, wanted: dict[str, str], verbose: bool) -> Iterator[SparkSession]:
    internals.attach_to_jvm()
    conf = SparkConf()
    for key, value in wanted.items():
        if conf.get(key, value) != value:
            # Either value may be a secret.
            log.warning("spark-submit has set %s, so the value that webcomm was given is not used", key)
    for key, value in (_COMMON | {"spark.app.name": name} | wanted).items():
        conf.setIfMissing(key, value)
    if not verbose:
        conf.setIfMissing("spark.log.level", "ERROR")
    spark = SparkSession.builder.config(conf=conf).getOrCreate()
    try:
        yield spark
    finally:
        spark.stop()


@contextmanager
def _launched(
    values: dict[str, str], scratch: Path, verbose: bool, archive: ClassArchive
) -> Iterator[SparkSession]:
    quiet = f'"-Dlog4j2.configurationFile={Path(__file__).with_name("log4j2.properties").as_uri()}"'
    options = [values.get(_JAVA_OPTIONS, ""), archive.java_option, "" if verbose else quiet]
    values[_JAVA_OPTIONS] = " ".join(filter(None, options))
    chatter = scratch / "spark.log"
    gateway: Any = None
    try:
        with chatter.open("wb") as sink:
            try:
                gateway = launch(_COMMON, values, scratch, None if verbose else sink)
                internals.attach_to_jvm(gateway)
                spark = SparkSession.builder.getOrCreate()
            except (PySparkException, Py4JJavaError) as error:
                raise InputError(
                    f"Spark did not start. Check --master and --conf.\n{_cause(error, chatter)}"
                ) from error
        yield spark
        archive.write_in_background(gateway.jvm)
    finally:
        if gateway is not None:
            _shut_down(gateway)


def _cause(error: Exception, chatter: Path) -> str:
    if isinstance(error, Py4JJavaError):
        return str(error.java_exception.getMessage())
    lines = [
        line
        for line in chatter.read_text(errors="replace").splitlines()
        if not line.startswith(("\t", "WARN", "Setting default log level", "To adjust logging level"))
    ]
    return "\n".join(lines[:4]) or str(error)


def _shut_down(gateway: Any) -> None:
    """Wait for the JVM to end, so that nothing writes to the scratch folder after it is removed."""
    if internals.has_running_context():
        with suppress(Py4JError, ConnectionError):
            SparkSession.builder.getOrCreate().stop()
    gateway.close()
    internals.detach_from_jvm()
    gateway.proc.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        gateway.proc.wait(_EXIT_SECONDS)
    gateway.proc.kill()
    gateway.proc.wait()
