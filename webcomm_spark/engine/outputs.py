"""From the rows that a program leaves in a channel to the table of a result, in Arrow batches where it can be."""

from dataclasses import replace
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from webcomm_spark.engine.channels import Channel
from webcomm_spark.engine.partitioning import RangePartitioner
from webcomm_spark.engine.spark_runner import SparkRunner
from webcomm_spark.engine.tables import Order, sorted_by
from webcomm_spark.runtime.spark.messages import Messages, inboxes, map_to_messages
from webcomm_spark.runtime.spark.routing import Routing
from webcomm_spark.runtime.spark.scratch import Scratch, settings
from webcomm_spark.runtime.spark.workers import Batches, BatchTable, as_frame, in_waves, parallelism

_TASK_ROWS = 3_000_000
_JVM_PARTITION_ROWS = 1_000_000
_BATCH_ROWS = 1 << 16


def rows_by_page(runner: SparkRunner, channel: Channel, schema: str, rows: int) -> BatchTable:
    """A channel's rows range-partitioned and sorted by `id`, as `WebGraph.with_names` wants them.

    With a `RangePartitioner`, each shard must have sent only its own pages, sorted by id.
    """
    table, partitioner = runner.rows(channel, schema), runner.partitioner
    work = rows + partitioner.pages
    tasks = 1 if work <= _TASK_ROWS else in_waves(work, _TASK_ROWS, parallelism(runner.spark))
    if tasks == 1:
        sent = table.source.coalesce(1)
    elif isinstance(partitioner, RangePartitioner):
        return replace(table, source=Routing(partitioner.shards, tasks).deliver(table.source))
    else:
        sent = map_to_messages(table.source, partial(_to_ranges, channel, partitioner.pages, tasks))
        sent = Routing(tasks, tasks).deliver(sent)
    return replace(table, source=sent).then(partial(_sorted, ["id"]), schema)


def in_order(table: DataFrame | BatchTable, order: Order, work: int) -> DataFrame | BatchTable:
    """`work` is how many rows are read to make the table. If one task can read them, it sorts them too."""
    if isinstance(table, BatchTable) and work <= _TASK_ROWS:
        return replace(table, source=table.source.coalesce(1)).then(partial(_sorted, order), table.schema)
    return as_frame(table).orderBy(*(F.desc(key[1:]) if key[0] == "-" else key for key in order))


def materialized(table: DataFrame | BatchTable, scratch: Scratch, work: int) -> DataFrame | BatchTable:
    """Cache a table that Spark joins or sorts. A `BatchTable` is cheaper to recompute."""
    if isinstance(table, BatchTable):
        return table
    with settings(table.sparkSession, {"spark.sql.shuffle.partitions": 1 + work // _JVM_PARTITION_ROWS}):
        return scratch.cache(table)


def hand_over(
    table: DataFrame | BatchTable, scratch: Scratch, runner: SparkRunner, channel: Channel
) -> list[DataFrame]:
    """The cached tables that a `materialized` table of this channel needs, which the caller must release."""
    if isinstance(table, DataFrame):
        return [scratch.hand_over(table)]
    return [] if runner.messages(channel) is None else runner.hand_over(channel.name)[1]


def _to_ranges(channel: Channel, pages: int, tasks: int, batches: Batches) -> Messages:
    for table in (message.value for inbox in inboxes(batches) for message in inbox):
        yield from channel.scatter(table, table["id"].to_numpy() * tasks // pages)


def _sorted(order: Order, batches: Batches) -> Batches:
    if found := list(batches):
        yield from sorted_by(pa.Table.from_batches(found), order).to_batches(_BATCH_ROWS)
