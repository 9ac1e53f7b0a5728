"""Runs each superstep as one Spark job.

The output of a job is one cached table, which cuts the lineage. The next job shuffles from it only the messages
that go to other tasks. What a task sent to its own shards it finds in its `TaskCache`, since Spark runs it
on the same executor again. A task that Spark puts elsewhere is run once more, with everything shuffled to it.
In local mode that cannot happen, so the state of a large graph is copied to Spark only when Spark must read it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import filterfalse
from typing import Any, Self, TypeVar, cast
from uuid import uuid4

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from webcomm_spark.engine.channels import Channel, is_channel, names_of
from webcomm_spark.engine.checkpoint import Checkpoint
from webcomm_spark.engine.local_runner import LocalRunner
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.stored_tables import FileTable, as_batches
from webcomm_spark.engine.superstep import Compute, Runner, Totals, add_up
from webcomm_spark.engine.task_cache import NamesBySuperstep, TaskCache
from webcomm_spark.engine.tasks import (
    BACKUP_PREFIX,
    FileLoad,
    SuperstepTask,
    TaskReport,
    backup_task,
    load_task,
    whole_program_task,
)
from webcomm_spark.runtime import progress
from webcomm_spark.runtime.errors import WebcommError
from webcomm_spark.runtime.spark import messages
from webcomm_spark.runtime.spark.messages import Message, inboxes, named, reduce_reports
from webcomm_spark.runtime.spark.resources import is_local
from webcomm_spark.runtime.spark.routing import Routing
from webcomm_spark.runtime.spark.scratch import INTERPRETED, Scratch, settings
from webcomm_spark.runtime.spark.workers import Batches, BatchTable, in_waves, map_batches, parallelism

T = TypeVar("T")

_MAX_SHARDS_PER_TASK = 16  # so that executors which join later find work, and a retry repeats little
_MIN_COMPACTED_BYTES = 32 << 20  # less is not worth a job
# Below this, copying the state in every superstep is cheaper than an extra job to read the tasks' caches.
_MOST_PAGES_BACKED_UP_LOCALLY = 3_000_000
_BATCH_ROWS = 1 << 15
_SETTINGS = messages.SETTINGS | INTERPRETED


@dataclass
class _Output:
    """A table of messages."""

    table: DataFrame | None
    """None for messages that are kept only in the tasks' caches, with no copy in Spark."""
    live: dict[str, int]
    """The names that can still be read, with the bytes of their messages."""
    superstep: int = -1
    dead_bytes: int = 0
    is_materialized: bool = True
    is_saved: bool = True
    """False for what was loaded before checkpoints began, which a resumed run loads again."""


