"""Surviving the loss of an executor, and of the driver."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from typing import TypeVar
from uuid import uuid4

from py4j.protocol import Py4JError, Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from webcomm_spark.runtime.errors import WebcommError
from webcomm_spark.runtime.failures import full_text
from webcomm_spark.runtime.progress import log
from webcomm_spark.runtime.shared_disk import require_shared
from webcomm_spark.runtime.storage import Location

T = TypeVar("T")

SAVE_FOLDER = "spark.webcomm.saveFolder"
"""The setting by which Python callers name a durable folder. Commands save beside their output."""

_ATTEMPTS = 4
_SIGNS_OF_LOSS = ("Checkpoint block", "CHECKPOINT_RDD_BLOCK_ID_NOT_FOUND", "FetchFailedException")
_resumable = ContextVar[Location | None]("resumable", default=None)


def surviving_losses(work: Callable[[], T]) -> T:
    """Do the work again if held tables were lost with an executor: Spark cannot, since their lineage is cut."""
    for attempt in count(1):
        try:
            return work()
        except (Py4JJavaError, PySparkException) as error:
            if not any(sign in full_text(error) for sign in _SIGNS_OF_LOSS):
                raise
            if attempt == _ATTEMPTS:
                raise WebcommError(
                    f"Executors were lost with their data {_ATTEMPTS} times. Give them more memory overhead and "
                    "turn dynamic allocation off.\nIn Python, `save` the graph and `load` it, so that it outlives them."
                ) from error
            log.warning("an executor was lost with its data; going back to what was saved")
    raise AssertionError


@contextmanager
def resuming_from(folder: Location) -> Iterator[None]:
    """Solves in this block save their rounds in the folder, and take up what they find there.

    The folder must stand for one input and one set of options. The caller deletes it.
    """
    token = _resumable.set(folder)
    try:
        yield
    finally:
        _resumable.reset(token)


@contextmanager
def save_folder(spark: SparkSession) -> Iterator[Location | None]:
    """Where a solve may save its rounds, if anywhere."""
    configured = spark.conf.get(SAVE_FOLDER, None)
    if _resumable.get() or not configured:
        yield _resumable.get()
        return
    folder = Location(spark, configured) / f"webcomm-{uuid4().hex}"
    try:
        require_shared(folder, f"{SAVE_FOLDER} ({configured})")
        yield folder
    finally:
        with suppress(Py4JError, ConnectionError):
            folder.delete()
