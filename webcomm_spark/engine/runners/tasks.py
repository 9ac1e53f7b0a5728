"""The executors' side of `SparkRunner`: what a task does in a superstep, in a load, and when it runs alone."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import Any, NamedTuple

import pyarrow as pa

from webcomm_spark.core.errors import WebcommError
from webcomm_spark.engine.channels import is_channel
from webcomm_spark.engine.partitioning import Partitioner
from webcomm_spark.engine.planning import Plan
from webcomm_spark.engine.runners.local_runner import LocalRunner
from webcomm_spark.engine.runners.task_cache import NamesBySuperstep, TaskCache, executor_folders
from webcomm_spark.engine.superstep import Compute, Runner, ShardContext, ShardGroup, compute_shard
from webcomm_spark.engine.totals import Totals, add_up
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables.messages import (
    DRIVER,
    Inbox,
    Message,
    Messages,
    inboxes,
    pack,
    pack_serialized,
    unique_addresses,
)
from webcomm_spark.storage.tables.recovery import TaskCacheLostError
from webcomm_spark.storage.tables.routing import EvenSplit
from webcomm_spark.storage.tables.serialization import serialize

BACKUP_PREFIX = "backup:"
"""The prefix of the name under which Spark has its copy of a message that is in the task's cache."""
CACHE_HIT, CACHE_MISS = "cache hit", "cache miss"
"""The names of the empty message by which a task records, in its output, whether it found its cache."""


@dataclass
class TaskReport:
    """What the driver learns from one task, or from several."""

    sent_bytes: Counter[str] = field(default_factory=Counter)
    """The bytes sent, by message name."""
    totals: Totals = field(default_factory=Totals)
    missed: list[int] = field(default_factory=list)
    """The tasks that did nothing, since they did not find their cache."""
    result: Any = None
    """The result of a program that ran in one task, or the error that it raised."""
    only_in_cache: set[str] = field(default_factory=set)
    """The names of the messages that have no copy in Spark."""
    executors: Counter[str] = field(default_factory=Counter)
    """How many tasks ran on each executor."""

    @staticmethod
    def merged(reports: Sequence["TaskReport"]) -> "TaskReport":
        return TaskReport(
            sum((report.sent_bytes for report in reports), Counter[str]()),
            add_up(report.totals for report in reports),
            [task for report in reports for task in report.missed],
            reports[0].result if reports else None,
            {name for report in reports for name in report.only_in_cache},
            sum((report.executors for report in reports), Counter[str]()),
        )


@dataclass
class SuperstepTask:
    cache_id: str
    number: int
    partitioner: Partitioner
    tasks: EvenSplit
    groups: EvenSplit
    compute: Compute
    from_cache: NamesBySuperstep
    live: NamesBySuperstep
    """The cached messages that this superstep or a later one may read."""
    backs_up: bool = True
    """Whether Spark gets a copy of the state that goes into the task's cache. It always gets the rows of channels."""

    def __call__(self, batches: Batches) -> Iterator[pa.RecordBatch]:
        report = TaskReport()
        return _reporting(self._messages(batches, report), report)

    def _messages(self, batches: Batches, report: TaskReport) -> Messages:
        arriving = inboxes(batches)
        first = next(arriving, None)
        if first is None:
            return
        task, arriving = self.tasks.part_of(first.address), chain([first], arriving)
        del first
        report.executors[executor_folders()[0]] += 1
        with TaskCache(self.cache_id, task) as cache:
            if cache.open(self.from_cache):
                yield _serialized(Message(DRIVER, CACHE_HIT, task, None))
                cache.evict(self.number, self.live)
                yield from self._compute_shards(self.tasks.members(task), arriving, cache, report)
            else:
                report.missed.append(task)
                for _ in arriving:  # Spark starts a new worker after one that leaves input unread
                    pass
                yield _serialized(Message(DRIVER, CACHE_MISS, task, None))

    def _compute_shards(
        self, shards: range, arriving: Iterable[Inbox], cache: TaskCache, report: TaskReport
    ) -> Messages:
        shared: dict[str, Any] = {}
        with cache.writing(self.number) as writer:
            for inbox in map(_without_prefixes, arriving):
                inbox.add(cache.read(inbox.address))
                if not len(inbox):
                    continue
                group = ShardGroup(self.groups.members(self.groups.part_of(inbox.address)), shared)
                context = ShardContext(inbox, self.partitioner, group)
                for message in map(_serialized, compute_shard(self.compute, context)):
                    if message.address in shards:
                        writer.write(message)
                        if not (self.backs_up or is_channel(message.name)):
                            report.only_in_cache.add(BACKUP_PREFIX + message.name)
                            continue
                        message = message._replace(name=BACKUP_PREFIX + message.name)
                    yield message
                report.totals.add(context.totals)
                del context, inbox  # or two shards would be in memory while the next one arrives


