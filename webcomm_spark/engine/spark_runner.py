"""Runs each superstep as one Spark job.

The output of a job is one cached table, which cuts the lineage. The next job shuffles from it only the messages
that go to other tasks. What a task sent to its own shards it finds in its `TaskCache`, since Spark runs it
on the same executor again. A task that Spark puts elsewhere is run once more, with everything shuffled to it.
Where tasks can be pinned to their executor, the state of a large graph is copied to Spark only when Spark must read it.
With speculation no task relies on its cache, since two attempts at it must give the same output.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any, Self, TypeVar, cast

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from webcomm_spark.engine.channels import Channel, names_of
from webcomm_spark.engine.checkpoint import Checkpoint
from webcomm_spark.engine.local_runner import LocalRunner
from webcomm_spark.engine.message_store import SETTINGS, MessageStore, Output
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.superstep import Compute, Runner, Totals, add_up
from webcomm_spark.engine.tasks import (
    BACKUP_PREFIX,
    FileLoad,
    SuperstepTask,
    TaskReport,
    executor_id_task,
    load_task,
    whole_program_task,
)
from webcomm_spark.runtime import progress
from webcomm_spark.runtime.errors import WebcommError
from webcomm_spark.runtime.spark import messages
from webcomm_spark.runtime.spark.attempts import speculates
from webcomm_spark.runtime.spark.backend import backend_of
from webcomm_spark.runtime.spark.cluster_size import executor_cores
from webcomm_spark.runtime.spark.failures import SESSION_ERRORS
from webcomm_spark.runtime.spark.messages import Message, inboxes, reduce_reports
from webcomm_spark.runtime.spark.resources import is_local
from webcomm_spark.runtime.spark.routing import EvenSplit, Routing
from webcomm_spark.runtime.spark.scratch import Scratch
from webcomm_spark.runtime.spark.sql_settings import settings
from webcomm_spark.runtime.spark.table import Table
from webcomm_spark.runtime.spark.workers import Batches, map_batches, parallelism, task_numbers
from webcomm_spark.runtime.storage.row_groups import RowGroupScan

T = TypeVar("T")

# Below this, copying the state in every superstep is cheaper than an extra job to read the tasks' caches.
_MOST_PAGES_BACKED_UP = 3_000_000
_LEAST_SPEEDUP_FOR_MOVE = 1.5  # moving the shards costs about as much as loading them
_BATCH_ROWS = 1 << 15
_NEEDED_BY_ANCHORS = {"spark.sql.adaptive.enabled", "spark.sql.shuffle.partitions"}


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
        self._is_local, self._speculates = is_local(spark), speculates(spark)
        backend = backend_of(spark)
        are_pinned = backend.can_pin_tasks() and not (self._speculates or backend.has_lost_task_caches)
        tasks_stay = self._is_local or are_pinned
        self._backs_up = not tasks_stay or partitioner.pages <= _MOST_PAGES_BACKED_UP
        self._combines, shards = combines, partitioner.shards
        tasks = min(shards, parallelism(spark))  # the fewer they are, the less they exchange
        groups = tasks if combines else shards
        self._checkpoint = Checkpoint.of(stage, partitioner, variant) if shards > 1 else None
        if self._checkpoint and self._checkpoint.groups:  # saved messages were combined for those groups
            groups = self._checkpoint.groups
            tasks = groups if groups < shards else tasks
        self._tasks, self._groups = EvenSplit(shards, tasks), EvenSplit(shards, groups)
        self._routing, self._scratch = Routing(shards, tasks), Scratch()
        self._store = MessageStore(spark, self._scratch, self._tasks)
        self._most_tasks_on_an_executor = self._earliest_move_superstep = 0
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
        self._store.exclude_from_checkpoints()
        if self._saved_history:
            progress.note(self._stage, "resuming from a checkpoint")
            with settings(self.spark, SETTINGS):
                table = self._scratch.cache(self._checkpoint.messages(self._tasks.parts))
            self._store.add(Output(table, dict.fromkeys(self._checkpoint.names, 0)))
        return len(self._saved_history)

    def add(self, table: DataFrame, channel: Channel) -> None:
        """Send a table that has the form of messages already. It is evaluated when the channel is read."""
        self._store.add(Output(table, {channel.name: 0}, is_materialized=False))

    def load(self, rows: Table, send: Callable[[Batches], Iterable[Message]]) -> None:
        """Send the messages that `send` makes of each partition of a table."""
        sent = rows.map(partial(load_task, send), messages.SCHEMA)
        with sent.configured():
            self._logged(lambda: self._job(sent, ()).totals, may_save=False)

    def load_in_one_task(self, scan: RowGroupScan, send: Callable[[Batches], Iterable[Message]]) -> None:
        """Have the next `run_in_one_task` do the load itself, so that neither rows nor messages pass the JVM."""
        self._file_loads.append(FileLoad(scan.share, send))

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
            with settings(self.spark, SETTINGS):
                result = self._job(Table(rows.coalesce(1), task, messages.SCHEMA), names_of(reads)).result
            if isinstance(result, WebcommError):
                raise result
            return cast(T, result)

        return self._logged(job)

    def messages(self, *reads: str | Channel) -> DataFrame | None:
        """The messages with these names, if there are any. They last as long as the runner."""
        return self._store.fetch(names_of(reads))

    def message_table(self, name: str | Channel) -> Table:
        """The messages with this name. They last as long as the runner, unless the table is retained."""
        found = self.messages(name)
        source = self.spark.createDataFrame([], messages.SCHEMA) if found is None else found
        table = self._scratch.table(source, *self._store.tables_with(names_of([name])))
        return replace(table, settings=messages.SETTINGS)

    def rows(self, channel: Channel, schema: str) -> Table:
        """The unread rows of a channel."""
        return self.message_table(channel).map(_rows, schema)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._scratch, suppress(*SESSION_ERRORS):
            self._store.clear_caches()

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
        names = self._store.names_to_save()
        if (table := self._store.select(names)) is not None:
            renamed = table.withColumn("name", F.regexp_replace("name", f"^{BACKUP_PREFIX}", ""))
            with self._store.pinned_to_executors():
                checkpoint.save(
                    renamed, {name.removeprefix(BACKUP_PREFIX) for name in names}, history, self._groups.parts
                )

    def _superstep(self, compute: Compute, names: set[str]) -> Totals:
        self._supersteps += 1
        from_cache = {} if self._speculates else self._store.in_caches(names)
        shuffled = self.messages(*names) if self._speculates else self._store.select(names)
        if shuffled is None and not from_cache:
            return add_up([])
        backend, tasks = backend_of(self.spark), self._tasks.parts
        with settings(self.spark, SETTINGS | {"spark.sql.shuffle.partitions": tasks}) as refused:
            anchored = backend.allows_local_checkpoints() and not refused & _NEEDED_BY_ANCHORS
            # The first superstep has no cache to wait for, and its input may all lie on one executor.
            is_pinned = self._store.anchors is not None and not self._speculates
            anchors = self._place_anchors(anchored)
            task = SuperstepTask(
                self._store.cache_id,
                self._supersteps,
                self.partitioner,
                self._tasks,
                self._groups,
                compute,
                from_cache,
                self._store.in_caches(),
                self._backs_up,
            )
            start = time.monotonic()
            with self._store.pinned_to_executors() if is_pinned else nullcontext():
                table, report = self._execute(self._deliver(anchors, anchored, shuffled), task, tasks)
            seconds = time.monotonic() - start
            self._store.longest_superstep_seconds = max(self._store.longest_superstep_seconds, seconds)
            self._most_tasks_on_an_executor = max(report.executors.values(), default=0)
            missed = report.missed if from_cache and not self._is_local else None
            outputs = [Output(table, dict(report.sent_bytes), self._supersteps, missed)]
            if report.missed:
                delivered = self._deliver(anchors, anchored, self.messages(*names), report.missed)
                with self._store.pinned_to_executors():
                    table, again = self._execute(delivered, replace(task, from_cache={}), tasks)
                outputs.append(Output(table, dict(again.sent_bytes), self._supersteps))
                report = TaskReport.merged([report, again])
            if report.only_in_cache:
                outputs.append(Output(None, dict.fromkeys(report.only_in_cache, 0), self._supersteps))
            self._store.update(outputs, names)
        return report.totals

    def _place_anchors(self, anchored: bool) -> DataFrame:
        """Make them in the first superstep. Later, move the shards if tasks queue while other executors are idle."""
        if self._store.anchors is None:
            anchors = self._routing.anchors(self.spark)
            self._store.anchors = self._scratch.cache(anchors, eager=False) if anchored else anchors
        elif self._supersteps >= self._earliest_move_superstep and (
            executors := self._executors_worth_a_move()
        ):
            progress.note(self._stage, f"spreading the shards over {executors} executors")
            anchors = self._scratch.cache(self._routing.anchors(self.spark), eager=False)
            self._store.move_caches(anchors, partial(self._deliver, anchors, anchored))
            # A move may leave the tasks uneven, so wait longer before each new try.
            self._earliest_move_superstep = self._supersteps + max(self._supersteps // 2, 2)
        return self._store.anchors

    def _executors_worth_a_move(self) -> int:
        """The number of free executors, or 0 if spreading the tasks over them would save too few waves."""
        backend = backend_of(self.spark)

        def would_gain(executors: int) -> bool:
            waves = ceil(self._most_tasks_on_an_executor / executor_cores(backend))
            return waves >= _LEAST_SPEEDUP_FOR_MOVE * ceil(
                self._tasks.parts / (executors * executor_cores(backend))
            )

        registered = 0 if self._is_local or self._speculates else backend.executor_count()
        if not (registered and would_gain(registered)):
            return 0
        free = _free_executors(self.spark, registered)
        return free if would_gain(free) else 0

    def _deliver(
        self, anchors: DataFrame, anchored: bool, rows: DataFrame | None, only_tasks: Sequence[int] = ()
    ) -> DataFrame:
        """Unless it is `anchored`, a task may run on any executor, and so may miss its cache."""
        if only_tasks and rows is not None:
            task = f"address * {self._tasks.parts} div {self._tasks.addresses}"
            condition = f"{task} IN ({', '.join(map(str, only_tasks))})"
            anchors, rows = anchors.where(condition), rows.where(condition)
        if rows is None:
            return _without_messages(anchors, "address")
        if anchored:
            return self._routing.deliver_to(anchors, rows)
        return self._routing.deliver(_without_messages(anchors, "address").union(rows)).drop("key")

    def _job(self, sent: Table, read: Iterable[str]) -> TaskReport:
        assert sent.task
        # These reports are small, so `tasks=1` has them collected without being merged on the executors.
        table, report = self._execute(sent.source, sent.task, tasks=1)
        self._store.update([Output(table, dict(report.sent_bytes))], read)
        return report

    def _execute(
        self, rows: DataFrame, task: Callable[[Batches], Batches], tasks: int
    ) -> tuple[DataFrame, TaskReport]:
        table = self._scratch.cache(map_batches(rows, task, messages.SCHEMA), eager=False)
        return table, reduce_reports(table, tasks, TaskReport.merged)


def _free_executors(spark: SparkSession, registered: int) -> int:
    """Count those that take a probe task. One that is busy, or is still unpacking its environment, gets none."""
    return len(
        set(map_batches(task_numbers(spark, registered), executor_id_task, "executor string").collect())
    )


def _without_messages(addresses: DataFrame, column: str) -> DataFrame:
    """Rows that only say that these addresses exist."""
    labels = (f"NULL AS {label}" for label in ("name", "sender", "part"))
    return addresses.selectExpr(f"{column} AS address", *labels, "X'' AS data")


def _rows(batches: Batches) -> Iterator[pa.RecordBatch]:
    for inbox in inboxes(batches):
        for message in inbox:
            yield from message.value.to_batches(_BATCH_ROWS)
