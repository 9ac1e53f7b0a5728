"""Tables that a Connect server holds on its executors.

PySpark frees one only when Python garbage-collects it, with a request that hangs if the server sends a progress
report first. So that request is switched off here, and replaced.
"""

import time
import weakref
from collections import deque
from collections.abc import Callable
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.core.progress import log
from webcomm_spark.spark import internals

_CLEANING_INTERVAL = "spark.cleaner.periodicGC.interval"
_LONG_JOB_SECONDS = 300
_LONGEST_LAZY_CHAIN = 5


class RemoteCheckpoints:
    def __init__(self, spark: SparkSession, setting: Callable[[str], str | None]) -> None:
        self._spark, self._setting = spark, setting
        self._finalizers: dict[str, Any] = {}
        self._chains: dict[str, int] = {}
        """For each table, the length of the longest chain of lazy checkpoints that ends in it."""
        self._unused = deque[str]()
        """The ids that the server has yet to be told of. A finalizer may run in any thread, so it only adds one."""
        self._check_cleaning_at: float | None = time.monotonic() + _LONG_JOB_SECONDS

    def make(self, frame: DataFrame, eager: bool) -> DataFrame:
        """A Connect server's `collect` does not cut the lineage of a lazy checkpoint, and a chain of some 30 of those
        overflows its stack. So the one that would make a chain too long is made eagerly.
        """
        self._remove_unused()
        self._warn_of_late_cleaning()
        chain = 0 if eager else 1 + self._longest_chain_under(frame)
        if chain > _LONGEST_LAZY_CHAIN:
            chain = 0
        table = frame.localCheckpoint(eager=not chain)
        relation = internals.take_over_remote_checkpoint(table)
        key = internals.remote_checkpoint_id(table)
        self._finalizers[key] = weakref.finalize(relation, self._unused.append, key)
        self._chains[key] = chain
        return table

    def _longest_chain_under(self, frame: DataFrame) -> int:
        plan = internals.serialized_plan(frame)
        return max((chain for key, chain in self._chains.items() if key.encode() in plan), default=0)

    def free(self, table: DataFrame) -> None:
        if finalizer := self._finalizers.get(internals.remote_checkpoint_id(table)):
            finalizer()
        self._remove_unused()

    def _remove_unused(self) -> None:
        while self._unused:
            key = self._unused.popleft()
            del self._finalizers[key], self._chains[key]
            internals.free_remote_checkpoint(self._spark, key)

    def _warn_of_late_cleaning(self) -> None:
        if self._check_cleaning_at is None or time.monotonic() < self._check_cleaning_at:
            return
        self._check_cleaning_at = None
        if self._setting(_CLEANING_INTERVAL) is None:
            log.warning(
                "through Spark Connect, tables that are no longer needed stay on the executors' disks until the "
                "server collects garbage, which may take 30 minutes. Start it with --conf %s=1min.",
                _CLEANING_INTERVAL,
            )