def backup_task(cache_id: str, tasks: EvenSplit, wanted: NamesBySuperstep, shards: Batches) -> Batches:
    """The messages that have no copy in Spark, from the caches of the shards in the column `address`."""

    def backups() -> Messages:
        for task, members in groupby(_addresses(shards), tasks.part_of):
            with TaskCache(cache_id, task) as cache:
                if not cache.open(wanted):
                    raise TaskCacheLostError
                for message in chain.from_iterable(map(cache.read, members)):
                    yield message._replace(name=BACKUP_PREFIX + message.name)

    return pack(backups())


def restore_task(cache_id: str, tasks: EvenSplit, supersteps: Iterable[int], batches: Batches) -> Batches:
    """Fill new caches with backups, each of which has the number of its superstep before its name."""
    for task, arriving in groupby(inboxes(batches), lambda inbox: tasks.part_of(inbox.address)):
        with ExitStack() as stack:
            cache = TaskCache(cache_id, task)
            writers = {superstep: stack.enter_context(cache.writing(superstep)) for superstep in supersteps}
            for message in chain.from_iterable(arriving):
                superstep, _, name = message.name.partition(BACKUP_PREFIX)
                writers[int(superstep)].write(_serialized(message._replace(name=name)))
    return iter(())


def clear_task(cache_id: str, tasks: EvenSplit, shards: Batches) -> Batches:
    for task in set(map(tasks.part_of, _addresses(shards))):
        TaskCache(cache_id, task).clear()
    return iter(())


def executor_id_task(batches: Batches) -> Batches:
    return (pa.record_batch({"executor": executor_folders()[:1]}) for _ in batches)


def _addresses(batches: Batches) -> Iterator[int]:
    return (address for batch in batches for address in batch["address"].to_pylist())


def load_task(send: Callable[[Batches], Iterable[Message]], batches: Batches) -> Iterator[pa.RecordBatch]:
    return _reporting(map(_serialized, send(batches)), TaskReport())


class FileLoad(NamedTuple):
    """A load whose rows a task reads from files itself."""

    split: Callable[[int, int], Batches]
    send: Callable[[Batches], Iterable[Message]]

    def messages(self, threads: int) -> Messages:
        with ThreadPoolExecutor(threads) as pool:
            sent = pool.map(lambda thread: list(self.send(self.split(thread, threads))), range(threads))
            return chain.from_iterable(list(sent))


def whole_program_task(
    program: Callable[[Runner], Any],
    partitioner: Partitioner,
    plan: Plan,
    loads: Sequence[FileLoad],
    batches: Batches,
) -> Iterator[pa.RecordBatch]:
    """Run a program on all shards, and send on what it leaves in the channels."""
    arriving = (
        message._replace(address=message.address % partitioner.shards)
        for inbox in map(_without_prefixes, inboxes(batches))
        for message in inbox
    )
    groups = min(plan.threads, partitioner.shards) if plan.combines else None
    runner = LocalRunner(partitioner, arriving, plan.threads, groups)
    try:
        for load in loads:
            runner.add(load.messages(plan.threads))
        report = TaskReport(result=program(runner))
    except WebcommError as error:  # if the task failed, Spark would retry it and bury the message
        return _reporting((), TaskReport(result=error))
    return _reporting(map(_serialized, runner.unread()), report)


def _without_prefixes(inbox: Inbox) -> Inbox:
    return Inbox(
        inbox.address, (message._replace(name=message.name.removeprefix(BACKUP_PREFIX)) for message in inbox)
    )


def _serialized(message: Message) -> Message:
    return message._replace(value=serialize(message.value))


def _reporting(messages: Iterable[Message], report: TaskReport) -> Iterator[pa.RecordBatch]:
    """The rows of serialized messages, and then of the task's report."""

    def counted() -> Messages:
        for message in messages:
            if message.name not in (CACHE_HIT, CACHE_MISS):
                report.sent_bytes[message.name] += sum(map(len, message.value))
            yield message
        yield _serialized(Message(DRIVER, "report", next(unique_addresses()), report))

    return pack_serialized(counted())
