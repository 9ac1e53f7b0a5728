"""Runs each superstep as one Spark job.

The output of a job is one cached table, which cuts the lineage. The next job shuffles from it only the messages
that go to other tasks. What a task sent to its own shards it finds in its `TaskCache`, since Spark runs it
on the same executor again. A task that Spark puts elsewhere is run once more, with everything shuffled to it.
Where tasks can be pinned to their executor, the state of a large graph is copied to Spark only for a
checkpoint, or for a task that has moved.
With speculation no task relies on its cache, since two attempts at it must give the same output.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any, Self, TypeVar, cast

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from webcomm_spark.core import progress
from webcomm_spark.core.errors import WebcommError
from webcomm_spark.engine.channels import Channel, names_of
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.replay import SuperstepLog
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.engine.runners.message_store import SETTINGS, MessageStore, Output
from webcomm_spark.engine.runners.tasks import (
    BACKUP_PREFIX,
    FileLoad,
    SuperstepTask,
    TaskReport,
    executor_id_task,
    load_task,
    whole_program_task,
)
from webcomm_spark.engine.sharding import Sharding
from webcomm_spark.engine.superstep import Compute, Runner
from webcomm_spark.engine.totals import Totals
from webcomm_spark.spark.backend_choice import backend_of
from webcomm_spark.spark.cluster_size import executor_cores
from webcomm_spark.spark.failures import SESSION_ERRORS
from webcomm_spark.spark.resources import is_local
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.spark.workers import Batches, parallelism, task_numbers
from webcomm_spark.storage.tables import messages
from webcomm_spark.storage.tables.attempts import speculates
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import Message
from webcomm_spark.storage.tables.routing import EvenSplit, Routing
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

T = TypeVar("T")

# Below this, copying the state in every superstep is cheaper than an extra job to read the tasks' caches.
_MOST_PAGES_BACKED_UP = 3_000_000
_LEAST_SPEEDUP_FOR_MOVE = 1.5  # moving the shards costs about as much as loading them
_NEEDED_FOR_PLACEMENT = {"spark.sql.adaptive.enabled", "spark.sql.shuffle.partitions"}


class SparkRunner:
    """`run_program` makes one. Its `with` block frees the tables and the tasks' caches."""

    def __init__(self, sharding: Sharding, log: SuperstepLog | None = None) -> None:
        spark, partitioner = sharding.spark, sharding.partitioner
        self.spark, self.partitioner = spark, partitioner
        self.plan, self._stage = sharding.plan, sharding.stage
        self._is_local, self._speculates = is_local(spark), speculates(spark)
        backend = backend_of(spark)
        can_pin = backend.can_pin_tasks() and not (self._speculates or backend.has_lost_task_caches)
        tasks_keep_executor = self._is_local or can_pin
        self._copies_state_to_spark = not tasks_keep_executor or partitioner.pages <= _MOST_PAGES_BACKED_UP
        shards = partitioner.shards
        tasks = min(shards, parallelism(spark))  # fewer tasks exchange fewer messages
        groups = tasks if self.plan.combines else shards
        self._log = log
        self._checkpoints_begun = False
        if self._log and self._log.group_count:  # saved messages were combined for those groups
            groups = self._log.group_count
            tasks = groups if groups < shards else tasks
        self._tasks, self._groups = EvenSplit(shards, tasks), EvenSplit(shards, groups)
        self._routing, self._scratch = Routing(shards, tasks), Scratch()
        self._store = MessageStore(spark, self._scratch, self._tasks)
        self._most_tasks_on_an_executor = self._earliest_move_superstep = 0
        self._file_loads: list[FileLoad] = []
        self._supersteps = 0

    @property
    def will_resume(self) -> bool:
        """Whether an earlier run has left a checkpoint."""
        return bool(self._log and self._log.saved_totals)

    @property
    def is_replaying(self) -> bool:
        return bool(self._checkpoints_begun and self._log and self._log.is_replaying)

    @property
    def unread(self) -> list[str]:
        """The names of the channels that hold messages."""
        return self._store.channels()

    def begin_checkpoints(self) -> None:
        """Write checkpoints from here on, and resume from an earlier run's. They leave out the state so far."""
        if self._log is None:
            return
        self._checkpoints_begun = True
        self._store.exclude_state_from_checkpoints()
        if self.will_resume:
            progress.note(self._stage, "resuming from a checkpoint")
            # Discard the inputs, since the checkpoint has what is left of them.
            self._store.update([], read=self.unread)
            saved = self._log.saved_messages(self._scratch)
            self._store.add(Output(saved.frame, dict.fromkeys(self._log.message_names, 0)))
        self._log.checkpoint.restart_clock()

    def add(self, table: MessageTable, channel: Channel) -> None:
        """Send messages that are all for one channel. The table is evaluated when the channel is read."""
        self._store.add(Output(table.frame, {channel.name: 0}, is_materialized=False))

    def load(self, rows: Table, send: Callable[[Batches], Iterable[Message]]) -> None:
        """Send the messages that `send` makes of each partition of a table."""
        if self.plan.in_one_task and rows.scan:
            # The one task reads the files itself, so no row or message passes through the JVM.
            self._file_loads.append(FileLoad(rows.scan.read_share, send))
        else:
            with rows.configured():
                self._run_outside_superstep(rows.map(partial(load_task, send), messages.SCHEMA), read=())

    def run(self, compute: Compute, *reads: str | Channel) -> Totals:
        return self._run_or_replay(partial(self._superstep, compute, names_of(reads)))

    def run_in_one_task(
        self, program: Callable[[Runner], T], *reads: str | Channel, partitioner: Partitioner | None = None
    ) -> T:
        loads, self._file_loads = self._file_loads, []
        task = partial(whole_program_task, program, partitioner or self.partitioner, self.plan, loads)

        def job() -> T:
            rows = self._store.fetch(names_of(reads))
            if rows is None and loads:
                rows = _without_messages(self.spark.range(1, numPartitions=1), "id")
            if rows is None:
                return program(LocalRunner(self.partitioner))
            with settings(self.spark, SETTINGS):
                result = self._run_outside_superstep(
                    Table(rows.coalesce(1), task, messages.SCHEMA), names_of(reads)
                ).result
            if isinstance(result, WebcommError):
                raise result
            return cast(T, result)

        return self._run_or_replay(job)

    def hand_over_channels(self, scratch: Scratch) -> dict[str, MessageTable]:
        """The messages of each unread channel. The scratch takes their caches, so that they outlive the runner."""
        tables = {}
        for name in self.unread:
            rows = self._store.fetch({name})
            assert rows is not None
            without_prefix = rows.withColumn("name", F.lit(name))
            cached = self._scratch.table(without_prefix, *self._store.tables_with({name}))
            tables[name] = MessageTable.of_cached(cached)
        scratch.take_over(self._scratch, *tables.values())
        return tables

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._scratch, suppress(*SESSION_ERRORS):
            self._store.clear_caches()

    def _run_or_replay(self, work: Callable[[], T]) -> T:
        """Do one step of the program, or replay its result."""
        log = self._log
        if log is None or not self._checkpoints_begun:
            return work()
        result: Any
        if log.is_replaying:
            result = log.saved_totals[len(log.totals_so_far)]
        else:
            if log.is_save_due():
                self._save(log)
            result = work()
        log.totals_so_far.append(result)
        return cast(T, result)

    def _save(self, log: SuperstepLog) -> None:
        names = self._store.names_to_save()
        if (table := self._store.select(names)) is not None:
            renamed = MessageTable(
                table.withColumn("name", F.regexp_replace("name", f"^{BACKUP_PREFIX}", ""))
            )
            with self._store.pinned_to_executors():
                log.save(renamed, {name.removeprefix(BACKUP_PREFIX) for name in names}, self._groups.parts)

    def _superstep(self, compute: Compute, names: set[str]) -> Totals:
        self._supersteps += 1
        from_cache = {} if self._speculates else self._store.in_caches(names)
        shuffled = self._store.fetch(names) if self._speculates else self._store.select(names)
        if shuffled is None and not from_cache:
            return Totals()
        backend, tasks = backend_of(self.spark), self._tasks.parts
        with settings(self.spark, SETTINGS | {"spark.sql.shuffle.partitions": tasks}) as refused:
            placement_is_cached = backend.allows_local_checkpoints() and not refused & _NEEDED_FOR_PLACEMENT
            # The first superstep has no cache to wait for, and its input may all lie on one executor.
            waits_for_executor = self._store.placement_rows is not None and not self._speculates
            placement_rows = self._placement_rows(placement_is_cached)
            task = SuperstepTask(
                self._store.cache_id,
                self._supersteps,
                self.partitioner,
                self._tasks,
                self._groups,
                compute,
                from_cache,
                self._store.in_caches(),
                self._copies_state_to_spark,
            )
            start = time.monotonic()
            with self._store.pinned_to_executors() if waits_for_executor else nullcontext():
                table, report = self._run_tasks(
                    self._deliver(placement_rows, placement_is_cached, shuffled), task, tasks
                )
            seconds = time.monotonic() - start
            self._store.longest_superstep_seconds = max(self._store.longest_superstep_seconds, seconds)
            self._most_tasks_on_an_executor = max(report.executors.values(), default=0)
            missed = report.missed if from_cache and not self._is_local else None
            outputs = [Output(table, dict(report.sent_bytes), self._supersteps, missed)]
            if report.missed:
                delivered = self._deliver(
                    placement_rows, placement_is_cached, self._store.fetch(names), report.missed
                )
                with self._store.pinned_to_executors():
                    table, again = self._run_tasks(delivered, replace(task, from_cache={}), tasks)
                outputs.append(Output(table, dict(again.sent_bytes), self._supersteps))
                report = TaskReport.merged([report, again])
            if report.only_in_cache:
                outputs.append(Output(None, dict.fromkeys(report.only_in_cache, 0), self._supersteps))
            self._store.update(outputs, names)
        return report.totals

    def _placement_rows(self, placement_is_cached: bool) -> DataFrame:
        """Made in the first superstep. Later, the shards move if tasks queue while other executors are idle."""
        if self._store.placement_rows is None:
            placement_rows = self._routing.placement_rows(self.spark)
            self._store.placement_rows = (
                self._scratch.cache(placement_rows, eager=False) if placement_is_cached else placement_rows
            )
        elif self._supersteps >= self._earliest_move_superstep and (
            executors := self._executors_worth_a_move()
        ):
            progress.note(self._stage, f"spreading the shards over {executors} executors")
            placement_rows = self._scratch.cache(self._routing.placement_rows(self.spark), eager=False)
            self._store.move_caches(
                placement_rows, partial(self._deliver, placement_rows, placement_is_cached)
            )
            # A move may leave the tasks uneven, so wait longer before each new try.
            self._earliest_move_superstep = self._supersteps + max(self._supersteps // 2, 2)
        return self._store.placement_rows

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
        self,
        placement_rows: DataFrame,
        placement_is_cached: bool,
        rows: DataFrame | None,
        only_tasks: Sequence[int] = (),
    ) -> DataFrame:
        """Shuffle the rows to their tasks.

        Unless `placement_is_cached`, a task may run on any executor, and so miss its cache.
        """
        if only_tasks and rows is not None:
            task = f"address * {self._tasks.parts} div {self._tasks.addresses}"
            condition = f"{task} IN ({', '.join(map(str, only_tasks))})"
            placement_rows, rows = placement_rows.where(condition), rows.where(condition)
        if rows is None:
            return _without_messages(placement_rows, "address")
        if placement_is_cached:
            return self._routing.deliver_to(placement_rows, rows)
        return self._routing.deliver(_without_messages(placement_rows, "address").union(rows))

    def _run_outside_superstep(self, sent: Table, read: Iterable[str]) -> TaskReport:
        assert sent.task
        # These reports are small, so `tasks=1` has them collected without being merged on the executors.
        table, report = self._run_tasks(sent.source, sent.task, tasks=1)
        self._store.update([Output(table, dict(report.sent_bytes))], read)
        return report

    def _run_tasks(
        self, rows: DataFrame, task: Callable[[Batches], Batches], tasks: int
    ) -> tuple[DataFrame, TaskReport]:
        table = self._scratch.cache(Table(rows).map(task, messages.SCHEMA).frame, eager=False)
        return table, MessageTable(table).merged_report(tasks, TaskReport.merged)


def _free_executors(spark: SparkSession, registered: int) -> int:
    """Count the executors that run a probe task. One that is busy, or still unpacking its environment, runs none."""
    return len(set(Table(task_numbers(spark, registered)).map(executor_id_task, "executor string").collect()))


def _without_messages(addresses: DataFrame, column: str) -> DataFrame:
    """Rows that only say that these addresses exist."""
    labels = (f"NULL AS {label}" for label in ("name", "sender", "part"))
    return addresses.selectExpr(f"{column} AS address", *labels, "X'' AS data")
