"""Finding out, before any work, whether the executors share a folder on the driver's disk."""

import os
import socket
import time
import uuid
from functools import partial

from webcomm_spark.core.errors import InputError
from webcomm_spark.spark.probes import faults_on_executors
from webcomm_spark.spark.resources import is_local
from webcomm_spark.storage.files.paths import Location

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
        hosts = faults_on_executors(spark, partial(_host_if_missing, str(marker.disk_path)))
    finally:
        marker.delete()
    if hosts:
        raise InputError(
            f"{subject} is on the driver's disk, which an executor on {hosts[0]} does not share.\n"
            + SHARED_PATH_HINT
        )


def _host_if_missing(path: str) -> str | None:
    deadline = time.monotonic() + _WAIT_SECONDS
    while not os.path.exists(path):
        if time.monotonic() > deadline:
            return socket.gethostname()
        time.sleep(0.5)
    return None
