"""Ctrl-C, and a scheduler's SIGTERM, end a command in a way that lets it clean up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import FrameType

from pyspark.sql import SparkSession

from webcomm_spark.core.errors import Terminated
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.failures import SESSION_ERRORS

_PATIENCE_SECONDS = 15
_received: list[KeyboardInterrupt] = []


def watch(spark: SparkSession | None = None) -> None:
    """Call again once there is a session, whose jobs an interrupt then stops."""
    _received.clear()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, partial(_interrupt, spark))


@contextmanager
def reraising_interrupt() -> Iterator[None]:
    """If the block fails after an interrupt, raise the interrupt in place of that error.

    An interrupt breaks the connection to Spark, so PySpark's clean-up may fail.
    """
    try:
        yield
    except Exception:
        if _received:
            raise _received[-1] from None
        raise


def _interrupt(spark: SparkSession | None, number: int, frame: FrameType | None) -> None:
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.SIG_IGN)  # a second one would cut the clean-up short
    if spark is not None:
        # This thread's connection to Spark is in the middle of a call.
        helper = threading.Thread(target=_stop_tasks, args=(spark,), daemon=True)
        helper.start()
        helper.join(_PATIENCE_SECONDS)
    _received.append(Terminated() if number == signal.SIGTERM else KeyboardInterrupt())
    raise _received[-1]


def _stop_tasks(spark: SparkSession) -> None:
    """Cancel the tasks, which would otherwise write their files again after the clean-up."""
    with suppress(*SESSION_ERRORS, AttributeError):
        backend_of(spark).cancel_jobs()