class SparkRunner:
    """Use it in a `with` block, which frees the tables and the tasks' caches."""

    def __init__(
        self,
        spark: SparkSession,
        partitioner: Partitioner,
        stage: str,
        combines: bool = False,
        variant: object = None,
    ) -> None:
        """With `combines`, all the shards of a task, or of a thread, are one `ShardGroup`.

        `variant` is any choice that changes the program's supersteps but not its result. A run resumes only
        from a checkpoint of the same variant.
        """
        self.spark, self.partitioner, self._stage = spark, partitioner, stage
        shards, slots = partitioner.shards, parallelism(spark)
        self._backs_up = not is_local(spark) or partitioner.pages <= _MOST_PAGES_BACKED_UP_LOCALLY
        # Fewer tasks exchange less, and in local mode no executor joins later.
        self._tasks = min(shards, in_waves(shards, _MAX_SHARDS_PER_TASK, slots) if self._backs_up else slots)
        self._combines = combines
        self._groups = self._tasks if combines else shards
        self._checkpoint = Checkpoint.of(stage, partitioner, variant) if shards > 1 else None
        if self._checkpoint and self._checkpoint.groups:  # saved messages were combined for those groups
            self._groups = self._checkpoint.groups
            self._tasks = self._groups if self._groups < shards else self._tasks
        self._routing = Routing(shards, self._tasks)
        self._id, self._scratch = uuid4().hex, Scratch()
        self._anchors: DataFrame | None = None
        """A cached row for each shard, which makes Spark schedule its task on the same executor again."""
        self._outputs: list[_Output] = []
        self._file_loads: list[FileLoad] = []
        self._supersteps = 0
        self._history: list[Totals] | None = None
        self._saved_history: list[Totals] = []

    @property
    def is_replaying(self) -> bool:
        """Whether the next superstep is one that an earlier run has taken and saved."""
        return self._history is not None and len(self._history) < len(self._saved_history)

    def begin_checkpoints(self) -> int:
        """Write checkpoints from here on, and resume from an earlier run's. Return how many supersteps that skips."""
        if self._checkpoint is None:
            return 0
        self._history, self._saved_history = [], self._checkpoint.history
        for output in self._outputs:
            output.is_saved = False
        if self._saved_history:
            progress.note(self._stage, "resuming from a checkpoint")
            with settings(self.spark, _SETTINGS):
                table = self._scratch.cache(self._checkpoint.messages())
            self._outputs.append(_Output(table, dict.fromkeys(self._checkpoint.names, 0)))
        return len(self._saved_history)

    def add(self, table: DataFrame, channel: Channel) -> None:
        """Send a table that has the form of messages already. It is evaluated when the channel is read."""
        self._outputs.append(_Output(table, {channel.name: 0}, is_materialized=False))

    def load(self, rows: DataFrame | BatchTable, send: Callable[[Batches], Iterable[Message]]) -> None:
        """Send the messages that `send` makes of each partition of a table, under the caller's settings."""
        table = as_batches(rows)
        task = table.then(partial(load_task, send), messages.SCHEMA).task
        self._logged(lambda: self._job(table.source, task, ()).totals, may_save=False)

    def load_in_one_task(self, table: FileTable, send: Callable[[Batches], Iterable[Message]]) -> None:
        """Have the next `run_in_one_task` do the load itself, so that neither rows nor messages pass the JVM."""
        self._file_loads.append(FileLoad(table.split, send))

    def run(self, compute: Compute, *reads: str | Channel) -> Totals:
        return self._logged(partial(self._superstep, compute, names_of(reads)))

    def run_in_one_task(
        self,
        program: Callable[[Runner], T],
        *reads: str | Channel,
        partitioner: Partitioner | None = None,
        threads: int = 1,
        outputs: Sequence[str] = (),
    ) -> T:
        """Of the messages with plain names, only the `outputs` come back from the task."""
        loads, self._file_loads = self._file_loads, []
        task = partial(
            whole_program_task,
            program,
            partitioner or self.partitioner,
            threads,
            self._combines,
            loads,
            outputs,
        )

        def job() -> T:
            rows = self.messages(*reads)
            if rows is None and loads:
                rows = _without_messages(self.spark.range(1, numPartitions=1), "id")
            if rows is None:
                return program(LocalRunner(self.partitioner))
            with settings(self.spark, _SETTINGS):
                result = self._job(rows.coalesce(1), task, names_of(reads)).result
            if isinstance(result, WebcommError):
                raise result
            return cast(T, result)

        return self._logged(job)

    def messages(self, *reads: str | Channel) -> DataFrame | None:
        """The messages with these names, if there are any. They last as long as the runner."""
        names = {prefix + name for name in names_of(reads) for prefix in ("", BACKUP_PREFIX)}
        for output in list(self._outputs):
            if output.table is None and (wanted := sorted(output.live.keys() & names)):
                with settings(self.spark, _SETTINGS):
                    table = self._scratch.cache(self._rows_of(output, wanted))
                live = {name: output.live.pop(name) for name in wanted}
                self._outputs.append(replace(output, table=table, live=live))
        return self._select(names)

    def rows(self, channel: Channel, schema: str) -> BatchTable:
        """The unread rows of a channel. They last as long as the runner."""
        found = self.messages(channel)
        source = self.spark.createDataFrame([], messages.SCHEMA) if found is None else found
        return BatchTable(source, _rows, schema)

    def hand_over(self, name: str) -> tuple[DataFrame, list[DataFrame]]:
        """The messages with this name, and the cached tables that hold them, which the caller must release."""
        found = self.messages(name)
        assert found is not None
        holding = [output for output in self._outputs if {name, BACKUP_PREFIX + name} & output.live.keys()]
        return found, [
            self._scratch.hand_over(output.table) for output in holding if output.table is not None
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._scratch, suppress(Py4JError, PySparkException, ConnectionError):
            if self._anchors is not None:
                map_batches(self._anchors, partial(_clear_cache, self._id, self._tasks), "id long").collect()

    def _logged(self, work: Callable[[], T], may_save: bool = True) -> T:
        """Do one step of the program, or replay its result.

        A program depends only on the totals that it has seen. So replaying those restores its own state, and
        a checkpoint needs nothing else but the messages.
        """
        if self._history is None or self._checkpoint is None:
            return work()
        result: Any
        if self.is_replaying:
            result = self._saved_history[len(self._history)]
        else:
            if may_save and len(self._history) > len(self._saved_history) and self._checkpoint.is_due():
                self._save(self._checkpoint, self._history)
            result = work()
        self._history.append(result)
        return cast(T, result)

    def _save(self, checkpoint: Checkpoint, history: list[Totals]) -> None:
        names = {name for output in self._outputs if output.is_saved for name in output.live}
        if (table := self._select(names)) is not None:
            renamed = table.withColumn("name", F.regexp_replace("name", f"^{BACKUP_PREFIX}", ""))
            with settings(self.spark, _SETTINGS):
                checkpoint.save(
                    renamed, {name.removeprefix(BACKUP_PREFIX) for name in names}, history, self._groups
                )

    def _superstep(self, compute: Compute, names: set[str]) -> Totals:
        self._supersteps += 1
        from_cache, shuffled = self._in_caches(names), self._select(names)
        if shuffled is None and not from_cache:
            return add_up([])
        task = SuperstepTask(
            self._id,
            self._supersteps,
            self.partitioner,
            self._tasks,
            self._groups,
            compute,
            from_cache,
            self._in_caches(),
            self._backs_up,
        )
        with settings(self.spark, _SETTINGS | {"spark.sql.shuffle.partitions": self._tasks}):
            table, report = self._execute(self._deliver(shuffled), task, self._tasks)
            outputs = [_Output(table, dict(report.sent_bytes), self._supersteps)]
            if report.missed:
                delivered = self._deliver(self.messages(*names), report.missed)
                table, again = self._execute(delivered, replace(task, from_cache={}), self._tasks)
                outputs.append(_Output(table, dict(again.sent_bytes), self._supersteps))
                report = TaskReport.merged([report, again])
            if report.only_in_cache:
                outputs.append(_Output(None, dict.fromkeys(report.only_in_cache, 0), self._supersteps))
            self._replace(outputs, names)
        return report.totals

    def _deliver(self, rows: DataFrame | None, only_tasks: Sequence[int] = ()) -> DataFrame:
        if self._anchors is None:
            self._anchors = self._scratch.cache(self._routing.anchors(self.spark), eager=False)
        anchors = self._anchors
        if only_tasks and rows is not None:
            condition = f"address % {self._tasks} IN ({', '.join(map(str, only_tasks))})"
            anchors, rows = anchors.where(condition), rows.where(condition)
        if rows is None:
            return _without_messages(anchors, "address")
        return self._routing.deliver_to(anchors, rows)

    def _job(self, rows: DataFrame, task: Callable[[Batches], Batches], read: Iterable[str]) -> TaskReport:
        table, report = self._execute(rows, task, tasks=1)  # the reports are too small to need reducing
        self._replace([_Output(table, dict(report.sent_bytes))], read)
        return report

    def _execute(
        self, rows: DataFrame, task: Callable[[Batches], Batches], tasks: int
    ) -> tuple[DataFrame, TaskReport]:
        table = self._scratch.cache(map_batches(rows, task, messages.SCHEMA), eager=False)
        return table, reduce_reports(table, tasks, TaskReport.merged)

    def _select(self, names: set[str]) -> DataFrame | None:
        parts = [
            self._rows_of(output, wanted)
            for output in self._outputs
            if (wanted := sorted(output.live.keys() & names))
        ]
        return reduce(DataFrame.union, parts) if parts else None

    def _rows_of(self, output: _Output, names: list[str]) -> DataFrame:
        if output.table is not None:
            return named(output.table, *names) if output.is_materialized else output.table
        assert self._anchors is not None
        wanted = {output.superstep: {name.removeprefix(BACKUP_PREFIX) for name in names}}
        return map_batches(
            self._anchors, partial(backup_task, self._id, self._tasks, wanted), messages.SCHEMA
        )

    def _in_caches(self, names: set[str] | None = None) -> NamesBySuperstep:
        """Those of these names, or of all, that the tasks have in their caches."""
        found: dict[int, set[str]] = {}
        for output in self._outputs:
            cached = {
                name.removeprefix(BACKUP_PREFIX) for name in output.live if name.startswith(BACKUP_PREFIX)
            }
            if wanted := cached if names is None else cached & names:
                found.setdefault(output.superstep, set()).update(wanted)
        return found

    def _replace(self, new: list[_Output], read: Iterable[str]) -> None:
        """Add a job's outputs, and free the channels that it has read and the plain names that it has sent again."""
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
                output.table, output.dead_bytes = self._scratch.cache(named(table, *output.live)), 0
                self._scratch.drop(table)
        self._outputs = [output for output in self._outputs if output.live] + new


def _without_messages(addresses: DataFrame, column: str) -> DataFrame:
    """Rows that only say that these addresses exist."""
    labels = (f"NULL AS {label}" for label in ("name", "sender", "part"))
    return addresses.selectExpr(f"{column} AS address", *labels, "X'' AS data")


def _rows(batches: Batches) -> Iterator[pa.RecordBatch]:
    for inbox in inboxes(batches):
        for message in inbox:
            yield from message.value.to_batches(_BATCH_ROWS)


def _clear_cache(runner_id: str, tasks: int, batches: Batches) -> Batches:
    for task in {address % tasks for batch in batches for address in batch["address"].to_pylist()}:
        TaskCache(runner_id, task).clear()
    return iter(())
