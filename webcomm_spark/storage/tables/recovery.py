"""Surviving the loss of an executor, and of the driver."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from typing import TypeVar
from uuid import uuid4

from pyspark.sql import SparkSession

from webcomm_spark.core.errors import WebcommError
from webcomm_spark.core.progress import log
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import JOB_ERRORS, SESSION_ERRORS, full_text
from webcomm_spark.storage.files.paths import Location
from webcomm_spark.storage.files.shared_disk import require_shared

T = TypeVar("T")

SAVE_FOLDER = "spark.webcomm.saveFolder"
"""The setting by which Python callers name a durable folder. Commands keep checkpoints beside their output."""


class TaskCacheLostError(Exception):
    """A task's files in Spark's local folder are gone or on another executor, and Spark has no copy of them."""


class PartitionLostError(WebcommError):
    """Spark computed a lost partition of a caller's table again, and its rows need not fit those of the others."""

    def __str__(self) -> str:
        return "An executor was lost while a table was being read. Try again."


ATTEMPTS_DIFFER = "Two attempts at a task have cached different output"
"""The message with which a query fails so that the work goes back to its last checkpoint."""

_ATTEMPTS = 4
_SIGNS_OF_LOSS = (
    "Checkpoint block",
    "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND",
    "FetchFailedException",
    "indeterminate output",
    TaskCacheLostError.__name__,
    str(PartitionLostError()),
    ATTEMPTS_DIFFER,
)
_checkpoint_folder = ContextVar[Location | None]("checkpoint_folder", default=None)


def with_recovery(spark: SparkSession, work: Callable[[], T]) -> T:
    """Do the work, and do it again if cached tables are lost with an executor.

    Spark cannot compute those again, since their lineage is cut. Programs on the engine resume from their
    last checkpoint, if there is a folder for checkpoints.
    """
    with _configured_folder(spark):
        for attempt in count(1):
            try:
                return work()
            except (*JOB_ERRORS, PartitionLostError) as error:
                if not any(sign in full_text(error) for sign in _SIGNS_OF_LOSS):
                    raise
                lost_files = TaskCacheLostError.__name__ in full_text(error)
                backend_of(spark).has_lost_task_caches |= lost_files
                if attempt == _ATTEMPTS and lost_files:
                    raise WebcommError(
                        f"Tasks did not find their files in Spark's local folder {_ATTEMPTS} times. "
                        "Set TMPDIR or spark.local.dir to a folder that no other program cleans.\n"
                        "On a cluster, the session's other jobs may have occupied the executors that hold the files."
                    ) from error
                if attempt == _ATTEMPTS:
                    raise WebcommError(
                        f"Executors were lost with their data {_ATTEMPTS} times. Give them more memory overhead. "
                        "With dynamic allocation, leave spark.dynamicAllocation.cachedExecutorIdleTimeout unset.\n"
                        "In Python, `save` the graph and `load` it, so that it outlives them."
                    ) from error
                loss = (
                    "a task did not find its local files"
                    if lost_files
                    else "an executor was lost with its data"
                )
                log.warning("%s; going back to the last checkpoint", loss)
    raise AssertionError


def checkpoint_folder() -> Location | None:
    return _checkpoint_folder.get()


@contextmanager
def resuming_from(folder: Location) -> Iterator[None]:
    """Programs in this block write their checkpoints to the folder, and resume from those that they find there.

    The folder must stand for one input and one set of options. The caller deletes it.
    """
    token = _checkpoint_folder.set(folder)
    try:
        yield
    finally:
        _checkpoint_folder.reset(token)


@contextmanager
def _configured_folder(spark: SparkSession) -> Iterator[None]:
    configured = backend_of(spark).setting(SAVE_FOLDER)
    if checkpoint_folder() or not configured:
        yield
        return
    folder = Location(spark, configured) / f"webcomm-{uuid4().hex}"
    try:
        require_shared(folder, f"{SAVE_FOLDER} ({configured})")
        with resuming_from(folder):
            yield
    finally:
        with suppress(*SESSION_ERRORS):
            folder.delete()
