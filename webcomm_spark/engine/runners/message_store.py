"""Keeps track of where a `SparkRunner`'s messages are, and frees those that can no longer be read.

Storage. Each job caches what it sends as one table, which the store records as an `Output`. A message for
another task is a row of that table, and is shuffled to the superstep that reads it. A message for the sender's own
task, such as a shard's links or state, is written to that task's `TaskCache`, which is files on its executor. The store
lists it under its name with `BACKUP_PREFIX` in front. The table has a backup copy under that name, unless the message
is the state of a large graph: then its `Output` has no table.

Reading. A superstep asks `select` for the rows to shuffle, and `in_caches` for what its tasks read from their own
files. The cached `placement_rows` and `pinned_to_executors` make Spark run each task on the same executor as before. A
task that runs elsewhere reports a cache miss and does nothing. It is then run again on the rows from `fetch`, which
include the backups.

Messages without a backup. When Spark needs one, for a checkpoint, a result or a cache miss, a job pinned to the same
executors reads it from the caches. If a cache is gone, that job raises `TaskCacheLostError`, and the program starts
again from its last checkpoint.

Freeing. After each job, `update` marks as dead the channels that the job has read, and the old values of the names that
it has sent again. A table with no live message is dropped, and a large one that is mostly dead is rewritten. Tasks
delete their own dead files in later supersteps, and `clear_caches` deletes the rest at the end.

Moving. `move_caches` copies the caches to other executors, under a new `cache_id`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import filterfalse
from uuid import uuid4

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from webcomm_spark.engine.channels import is_channel
from webcomm_spark.engine.runners.task_cache import NamesBySuperstep
from webcomm_spark.engine.runners.tasks import (
    BACKUP_PREFIX,
    CACHE_HIT,
    CACHE_MISS,
    backup_task,
    clear_task,
    restore_task,
)
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.sql_settings import INTERPRETED, settings
from webcomm_spark.storage.tables import messages
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.recovery import ATTEMPTS_DIFFER
from webcomm_spark.storage.tables.routing import EvenSplit
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

SETTINGS = messages.SETTINGS | INTERPRETED
_LEAST_WAIT_SECONDS = 30
_MIN_COMPACTED_BYTES = 32 << 20  # freeing fewer bytes is not worth a job


@dataclass
class Output:
    """The messages that one job sent, or those of them that are stored in the same way."""

    table: DataFrame | None
    """None for messages that are kept only in the tasks' caches, with no copy in Spark."""
    live: dict[str, int]
    """The names that can still be read, with the bytes of their messages."""
    superstep: int = -1
    missed: Sequence[int] | None = None
    """The tasks that reported a cache miss. None if attempts cannot differ, so that no check is needed."""
    dead_bytes: int = 0
    is_materialized: bool = True
    belongs_in_checkpoints: bool = True
    """False for the state from before checkpoints began, which a resumed run makes again."""


