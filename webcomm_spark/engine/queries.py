"""Queries with small answers on stored tables, in the manner of MapReduce. Many of them share one Spark job.

Spark takes longer to plan an SQL query than a task takes to answer a small one, and it would pass the rows of a large
one through the JVM singly. So the steps are functions of Arrow tables, and their rows travel as messages.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import chain, count
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession

from webcomm_spark.engine.channels import Channel, in_chunks
from webcomm_spark.engine.tables import shards_of
from webcomm_spark.runtime.spark import messages
from webcomm_spark.runtime.spark.message_table import MessageTable
from webcomm_spark.runtime.spark.messages import DRIVER, Inbox, Message, Messages, inboxes, pack
from webcomm_spark.runtime.spark.routing import Routing
from webcomm_spark.runtime.spark.sql_settings import INTERPRETED, settings
from webcomm_spark.runtime.spark.table import Table
from webcomm_spark.runtime.spark.workers import Batches, task_numbers
from webcomm_spark.runtime.storage.row_groups import RowGroup, RowGroupScan
from webcomm_spark.runtime.storage.stored_tables import StoredTable, task_count

T = TypeVar("T")
TableStep = Callable[[pa.Table], pa.Table]


class Scan(NamedTuple):
    """The rows that `step` makes of each chunk of a table."""

    table: StoredTable
    columns: Sequence[str]
    step: TableStep = lambda rows: rows


class Shuffle(NamedTuple):
    """The rows that `step` makes of its inputs, once all rows with the same key have come together.

    It gets a table for each input, and is skipped where one of them has no rows.
    """

    key: str
    inputs: Sequence["Scan | Shuffle"]
    step: Callable[..., pa.Table]


class Query(NamedTuple):
    rows: Scan | Shuffle
    merge: TableStep
    """An associative combiner, whose output has a bounded size."""


Queries = Generator[Sequence[Query], Sequence[pa.Table], T]
"""It yields queries, and gets their answers back. An answer from no rows may have no columns."""


def batched(parts: Iterable[Queries[T]]) -> Queries[list[T]]:
    """Ask the queries of all parts in shared jobs, and return what each returns."""
    pending = dict(enumerate(parts))
    answers: dict[int, Any] = dict.fromkeys(pending)
    results = {}
    while True:
        asked = {}
        for number, part in pending.items():
            if number not in results:
                try:
                    asked[number] = part.send(answers[number])
                except StopIteration as end:
                    results[number] = end.value
        if not asked:
            return [results[number] for number in pending]
        tables = iter((yield list(chain.from_iterable(asked.values()))))
        answers = {number: [next(tables) for _ in queries] for number, queries in asked.items()}


def run_queries(spark: SparkSession, queries: Queries[T]) -> T:
    answers: Any = None
    while True:
        try:
            asked = queries.send(answers)
        except StopIteration as end:
            result: T = end.value
            return result
        answers = _run(spark, asked) if asked else []


@dataclass
class _Node:
    """A scan or a shuffle, as tasks know it."""

    step: Callable[..., pa.Table]
    output: Channel
    key: str | None
    """The key of the next shuffle, or None for a final result."""
    merge: TableStep
    inputs: Sequence[Channel] = ()
    depth: int = 0
    """The number of shuffles that lead to its rows."""


def _run(spark: SparkSession, queries: Sequence[Query]) -> list[pa.Table]:
    scans: list[tuple[Scan, _Node]] = []
    shuffles: list[_Node] = []
    numbers = count()

    def add(rows: Scan | Shuffle, key: str | None, merge: TableStep) -> _Node:
        node = _Node(rows.step, Channel(str(next(numbers))), key, merge)
        if isinstance(rows, Scan):
            scans.append((rows, node))
        else:
            inputs = [add(each, rows.key, merge) for each in rows.inputs]
            node.inputs, node.depth = [each.output for each in inputs], 1 + max(each.depth for each in inputs)
            shuffles.append(node)
        return node

    ends = [add(query.rows, None, query.merge) for query in queries]
    tasks = task_count(spark, sum(scan.table.rows for scan, _ in scans))
    stages = [
        partial(_reduce, [node for node in shuffles if node.depth == depth], tasks)
        for depth in range(1, 1 + max(node.depth for node in ends))
    ]
    merges = {node.output.name: node.merge for node in ends}
    skips_codegen = tasks == 1 or all(scan.table.row_groups is not None for scan, _ in scans)
    with settings(spark, (INTERPRETED if skips_codegen else {}) | {"spark.sql.adaptive.enabled": "false"}):
        rows, send = _scanned(spark, scans, tasks)
        for stage in stages:
            if tasks > 1 and send is not _received:
                rows = Routing(tasks, tasks).deliver(MessageTable.of(Table(rows), send).frame)
                send = _received
            send = partial(_then, send, stage)
        reports = Table(rows).map(partial(_report, merges, send), messages.SCHEMA).frame
        merged = MessageTable(reports).merged_report(tasks, partial(_merged, merges))
    return [merged.get(name, pa.table({})) for name in merges]


def _scanned(
    spark: SparkSession, scans: Sequence[tuple[Scan, _Node]], tasks: int
) -> tuple[DataFrame, Callable[[Batches], Iterable[Message]]]:
    """A table with a partition for each task, and the function that scans a partition."""
    direct = [(scan.table.row_groups or [], scan.columns, node) for scan, node in scans]
    if all(scan.table.row_groups is not None for scan, _ in scans):
        return task_numbers(spark, tasks), partial(_scan_files, direct, tasks)
    sent = (
        MessageTable.of(
            Table(scan.table.frame().select(*(f"`{column}`" for column in scan.columns))),
            partial(_scan, node, tasks),
        ).frame
        for scan, node in scans
    )
    return Routing(tasks, tasks).deliver(reduce(DataFrame.union, sent)), _received


def _scan_files(
    scans: Sequence[tuple[list[RowGroup], Sequence[str], _Node]], tasks: int, numbers: Batches
) -> Messages:
    for task in (task for batch in numbers for task in batch["id"].to_pylist()):
        # The offset rotates the splits, so that small tables do not all land on one task.
        for offset, (groups, columns, node) in enumerate(scans):
            yield from _scan(
                node, tasks, RowGroupScan(groups, columns).read_share((task + offset) % tasks, tasks)
            )


def _scan(node: _Node, tasks: int, batches: Batches) -> Messages:
    chunks = map(pa.Table.from_batches, in_chunks(batches, lambda batch: 4 * len(batch)))
    return _send(node, tasks, map(node.step, chunks))


def _send(node: _Node, tasks: int, tables: Iterable[pa.Table]) -> Messages:
    if node.key is not None:
        for table in tables:
            yield from node.output.scatter(table, shards_of(table[node.key], tasks))
    elif (answer := _folded(node.merge, tables)) is not None:
        context = TaskContext.get()
        yield node.output.to(context.partitionId() % tasks if context else 0, answer)


def _folded(merge: TableStep, tables: Iterable[pa.Table]) -> pa.Table | None:
    """Spark writes some columns as not nullable, and a merge may drop that mark, so the schemas are unified."""
    answer = None
    for table in filter(len, tables):
        answer = merge(
            table if answer is None else pa.concat_tables([answer, table], promote_options="default")
        )
    return answer


def _received(batches: Batches) -> Messages:
    return (message for inbox in inboxes(batches) for message in inbox)


def _then(
    send: Callable[[Batches], Iterable[Message]], stage: Callable[[Inbox], Messages], batches: Batches
) -> Messages:
    """All messages of a task have one address, since there are as many addresses as tasks."""
    arriving = iter(send(batches))
    if (first := next(arriving, None)) is not None:
        yield from stage(Inbox(first.address, chain([first], arriving)))


def _reduce(nodes: Sequence[_Node], tasks: int, inbox: Inbox) -> Messages:
    for node in nodes:
        inputs = [inbox.take(channel.name) for channel in node.inputs]
        if all(inputs):
            yield from _send(node, tasks, [node.step(*map(pa.concat_tables, inputs))])
    yield from inbox  # answers, and the inputs of later shuffles


def _report(
    merges: dict[str, TableStep], send: Callable[[Batches], Iterable[Message]], batches: Batches
) -> Iterator[pa.RecordBatch]:
    answers = _merged(merges, [{message.name: message.value} for message in send(batches)])
    return pack([Message(DRIVER, "report", next(messages.unique_addresses()), answers)])


def _merged(merges: dict[str, TableStep], reports: Sequence[dict[str, pa.Table]]) -> dict[str, pa.Table]:
    parts = defaultdict(list)
    for name, table in chain.from_iterable(report.items() for report in reports):
        parts[name].append(table)
    return {
        name: merges[name](pa.concat_tables(tables, promote_options="default"))
        if len(tables) > 1
        else tables[0]
        for name, tables in parts.items()
    }
