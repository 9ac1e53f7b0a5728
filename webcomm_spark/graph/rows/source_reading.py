"""Running the readers of several sources on the executors."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from pyspark import TaskContext

from webcomm_spark.core.errors import InputError
from webcomm_spark.graph.rows.raw_rows import LinkSource, Rows, in_groups
from webcomm_spark.spark.failures import explained
from webcomm_spark.spark.resources import is_local
from webcomm_spark.spark.sql_settings import settings
from webcomm_spark.spark.workers import Batches
from webcomm_spark.storage.tables import messages
from webcomm_spark.storage.tables.attempts import keep_one_attempt
from webcomm_spark.storage.tables.message_table import MessageTable
from webcomm_spark.storage.tables.messages import DRIVER, Inbox, Message, Messages
from webcomm_spark.storage.tables.recovery import PartitionLostError
from webcomm_spark.storage.tables.scratch import Scratch
from webcomm_spark.storage.tables.table import Table

Send = Callable[[Iterator[int], Iterable[Rows]], Iterable[Message]]
"""Gives the messages for the rows of a task. It gets addresses that no other task has, one for each chunk."""

_SETTINGS = {
    "spark.sql.execution.arrow.maxRecordsPerBatch": 10_000,
    "spark.sql.adaptive.enabled": "false",
    # Spark 4.1 and later would read all sources in one task if each of them has one partition.
    "spark.sql.unionOutputPartitioning": "false",
}
_HELD_ROWS, _HELD_BYTES = 1_000_000, 128 << 20


def by_chunk(send: Callable[[int, list[Rows]], Iterable[Message]]) -> Send:
    """Calls `send` with an address and as many rows as a task can hold."""

    def send_all(addresses: Iterator[int], batches: Iterable[Rows]) -> Messages:
        for chunk in in_groups(batches, _HELD_ROWS, _HELD_BYTES):
            yield from send(next(addresses), chunk)

    return send_all


def read_sources(sources: Sequence[tuple[LinkSource, Send]], scratch: Scratch) -> tuple[MessageTable, Inbox]:
    """All messages, cached, and those for the driver. Sources with the same settings share a job."""
    spark = sources[0][0].frame.sparkSession
    jobs = defaultdict(list)
    for number, (source, _) in enumerate(sources):
        jobs[tuple(sorted(source.settings.items()))].append(number)
    cached, reports = [], Inbox(DRIVER)
    for job_settings, numbers in jobs.items():
        with explained(), settings(spark, _SETTINGS | dict(job_settings)):
            first, *others = (_sent(*sources[number], number, len(sources), scratch) for number in numbers)
            table, job_reports = first.union(*others).cache_with_reports(scratch)
            if not all(sources[number][0].is_deterministic for number in numbers) and not is_local(spark):
                table, job_reports = _from_single_scan(table, job_reports, scratch)
            cached.append(table)
            reports.add(job_reports)
        for refusal in reports.all("refusal").values():
            raise InputError(refusal)
        for number in numbers:
            if verify_checksum := sources[number][0].verify_checksum:
                verify_checksum(sum(reports.take(f"checksum {number}")))
    return cached[0].union(*cached[1:]), reports


def _from_single_scan(table: MessageTable, reports: Inbox, scratch: Scratch) -> tuple[MessageTable, Inbox]:
    """The messages and reports of rows that come in no fixed order, such that all are from one pass over the rows.

    Chunks follow the order of the rows, so one attempt's links would not fit another attempt's names.
    """
    if tasks := len(reports.all("stage")):  # each task reports the id of its stage
        table = MessageTable.of_cached(scratch.table(keep_one_attempt(table.frame, tasks, scratch)))
        reports = table.reports()
    if len(set(reports.all("stage").values())) > 1:  # a lost partition was computed again, by a later job
        raise PartitionLostError
    return table, reports


def _sent(source: LinkSource, send: Send, number: int, sources: int, scratch: Scratch) -> MessageTable:
    read, has_checksum = source.read, source.verify_checksum is not None

    def task(batches: Batches) -> Messages:
        # Tasks of different jobs have the same numbers, so each source takes its own share of the addresses.
        addresses = islice(messages.unique_addresses(), number, None, sources)
        try:
            sums: list[int] = []
            yield from send(addresses, read(_summed(batches, sums) if has_checksum else batches))
            if sums:
                yield Message(DRIVER, f"checksum {number}", next(addresses), sum(sums))
        except InputError as error:  # if the task failed, Spark would retry it and bury the message
            yield Message(DRIVER, "refusal", next(addresses), str(error))
        context = TaskContext.get()
        assert context is not None
        yield Message(DRIVER, "stage", next(addresses), context.stageId())

    return MessageTable.of(
        Table(source.prepare(source.frame, scratch) if source.prepare else source.frame), task
    )


def _summed(batches: Batches, sums: list[int]) -> Batches:
    for batch in batches:
        sums.append(int(batch["checksum"].to_numpy().sum()))  # modulo 2**64
        yield batch