class MessageStore:
    def __init__(self, spark: SparkSession, scratch: Scratch, tasks: EvenSplit) -> None:
        self._spark, self._scratch, self._tasks = spark, scratch, tasks
        self.cache_id = uuid4().hex
        self.placement_rows: DataFrame | None = None
        """A cached row for each shard, which makes Spark schedule its task on the same executor again."""
        self.longest_superstep_seconds = 0.0
        self._outputs: list[Output] = []

    @contextmanager
    def pinned_to_executors(self) -> Iterator[None]:
        """Jobs that read the tasks' caches must run inside this block."""
        # A queued task starts within about one superstep, so wait for two. A longer wait would delay recovery,
        # since Spark also waits for an executor that is lost.
        seconds = max(_LEAST_WAIT_SECONDS, round(2 * self.longest_superstep_seconds))
        with settings(self._spark, SETTINGS), backend_of(self._spark).pinning_tasks(seconds):
            yield

    def move_caches(
        self, placement_rows: DataFrame, deliver: Callable[[DataFrame | None], DataFrame]
    ) -> None:
        """Copy every task's cache to the executors of the new `placement_rows`. `deliver` shuffles rows to them."""
        backups = [
            self._rows_of(output, names).withColumn("name", F.concat(F.lit(str(output.superstep)), "name"))
            for output in self._outputs
            if (names := [name for name in output.live if name.startswith(BACKUP_PREFIX)])
        ]
        cache_id = uuid4().hex
        restore = partial(restore_task, cache_id, self._tasks, list(self.in_caches()))
        with self.pinned_to_executors():
            Table(deliver(reduce(DataFrame.union, backups) if backups else None)).map(
                restore, "id long"
            ).collect()
        self.clear_caches()
        self.placement_rows, self.cache_id = placement_rows, cache_id

    def clear_caches(self) -> None:
        if self.placement_rows is not None:
            with self.pinned_to_executors():
                Table(self.placement_rows).map(
                    partial(clear_task, self.cache_id, self._tasks), "id long"
                ).collect()

    def add(self, output: Output) -> None:
        self._outputs.append(output)

    def channels(self) -> list[str]:
        """The names of the channels that hold messages."""
        names = {name.removeprefix(BACKUP_PREFIX) for output in self._outputs for name in output.live}
        return sorted(filter(is_channel, names))

    def exclude_state_from_checkpoints(self) -> None:
        """Leave the current messages out of every checkpoint, except those of channels."""
        for output in self._outputs:
            output.belongs_in_checkpoints = False

    def names_to_save(self) -> set[str]:
        return {
            name
            for output in self._outputs
            for name in output.live
            if output.belongs_in_checkpoints or is_channel(name.removeprefix(BACKUP_PREFIX))
        }

    def fetch(self, names: set[str]) -> DataFrame | None:
        """The messages with these names. Those that only the tasks' caches hold are first copied to Spark."""
        names = {prefix + name for name in names for prefix in ("", BACKUP_PREFIX)}
        for output in list(self._outputs):
            if output.table is None and (wanted := sorted(output.live.keys() & names)):
                with self.pinned_to_executors():
                    table = self._scratch.cache(self._rows_of(output, wanted))
                live = {name: output.live.pop(name) for name in wanted}
                self._outputs.append(replace(output, table=table, live=live))
        return self.select(names)

    def tables_with(self, names: set[str]) -> list[DataFrame]:
        """The tables that hold the messages with these names."""
        names = {prefix + name for name in names for prefix in ("", BACKUP_PREFIX)}
        holding = [output for output in self._outputs if names & output.live.keys()]
        return [output.table for output in holding if output.table is not None]

    def select(self, names: set[str]) -> DataFrame | None:
        """The messages with exactly these names, so a backup must be named with its prefix."""
        parts = [
            self._rows_of(output, wanted)
            for output in self._outputs
            if (wanted := sorted(output.live.keys() & names))
        ]
        return reduce(DataFrame.union, parts) if parts else None

    def _rows_of(self, output: Output, names: list[str]) -> DataFrame:
        if output.table is not None:
            return (
                _checked_against_reports(output.table, names, output.missed)
                if output.is_materialized
                else output.table
            )
        assert self.placement_rows is not None
        wanted = {output.superstep: {name.removeprefix(BACKUP_PREFIX) for name in names}}
        return (
            Table(self.placement_rows)
            .map(partial(backup_task, self.cache_id, self._tasks, wanted), messages.SCHEMA)
            .frame
        )

    def in_caches(self, names: set[str] | None = None) -> NamesBySuperstep:
        """Which of these names, or of all, the tasks have in their caches."""
        by_superstep: dict[int, set[str]] = {}
        for output in self._outputs:
            cached = {
                name.removeprefix(BACKUP_PREFIX) for name in output.live if name.startswith(BACKUP_PREFIX)
            }
            if wanted := cached if names is None else cached & names:
                by_superstep.setdefault(output.superstep, set()).update(wanted)
        return by_superstep

    def update(self, new: list[Output], read: Iterable[str]) -> None:
        """Add a job's outputs.

        Free the channels that it has read, and the old values of states that it has rewritten.
        """
        sent = {name.removeprefix(BACKUP_PREFIX) for output in new for name in output.live}
        dead = {*filter(is_channel, read), *filterfalse(is_channel, sent)}
        for output in self._outputs:
            output.dead_bytes += sum(
                output.live.pop(prefix + name, 0) for name in dead for prefix in ("", BACKUP_PREFIX)
            )
            if (table := output.table) is None:
                continue
            if not output.live:
                if output.is_materialized:
                    self._scratch.drop(table)
            elif output.dead_bytes >= max(_MIN_COMPACTED_BYTES, sum(output.live.values())):
                # Compact the table, so that a long-lived message does not keep dead ones cached.
                output.table = self._scratch.cache(self._rows_of(output, list(output.live)))
                output.dead_bytes = 0
                self._scratch.drop(table)
        self._outputs = [output for output in self._outputs if output.live] + new


def _checked_against_reports(table: DataFrame, names: list[str], missed: Sequence[int] | None) -> DataFrame:
    """The messages with these names. Reading fails if a task's cache hit or miss is not what the driver was told.

    Spark may have cached two attempts at a task (see `attempts.py`), of which just one found its cache.
    """
    if missed is None:
        return MessageTable(table).named(*names).frame
    reported_miss = f"sender IN ({', '.join(map(str, missed))})" if missed else "false"
    differs = f"name = if({reported_miss}, '{CACHE_HIT}', '{CACHE_MISS}')"
    wanted = f"name IN ({', '.join(map(repr, names))})"
    return table.where(f"if({differs}, raise_error('{ATTEMPTS_DIFFER}'), {wanted})")
