"""Finding out, before any work, whether the executors reach what the driver does."""

import os
import socket
import time
import uuid
from collections.abc import Callable
from functools import partial

import pyarrow as pa
from pyspark.sql import SparkSession

from webcomm_spark.runtime.errors import InputError
from webcomm_spark.runtime.spark.resources import is_local
from webcomm_spark.runtime.spark.table import Table
from webcomm_spark.runtime.spark.workers import Batches, parallelism, task_numbers
from webcomm_spark.runtime.storage.file_systems import DirectFileSystem
from webcomm_spark.runtime.storage.paths import Location

SHARED_PATH_HINT = (
    "Use a path that all machines share: hdfs://, s3a://, or a disk that each mounts at the same place."
)

_WAIT_SECONDS = 10  # a network file system may show a new file late


def require_shared(folder: Location, subject: object) -> None:
    """The driver leaves a file in the folder, and a task on each core looks for it.

    An executor that joins later is not asked. `write_table` notices the rows that it loses.
    """
    spark = folder.spark
    if not folder.disk_path or is_local(spark):
        return
    marker = folder / f"probe-{uuid.uuid4().hex}"
    marker.write(b"")
    try:
        hosts = _faults(spark, partial(_host_if_missing, str(marker.disk_path)))
    finally:
        marker.delete()
    if hosts:
        raise InputError(
            f"{subject} is on the driver's disk, which an executor on {hosts[0]} does not share.\n"
            + SHARED_PATH_HINT
        )


def require_reachable(spark: SparkSession, store: DirectFileSystem, uri: str) -> None:
    """Raise `OSError` if a task cannot look at this path, as when only the driver has credentials."""
    for fault in _faults(spark, partial(_failure_to_reach, store, uri)):
        raise OSError(None, fault)


def _faults(spark: SparkSession, find_fault: Callable[[], str | None]) -> list[str]:
    def task(batches: Batches) -> Batches:
        faults = filter(None, (find_fault() for _ in batches))
        return (pa.record_batch({"fault": [fault]}) for fault in faults)

    rows = Table(task_numbers(spark, parallelism(spark))).map(task, "fault string").collect()
    return [row.fault for row in rows]


def _host_if_missing(path: str) -> str | None:
    deadline = time.monotonic() + _WAIT_SECONDS
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return socket.gethostname()
        time.sleep(0.5)
    return None


def _failure_to_reach(store: DirectFileSystem, uri: str) -> str | None:
    try:
        store.status(uri)
    except OSError as error:
        return f"the driver reaches it, but an executor on {socket.gethostname()} does not. {error.strerror}"
    return None
